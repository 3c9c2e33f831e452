"""Which columns hold the time, and what it is for each row."""

import contextlib
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from service.errors import InvalidError
from service.formats.batch import NO_TIME
from service.formats.dates import DAY, SECOND, Integers, WrittenDates
from service.formats.options import NANOSECONDS, TableOptions, spell
from service.formats.quoting import quote
from service.formats.tables import headings
from service.formats.tables.calendar import in_zone, read_dates
from service.formats.tables.cells import Kind
from service.formats.tables.header import CLOCK_ENDING
from service.formats.tables.numbers import blocks_of
from service.formats.tables.sheet import Sheet
from service.formats.timestamps import from_unix

_EXCEL_DAY_OF_1970 = 25_569
_EXCEL_DAYS_SINCE_1980 = (29_221, 55_000)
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
    numbers = _plain_numbers(sheet, place)
    numbers = numbers[np.isfinite(numbers)].astype(np.float64)
    if not len(numbers):
        return False
    if _is_unix(float(np.median(numbers))):
        return True
    steps = np.diff(numbers)
    if headless:
        even = len(steps) > 2 and steps[0] > 0 and np.allclose(steps, steps[0], rtol=0.02)
        return bool(even and steps[0] != 1)
    rising, falling = np.count_nonzero(steps > 0), np.count_nonzero(steps < 0)
    one_way = min(rising, falling) <= max(rising, falling) / 10
    return key in headings.TIMES and bool(one_way) and not sheet.places_of(Kind.DATE)


def _is_unix(number: float) -> bool:
    """From 2001 to 2039, in any unit."""
    return any(1e9 <= number / scale < 2.2e9 for scale in (1, 1e3, 1e6, 1e9))


def _read(sheet: Sheet, place: int, options: TableOptions) -> Times:
    if sheet.kinds[place] is Kind.CLOCK:
        raise InvalidError(
            f"{sheet.describe(place)} holds times of day, such as "
            f"{quote(sheet.columns[place][0])}, and no dates: add the dates, or take the rows as "
            f"evenly spaced with {spell('time_column', 'none')}"
        )
    if sheet.kinds[place] is Kind.NUMBER and not _is_compact_date(sheet, place, options):
        return Times([place], sheet.columns[place], _read_numbers(sheet, place, options))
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


def _plain_numbers(sheet: Sheet, place: int) -> Integers | NDArray[np.float64]:
    """Whole numbers stay whole, since a double cannot hold nanoseconds."""
    with contextlib.suppress(ValueError, OverflowError):
        blocks = blocks_of(sheet.columns[place])
        return np.concatenate([np.fromiter(map(int, block), np.int64) for block in blocks])
    return sheet.numbers(place)


def _read_numbers(sheet: Sheet, place: int, options: TableOptions) -> Integers:
    numbers = _plain_numbers(sheet, place)
    known = numbers[np.isfinite(numbers)]
    if not len(known):
        return np.full(len(numbers), NO_TIME)
    unit = NANOSECONDS.get(options.precision or "") or headings.time_unit(sheet.names[place])
    if options.precision == "excel" or (unit is None and _is_excel(sheet, place, known)):
        return _from_excel(numbers.astype(np.float64), options)
    example = sheet.columns[place][0]
    if "E+" in example.upper() and 2 * len(np.unique(known)) < len(known):
        raise InvalidError(
            f"the times were rounded to {quote(example)}, as a spreadsheet does: save them with "
            f"all their digits, or leave them out with {spell('time_column', 'none')}"
        )
    if unit is None and np.median(np.abs(known.astype(np.float64))) < 1e9:
        unit = SECOND
    times = from_unix(numbers, unit)
    if numbers.dtype == np.float64:
        _restore_digits(times, sheet.columns[place], numbers, unit)
    return times


def _restore_digits(
    times: Integers, cells: list[str], numbers: Integers | NDArray[np.float64], unit: int | None
) -> None:
    """One bad cell makes the column doubles, which must not round the other rows' nanoseconds."""
    large = np.flatnonzero((times != NO_TIME) & (np.abs(numbers) > 2**53)).tolist()
    rows = [row for row in large if cells[row].strip().isdecimal()]
    times[rows] = from_unix(np.array([int(cells[row]) for row in rows], np.int64), unit)


def _is_excel(sheet: Sheet, place: int, numbers: Integers | NDArray[np.float64]) -> bool:
    low, high = _EXCEL_DAYS_SINCE_1980
    if numbers.min() < low or numbers.max() > high:
        return False
    if "date" in sheet.keys[place] or sheet.keys[place] in ("datum", "fecha"):
        return True
    raise InvalidError(
        f"times such as {quote(sheet.columns[place][0])} may be a spreadsheet's day numbers or "
        f"seconds: use {spell('precision', 'excel')} or s"
    )


def _from_excel(days: NDArray[np.float64], options: TableOptions) -> Integers:
    """Day numbers are saved with few decimals, so times near a whole second are taken as on it."""
    seconds = (np.clip(days, -1e6, 1e6) - _EXCEL_DAY_OF_1970) * (DAY // SECOND)
    whole = np.rint(seconds)
    distinct = len(np.unique(whole)) == len(np.unique(seconds))
    on_seconds = distinct and not (np.abs(seconds - whole) > 0.05).any()
    walls = from_unix(whole if on_seconds else np.round(seconds, 3), SECOND)
    return in_zone(walls, options.timezone)
