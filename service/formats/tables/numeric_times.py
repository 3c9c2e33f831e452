"""A column of numbers to instants: Unix time, elapsed time, or a spreadsheet's day numbers."""

import contextlib
from datetime import tzinfo

import numpy as np
from numpy.typing import NDArray

from service.errors import InvalidError
from service.formats.batch import NO_TIME
from service.formats.dates import DAY, SECOND, Integers
from service.formats.options import NANOSECONDS, TableOptions, spell
from service.formats.quoting import quote
from service.formats.tables import headings
from service.formats.tables.numbers import blocks_of
from service.formats.tables.sheet import Sheet
from service.formats.tables.written_times import in_zone
from service.formats.tables.zones import zone_of
from service.formats.timestamps import from_unix

_EXCEL_DAY_OF_1970 = 25_569
_EXCEL_DAYS_SINCE_1980 = (29_221, 55_000)


def read_numeric_times(sheet: Sheet, place: int, options: TableOptions) -> Integers:
    numbers = exact_numbers(sheet, place)
    known = numbers[np.isfinite(numbers)]
    if not len(known):
        return np.full(len(numbers), NO_TIME)
    unit = NANOSECONDS.get(options.precision or "") or headings.time_unit(sheet.names[place])
    if options.precision == "excel" or (unit is None and _is_excel(sheet, place, known)):
        return _from_excel(
            numbers.astype(np.float64), zone_of(sheet.names[place], options.timezone)
        )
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


def exact_numbers(sheet: Sheet, place: int) -> Integers | NDArray[np.float64]:
    """Whole numbers stay whole, since a double cannot hold nanoseconds."""
    with contextlib.suppress(ValueError, OverflowError):
        blocks = blocks_of(sheet.columns[place])
        return np.concatenate([np.fromiter(map(int, block), np.int64) for block in blocks])
    return sheet.numbers(place)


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


def _from_excel(days: NDArray[np.float64], zone: tzinfo | None) -> Integers:
    """Day numbers are saved with few decimals, so times near a whole second are taken as on it."""
    seconds = (np.clip(days, -1e6, 1e6) - _EXCEL_DAY_OF_1970) * (DAY // SECOND)
    whole = np.rint(seconds)
    distinct = len(np.unique(whole)) == len(np.unique(seconds))
    on_seconds = distinct and not (np.abs(seconds - whole) > 0.05).any()
    walls = from_unix(whole if on_seconds else np.round(seconds, 3), SECOND)
    return in_zone(walls, zone)
