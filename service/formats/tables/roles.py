"""Which columns are readings, which name the series, and which mark known anomalies."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from service.errors import InvalidError
from service.formats.options import TableOptions, spell
from service.formats.tables import headings
from service.formats.tables.cells import Kind
from service.formats.tables.sheet import Sheet
from service.formats.tables.times import Times, is_time_like

_ROWS_JUDGED = 5000


class Roles(NamedTuple):
    """Columns by place. `wanted` are the series chosen by name, in a table that names them."""

    values: list[int]
    series: list[int]
    truth: int | None
    text: list[int]
    wanted: set[str]


def assign_roles(sheet: Sheet, times: Times | None, options: TableOptions) -> Roles:
    taken = set(times.places if times else ())
    chosen = [sheet.find(name) for name in options.column if sheet.has(name)]
    series = _series_places(sheet, taken.union(chosen), times, options)
    wanted = {name for name in options.column if not sheet.has(name)}
    if wanted and not series:
        sheet.find(min(wanted))
    taken.update(series)
    free = [place for place in range(len(sheet.names)) if place not in taken]
    marks = {place for place in free if _is_mark(sheet, place)}
    values = list(dict.fromkeys(chosen)) or _value_places(sheet, free, marks, bool(series))
    truths = [place for place in sorted(marks) if sheet.keys[place] in headings.TRUTHS]
    truth = min(truths, key=lambda place: headings.TRUTHS.index(sheet.keys[place]), default=None)
    text = [place for place in free if sheet.kinds[place] is Kind.TEXT and not chosen]
    return Roles(values, series, truth, sorted(set(text) - set(values)), wanted)


def _value_places(sheet: Sheet, free: list[int], marks: set[int], long_form: bool) -> list[int]:
    called_value = [place for place in free if sheet.keys[place] in headings.VALUES]
    if long_form and called_value:
        return called_value
    numeric = [
        place
        for place in free
        if sheet.kinds[place] is Kind.NUMBER or sheet.keys[place] in headings.VALUES
    ]
    readings = [
        place
        for place in numeric
        if not (place in marks or _is_row_number(sheet, place) or is_time_like(sheet, place))
    ]
    return readings or numeric[-1:]


def _is_mark(sheet: Sheet, place: int) -> bool:
    if sheet.keys[place] not in headings.MARKS or sheet.kinds[place] is not Kind.NUMBER:
        return False
    numbers = sheet.numbers(place)
    return bool(np.isin(numbers[np.isfinite(numbers)], (0, 1)).all())


def _is_row_number(sheet: Sheet, place: int) -> bool:
    if sheet.keys[place] not in headings.ROW_NUMBERS or (place and not sheet.names[place]):
        return False
    # Rows may have been filtered out from under a named index.
    steps = np.diff(np.clip(np.nan_to_num(sheet.numbers(place), posinf=0), -1e30, 1e30))
    if any(sheet.names):
        return bool((steps % 1 == 0).all() and ((steps > 0).all() or (steps < 0).all()))
    return len(steps) > 2 and bool((steps == 1).all())


def _series_places(
    sheet: Sheet, taken: set[int], times: Times | None, options: TableOptions
) -> list[int]:
    if options.series_column is not None:
        return [] if options.series_column == "none" else [sheet.find(options.series_column)]
    free = [place for place in range(len(sheet.names)) if place not in taken]
    if exact := [place for place in free if sheet.keys[place] == "series" and len(free) > 1]:
        return exact[:1]
    named = [place for place in free if sheet.keys[place] in headings.SERIES]
    named = [place for place in named if _may_name_series(sheet, place)]
    if times is not None:
        _check_unmixed(sheet, sorted(set(free) - set(named)), named, times)
    return named


def _may_name_series(sheet: Sheet, place: int) -> bool:
    identifies = sheet.kinds[place] is Kind.NUMBER and sheet.keys[place].split()[-1:] == ["id"]
    return sheet.kinds[place] is Kind.TEXT or identifies


def _check_unmixed(sheet: Sheet, others: Sequence[int], named: list[int], times: Times) -> None:
    """Rows that share their times and differ in some label are several series, not one."""
    known = [times.cells[:_ROWS_JUDGED], *(sheet.columns[place] for place in named)]
    rows = list(zip(*known, strict=False))
    distinct = len(set(rows))
    if distinct > 0.7 * len(rows):
        return
    for place in (place for place in others if _may_name_series(sheet, place)):
        cells = sheet.columns[place][: len(rows)]
        repeats = 2 * len(set(cells)) <= len(cells)
        if repeats and len(set(zip(rows, cells, strict=True))) > 1.4 * distinct:
            raise InvalidError(
                f"times repeat, once for each entry in {sheet.describe(place)}: for a series "
                f"each, use {spell('series_column', str(place + 1))}; for one series, none"
            )
