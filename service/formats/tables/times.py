"""Which columns hold the time, and what it is for each row."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from service.errors import InvalidError
from service.formats.dates import Integers, WrittenDates
from service.formats.options import TableOptions, spell
from service.formats.quoting import quote
from service.formats.tables import headings
from service.formats.tables.cells import Kind
from service.formats.tables.header import CLOCK_ENDING
from service.formats.tables.numeric_times import exact_numbers, read_numeric_times
from service.formats.tables.sheet import Sheet
from service.formats.tables.written_times import read_dates

_DATE_COLUMNS_JUDGED = 8
_TIME_WORDS = frozenset({"time", "timestamp", "date", "epoch", "ts", "at", "created", "clock"})


class Times(NamedTuple):
    """`places` are the columns that the time was read from. A bad row's time is NO_TIME."""

    places: list[int]
    cells: list[str]
    instants: Integers


def read_times(sheet: Sheet, options: TableOptions) -> Times | None:
    if options.time_column == "none":
        return None
    if options.time_column is not None:
        return _read(sheet, sheet.find(options.time_column), options)
    chosen = {sheet.find(name) for name in options.column if sheet.has(name)}
    if dated := sheet.places_of(Kind.DATE)[:_DATE_COLUMNS_JUDGED]:
        return _read(sheet, max(dated, key=lambda place: _merit(sheet, place)), options)
    if calendar := _calendar_places(sheet):
        return _read_calendar(sheet, calendar, options)
    numeric = sheet.places_of(Kind.NUMBER)
    for place in numeric if len(sheet.names) > 1 else []:
        if place not in chosen and _holds_time(sheet, place):
            return _read(sheet, place, options)
    # Under any other name, Unix times are trusted only where a table keeps its time.
    for place in (0, len(sheet.names) - 1) if len(numeric) > 1 else ():
        at_home = place == 0 or not any(sheet.names)
        if at_home and place not in chosen and _runs_as_unix_time(sheet, place):
            return _read(sheet, place, options)
    for place, key in enumerate(sheet.keys):
        if sheet.kinds[place] is Kind.CLOCK or (
            sheet.kinds[place] is Kind.TEXT
            and (key in headings.TIMES or _looks_dated(sheet, place))
        ):
            return _read(sheet, place, options)
    return None


def is_time_like(sheet: Sheet, place: int) -> bool:
    """Whether a numeric column is another spelling of the time, and so no series."""
    return bool(sheet.keys[place]) and _holds_time(sheet, place)


def _merit(sheet: Sheet, place: int) -> tuple[bool, int, bool, int]:
    """Of several date columns: one with a time of day, that changes most, and is named as time."""
    cells = sheet.columns[place][:1000]
    timed = len(_with_clock(sheet, place)) > 1 or any(":" in cell for cell in cells)
    return timed, len(set(cells)).bit_length(), sheet.keys[place] in headings.TIMES, -place


def _looks_dated(sheet: Sheet, place: int) -> bool:
    """Text that starts like a date in a spelling that is not known: better asked than ignored."""
    cell = sheet.columns[place][0].strip()
    return ":" in cell and cell[:1].isdigit() and sum(map(str.isdigit, cell)) >= 9 and place == 0


def _holds_time(sheet: Sheet, place: int) -> bool:
    key = sheet.keys[place]
    if key in headings.TIMESTAMPS:
        return True
    timely = key in headings.TIMES or not _TIME_WORDS.isdisjoint(key.split())
    headless = place == 0 and not any(sheet.names)
    if not (timely or headless):
        return False
    numbers = _finite(sheet, place)
    if not len(numbers):
        return False
    if _is_unix(numbers):
        return True
    steps = np.diff(numbers)
    if headless:
        even = len(steps) > 2 and steps[0] > 0 and np.allclose(steps, steps[0], rtol=0.02)
        return bool(even and steps[0] != 1)
    return key in headings.TIMES and _runs_one_way(steps) and not sheet.places_of(Kind.DATE)


