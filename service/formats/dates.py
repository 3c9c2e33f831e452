"""Many written dates at once: texts of one shape are read together, as a matrix of digits."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from itertools import islice

import numpy as np
from numpy.typing import NDArray

from service.formats.date_layouts import Layout, layout_of, shape_of

Integers = NDArray[np.int64]

SECOND = 10**9
DAY = 86_400 * SECOND
FIRST_YEAR, LAST_YEAR = 1678, 2261

# Blocks keep each call short, so that other threads get their turn.
_BLOCK = 1 << 15
_MOST_LAYOUTS = 4096
_MONTH_STARTS = (
    np.arange(f"{FIRST_YEAR}-01", f"{LAST_YEAR + 1}-02", dtype="datetime64[M]")
    .astype("datetime64[D]")
    .astype(np.int64)
)


class WrittenDates:
    """The parts of each text. Where the order is open, they are filed as day, month, year.

    readable: the text has a date's shape and a time of day that exists.
    open_order, short_year, dotted: as in 01/02/2024, 01/02/24 and 01.02.2024.
    clock, offset: nanoseconds since midnight, and east of Greenwich if `zoned`.
    unknown_zones: abbreviations that were seen and not understood.
    """

    def __init__(self, texts: Sequence[str]) -> None:
        self.year, self.month, self.day = np.zeros((3, len(texts)), np.int64)
        self.clock, self.offset = np.zeros((2, len(texts)), np.int64)
        flags = np.zeros((5, len(texts)), np.bool_)
        self.readable, self.zoned, self.open_order, self.short_year, self.dotted = flags
        self.unknown_zones: set[str] = set()
        self.shapes: set[str] = set()
        for start in range(0, len(texts), _BLOCK):
            block = texts[start : start + _BLOCK]
            for shape, layout, rows, joined in islice(_by_layout(block, start), _MOST_LAYOUTS):
                self.shapes.add(shape)
                self._read(layout, rows, _digits(joined).reshape(-1, len(shape) + 1))

    def wall_times(self, order: str = "dmy") -> tuple[Integers, NDArray[np.bool_]]:
        """Nanoseconds as if every text were in UTC, and which texts are real dates."""
        year, month, day = self.year, self.month, self.day
        if order == "mdy":
            month, day = _swap(self.open_order, month, day)
        elif order == "ymd":
            year, day = _swap(self.open_order & self.short_year, year, day)
        if self.short_year.any():
            year = year + self.short_year * np.where(year < 69, 2000, 1900)
        real = self.readable & (year >= FIRST_YEAR) & (year <= LAST_YEAR)
        real &= (month >= 1) & (month <= 12) & (day >= 1)
        if order == "ymd":
            real &= self.short_year | ~self.open_order
        months = ((year - FIRST_YEAR) * 12 + month - 1) * real
        days = _MONTH_STARTS[months] + day - 1
        real &= days < _MONTH_STARTS[months + 1]
        return days * DAY + self.clock, real

    def _read(self, layout: Layout, rows: slice | Integers, digits: NDArray[np.uint8]) -> None:
        def number(part: str, absent: int = 0) -> Integers | np.int64:
            if part not in layout.spans:
                return np.int64(absent)
            start, end = layout.spans[part]
            total = digits[:, start].astype(np.int64)
            for place in range(start + 1, end):
                total *= 10
                total += digits[:, place]
            return total

        def width(part: str) -> int:
            start, end = layout.spans.get(part, (0, 0))
            return end - start

        open_order = "either" in layout.spans
        self.year[rows] = number("year")
        self.month[rows] = number("other" if open_order else "month", layout.month)
        self.day[rows] = number("either" if open_order else "day", 1)
        self.open_order[rows], self.dotted[rows] = open_order, layout.dotted
        self.short_year[rows] = width("year") == 2

        hour, minute, second = number("hour"), number("minute"), number("second")
        real = (minute < 60) & (second <= 60) & (hour <= (12 if layout.meridiem else 24))
        if layout.meridiem:
            hour = hour % 12 + 12 * (layout.meridiem == "p")
        fraction = number("fraction") * 10 ** (9 - width("fraction"))
        clock = (hour * 3600 + minute * 60 + second) * SECOND + fraction
        self.clock[rows] = clock
        real &= (hour < 24) | (clock == DAY)

        if layout.sign:
            hours, minutes = number("zone_hour"), number("zone_minute")
            real &= (hours < 24) & (minutes < 60)
            self.offset[rows] = layout.sign * (hours * 60 + minutes) * 60 * SECOND
        elif layout.zone_hours is not None:
            self.offset[rows] = layout.zone_hours * 3600 * SECOND
        elif layout.zone:
            self.unknown_zones.add(layout.zone.upper())
        self.zoned[rows] = bool(layout.sign) or layout.zone_hours is not None
        self.readable[rows] = real


def _swap(rows: NDArray[np.bool_], one: Integers, other: Integers) -> tuple[Integers, Integers]:
    return np.where(rows, other, one), np.where(rows, one, other)


def _by_layout(
    texts: Sequence[str], start: int
) -> Iterator[tuple[str, Layout, slice | Integers, str]]:
    joined = "\n".join(texts) + "\n"
    shapes, first = shape_of(joined), shape_of(texts[0])
    if len(shapes) == (len(first) + 1) * len(texts) and shapes == (first + "\n") * len(texts):
        if layout := layout_of(first):
            yield first, layout, slice(start, start + len(texts)), joined
        return
    each = shapes.split("\n")[:-1]
    groups = defaultdict(list)
    for row, shape in enumerate(each if len(each) == len(texts) else map(shape_of, texts)):
        groups[shape].append(row)
    for shape, rows in groups.items():
        if layout := layout_of(shape):
            joined = "\n".join([texts[row] for row in rows]) + "\n"
            yield shape, layout, np.array(rows, np.int64) + start, joined


def _digits(text: str) -> NDArray[np.uint8]:
    return np.frombuffer(text.encode("ascii", "replace"), np.uint8) - np.uint8(ord("0"))
