"""Which columns are readings, which name the series, and which mark known anomalies."""

from typing import NamedTuple

import numpy as np

from service.errors import InvalidError
from service.formats.builder import index_names
from service.formats.dates import Integers
from service.formats.options import TableOptions, spell
from service.formats.tables import headings
from service.formats.tables.cells import Kind
from service.formats.tables.row_names import Labels, choose_naming, combine
from service.formats.tables.sheet import Sheet
from service.formats.tables.times import Times, is_time_like

_ROWS_JUDGED = 1000
_MOST_LABEL_COLUMNS = 16


class Roles(NamedTuple):
    """Columns by place. `wanted` are the series chosen by name, in a table that names them.

    `series` name the rows by their heading or by an option, and `labels` by what they hold.
    """

    values: list[int]
    series: list[int]
    labels: list[int]
    truth: int | None
    text: list[int]
    wanted: set[str]


def assign_roles(sheet: Sheet, times: Times | None, options: TableOptions) -> Roles:
    taken = set(times.places if times else ())
    chosen = [sheet.find(name) for name in options.column if sheet.has(name)]
    series, labels = _series_places(sheet, taken, chosen, times, options)
    wanted = {name for name in options.column if not sheet.has(name)}
    if wanted and not (series or labels):
        sheet.find(min(wanted))
    taken.update(series, labels, _influx_bookkeeping(sheet))
    free = [place for place in range(len(sheet.names)) if place not in taken]
    marks = {place for place in free if _is_mark(sheet, place)}
    values = list(dict.fromkeys(chosen)) or _value_places(sheet, free, marks, bool(series))
    truths = [place for place in sorted(marks) if sheet.keys[place] in headings.TRUTHS]
    truth = min(truths, key=lambda place: headings.TRUTHS.index(sheet.keys[place]), default=None)
    text = [place for place in free if sheet.kinds[place] is Kind.TEXT and not chosen]
    return Roles(values, series, labels, truth, sorted(set(text) - set(values)), wanted)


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
    sheet: Sheet, taken: set[int], chosen: list[int], times: Times | None, options: TableOptions
) -> tuple[list[int], list[int]]:
    if options.series_column is not None:
        return [] if options.series_column == "none" else [sheet.find(options.series_column)], []
    free = [place for place in range(len(sheet.names)) if place not in taken.union(chosen)]
    if exact := [place for place in free if sheet.keys[place] == "series" and len(free) > 1]:
        return exact[:1], []
    named = [place for place in free if sheet.keys[place] in headings.SERIES]
    named = [place for place in named if _may_name_series(sheet, place)]
    others = [place for place in free if place not in named]
    if bookkeeping := _influx_bookkeeping(sheet):
        return named, _influx_tags(sheet, named, sorted(set(others) - set(bookkeeping)))
    return named, _label_places(sheet, named, others, chosen, times)


def _may_name_series(sheet: Sheet, place: int) -> bool:
    identifies = sheet.kinds[place] is Kind.NUMBER and sheet.keys[place].split()[-1:] == ["id"]
    return sheet.kinds[place] is Kind.TEXT or identifies


def _label_places(
    sheet: Sheet, named: list[int], others: list[int], chosen: list[int], times: Times | None
) -> list[int]:
    """The columns that tell several series' rows apart, whatever their headings."""
    places = [place for place in others if _may_be_labels(sheet, place)][:_MOST_LABEL_COLUMNS]
    numeric = (place for place in sheet.places_of(Kind.NUMBER) if place in others)
    readings = chosen or [place for place in numeric if place not in places]
    if not places or not readings:
        return []
    candidates = {place: _labels(sheet, place) for place in places}
    instants = times.instants if times else None
    naming = choose_naming(candidates, _groups(sheet, named), instants, sheet.numbers(readings[-1]))
    if (unsure := naming.doubtful) is not None:
        raise InvalidError(
            f"times repeat, in part for each entry in {sheet.describe(unsure)}: for a "
            f"series each, use {spell('series_column', str(unsure + 1))}; for one series, none"
        )
    return naming.chosen


def _may_be_labels(sheet: Sheet, place: int) -> bool:
    cells = sheet.columns[place][:_ROWS_JUDGED]
    if sheet.kinds[place] is Kind.NUMBER:
        numbered = sheet.keys[place] in headings.SOURCES or _may_name_series(sheet, place)
        return numbered and all(cell.strip().isdecimal() for cell in cells)
    return sheet.kinds[place] is Kind.TEXT


def _labels(sheet: Sheet, place: int) -> Labels:
    texts, codes = index_names(list(map(str.strip, sheet.columns[place])))
    # Over numbers, a heading such as `meter` or `probe` may just as well mean readings.
    is_source = sheet.kinds[place] is Kind.TEXT and sheet.keys[place] in headings.SOURCES
    return Labels(sheet.names[place], texts, codes, is_source)


def _groups(sheet: Sheet, places: list[int]) -> Integers:
    groups = np.zeros(len(sheet.lines), np.int64)
    for place in places:
        groups = combine(groups, _labels(sheet, place).codes)
    return groups


def _influx_bookkeeping(sheet: Sheet) -> list[int]:
    """In InfluxDB's annotated CSV, the columns that only number the query's results."""
    if not {"result", "table", "_time"}.issubset(sheet.names):
        return []
    return [sheet.names.index("result"), sheet.names.index("table")]


def _influx_tags(sheet: Sheet, named: list[int], others: list[int]) -> list[int]:
    """A tag keeps its value within each result table. Those that tell series apart name them."""
    tables, groups = _groups(sheet, [sheet.names.index("table")]), _groups(sheet, named)
    tags = []
    for place in others:
        is_pivoted_field = "_value" not in sheet.names and sheet.kinds[place] is Kind.NUMBER
        if sheet.names[place].startswith("_") or is_pivoted_field:
            continue
        codes = _labels(sheet, place).codes
        if combine(tables, codes).max() == tables.max() and (
            combine(groups, codes).max() > groups.max()
        ):
            tags.append(place)
    return tags