def _runs_as_unix_time(sheet: Sheet, place: int) -> bool:
    if sheet.kinds[place] is not Kind.NUMBER or sheet.keys[place] in headings.VALUES:
        return False
    numbers = _finite(sheet, place)
    return len(numbers) > 0 and _is_unix(numbers) and _runs_one_way(np.diff(numbers))


def _runs_one_way(steps: NDArray[np.float64]) -> bool:
    rising, falling = np.count_nonzero(steps > 0), np.count_nonzero(steps < 0)
    return bool(min(rising, falling) <= max(rising, falling) / 10)


def _finite(sheet: Sheet, place: int) -> NDArray[np.float64]:
    """Cut down to a size at which they can be subtracted."""
    numbers = exact_numbers(sheet, place).astype(np.float64)
    return np.clip(numbers[np.isfinite(numbers)], -1e30, 1e30)


def _is_unix(numbers: NDArray[np.float64]) -> bool:
    """From 2001 to 2039, in any unit."""
    middle = float(np.median(numbers))
    return any(1e9 <= middle / scale < 2.2e9 for scale in (1, 1e3, 1e6, 1e9))


def _read(sheet: Sheet, place: int, options: TableOptions) -> Times:
    if sheet.kinds[place] is Kind.CLOCK:
        raise InvalidError(
            f"{sheet.describe(place)} holds times of day, such as "
            f"{quote(sheet.columns[place][0])}, and no dates: add the dates, or take the rows as "
            f"evenly spaced with {spell('time_column', 'none')}"
        )
    if sheet.kinds[place] is Kind.NUMBER and not _is_compact_date(sheet, place, options):
        return Times([place], sheet.columns[place], read_numeric_times(sheet, place, options))
    places = _with_clock(sheet, place)
    cells = [cell.strip() for cell in sheet.columns[place]]
    for part in places[1:]:
        pairs = zip(cells, sheet.columns[part], strict=True)
        cells = [f"{cell} {more.strip() or '?'}" for cell, more in pairs]
    heading = " ".join(sheet.names[part] for part in places)
    return Times(places, cells, read_dates(cells, sheet.lines, heading, options))


def _with_clock(sheet: Sheet, place: int) -> list[int]:
    """A date's column, and those of its time of day, AM or PM, and zone."""
    clocks = sheet.places_of(Kind.CLOCK)
    if not clocks or any(":" in cell for cell in sheet.columns[place][:100]):
        return [place]
    places = [place, min(clocks, key=lambda clock: (abs(clock - place), -clock))]
    for following in range(places[1] + 1, len(sheet.names)):
        named = sheet.names[following] and sheet.kinds[following] is Kind.NUMBER
        if named or not CLOCK_ENDING.fullmatch(sheet.columns[following][0].strip()):
            break
        places.append(following)
    return places


def _calendar_places(sheet: Sheet) -> list[int]:
    places = []
    for part in headings.CALENDAR:
        if part not in sheet.keys:
            break
        places.append(sheet.keys.index(part))
    return places


def _read_calendar(sheet: Sheet, places: Sequence[int], options: TableOptions) -> Times:
    rest = ["", "1", "1", "0", "0", "0"][len(places) :]
    template = "{}-{}-{} {}:{}:{}"
    rows = zip(*(sheet.columns[place] for place in places), strict=True)
    cells = [template.format(*map(str.strip, row), *rest) for row in rows]
    return Times(list(places), cells, read_dates(cells, sheet.lines, "", options))


def _is_compact_date(sheet: Sheet, place: int, options: TableOptions) -> bool:
    """20240131 is a date. 2024013112 is a Unix time too."""
    cells = [cell.strip() for cell in sheet.columns[place][:1000]]
    if (
        options.precision
        or len(cells[0]) not in (8, 10, 12, 14)
        or cells[0][:2] not in ("19", "20")
    ):
        return False
    if np.mean(WrittenDates(cells).wall_times()[1]) < 0.9:
        return False
    if len(cells[0]) == 10 and not options.date_order:
        raise InvalidError(
            f"{quote(cells[0])} may be a date and hour or a Unix time: use "
            f"{spell('date_order', 'ymd')}, or {spell('precision', 's')}"
        )
    return True
