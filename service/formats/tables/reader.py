"""The steps from a file to its series."""

import dataclasses
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from service.errors import InvalidError
from service.formats.batch import NO_TIME, Rejection
from service.formats.builder import check_point_count, index_names
from service.formats.local_files import file_limits, refusing_what_does_not_fit
from service.formats.names import check_series_name
from service.formats.options import DEFAULT_OPTIONS, TableOptions, spell
from service.formats.quoting import quote
from service.formats.settings import IngestLimits
from service.formats.tables import headings
from service.formats.tables.grid import cut
from service.formats.tables.header import no_numbers
from service.formats.tables.numbers import UNREADABLE
from service.formats.tables.roles import Roles, assign_roles
from service.formats.tables.sheet import Sheet
from service.formats.tables.source import load
from service.formats.tables.table import Column, Table
from service.formats.tables.times import Times, read_times
from service.formats.tables.written_times import runs_backwards


def read_table(
    source: Path | bytes,
    options: TableOptions = DEFAULT_OPTIONS,
    *,
    file_order: bool = False,
    limits: IngestLimits | None = None,
) -> Table:
    """Read a file, standard input (`Path("-")`) or bytes.

    Each series comes oldest first. With `file_order`, rows stay as they were written, unless the
    whole table runs newest first.
    """
    if limits is None:
        with refusing_what_does_not_fit():
            return read_table(source, options, file_order=file_order, limits=file_limits())
    loaded = load(source, options, limits)
    options = dataclasses.replace(options, **loaded.settled)
    grid = cut(loaded.text, options, limits)
    if not len(grid.lines):
        raise _nothing_usable(grid.rejected)
    sheet = Sheet(grid, options.decimal)
    times = read_times(sheet, options)
    roles = assign_roles(sheet, times, options)
    if not roles.values:
        raise no_numbers(sheet.columns[-1][0])
    check_point_count(len(grid.lines) * len(roles.values), limits)

    table = Table([], grid.rejected, skipped=len(grid.lines) * len(roles.text))
    columns = _read_columns(sheet, times, roles, table.rejected)
    table.columns = [in_order(column, file_order) for column in columns if len(column.values)]
    table.rejected.sort(key=lambda rejection: rejection.at)
    if not table.columns:
        raise _nothing_usable(table.rejected)
    if roles.wanted:
        table.columns = _choose(table.columns, roles.wanted)
    table.garbled = any(not loaded.foreign.isdisjoint(column.name) for column in table.columns)
    table.prefix = options.prefix
    table.notes = loaded.notes + grid.notes
    if roles.labels:
        table.notes.append(
            f"{' and '.join(map(sheet.describe, roles.labels))} named each row's series: "
            f"if the rows are all one series, use {spell('series_column', 'none')}"
        )
    if roles.text:
        names = [sheet.names[place] or place + 1 for place in roles.text]
        table.notes.append(f"the columns {quote(names)} hold text and were passed over")
    return table


def _read_columns(
    sheet: Sheet, times: Times | None, roles: Roles, rejected: list[Rejection]
) -> Iterator[Column]:
    timed = np.ones(len(sheet.lines), np.bool_) if times is None else _timed(sheet, times, rejected)
    truth = None if roles.truth is None else sheet.numbers(roles.truth) == 1
    groups = _series_rows(sheet, roles)
    for place, name in zip(roles.values, _names(sheet, roles.values), strict=True):
        values = sheet.numbers(place)
        good = timed & (values != UNREADABLE)
        for row in np.flatnonzero(timed & ~good).tolist():
            rejected.append(_bad_cell(sheet, place, row))
        whole = Column(name, values, times.instants if times else None, sheet.lines, truth)
        for series, rows in groups:
            try:
                yield whole.take(rows[good[rows]], _full_name(series, name))
            except InvalidError as error:
                rejected += (Rejection(line, str(error)) for line in sheet.lines[rows].tolist())


def _timed(sheet: Sheet, times: Times, rejected: list[Rejection]) -> NDArray[np.bool_]:
    timed: NDArray[np.bool_] = times.instants != NO_TIME
    bad = np.flatnonzero(~timed).tolist()
    if 2 * len(bad) > len(timed):
        raise InvalidError(
            f"most times in {sheet.describe(times.places[0])} cannot be read, such as "
            f"{quote(times.cells[bad[0]])} on line {sheet.lines[bad[0]]}: write them as in "
            f"2025-01-31 12:00:00, state their unit with {spell('precision', 'ms')}, or use "
            f"{spell('time_column', 'NAME')} or none"
        )
    for row in bad:
        _check_no_header(sheet, times.places[0], row)
        reason = f"{quote(times.cells[row])} is not a time: write it as the other rows do"
        rejected.append(Rejection(int(sheet.lines[row]), reason))
    return timed


def _bad_cell(sheet: Sheet, place: int, row: int) -> Rejection:
    _check_no_header(sheet, place, row)
    return Rejection(
        int(sheet.lines[row]),
        f"{quote(sheet.columns[place][row].strip())} in {sheet.describe(place)} is not a finite "
        "number like the others: fix it, or leave the cell empty",
    )


def _check_no_header(sheet: Sheet, place: int, row: int) -> None:
    """Under a second header, the columns may be other ones."""
    cell = sheet.columns[place][row].strip()
    if not cell or (cell not in sheet.names[:100] and not headings.is_well_known(cell)):
        return
    if [headings.key(column[row]) for column in sheet.columns] != sheet.keys and any(sheet.names):
        raise InvalidError(
            f"line {sheet.lines[row]} starts another table, with other columns: "
            "put each table in a file of its own"
        )


def _names(sheet: Sheet, places: list[int]) -> list[str]:
    names: dict[str, None] = {}
    for place in places:
        name = headings.tidy(sheet.names[place])
        if headings.fold(name) in headings.VALUES or (not name and len(places) == 1):
            name = "value"
        name = name or f"column {place + 1}"
        while name in names:
            name += f" ({place + 1})"
        names[name] = None
    return list(names)


def _full_name(series: str | None, column: str) -> str:
    check_series_name(column)
    if series is None:
        return column
    check_series_name(series)
    return series if column == "value" else check_series_name(f"{series}.{column}")


def _series_rows(sheet: Sheet, roles: Roles) -> list[tuple[str | None, NDArray[np.int64]]]:
    """Each series that the rows name, with its rows."""
    if not (places := roles.series + roles.labels):
        return [(None, np.arange(len(sheet.lines)))]
    parts = zip(*(sheet.columns[place] for place in places), strict=True)
    distinct, spelling_of_row = index_names(list(parts))
    named = len(roles.series)
    spellings = [
        ".".join([*map(str.strip, part[:named]), *filter(None, map(str.strip, part[named:]))])
        for part in distinct
    ]
    names, name_of_spelling = index_names([headings.tidy(name) for name in spellings])
    name_of_row = name_of_spelling[spelling_of_row]
    ends = np.cumsum(np.bincount(name_of_row))[:-1]
    return list(zip(names, np.split(np.argsort(name_of_row, kind="stable"), ends), strict=True))


def in_order(column: Column, file_order: bool) -> Column:
    times = column.times
    if times is None or (times[1:] >= times[:-1]).all():
        return column
    rows = np.arange(len(times))[:: -1 if runs_backwards(times) else 1]
    return column.take(rows if file_order else rows[np.argsort(times[rows], kind="stable")])


def _choose(columns: list[Column], wanted: set[str]) -> list[Column]:
    names = [column.name for column in columns]
    if missing := wanted.difference(names):
        raise InvalidError(
            f"there is no column or series {quote(min(missing))}: choose one of {quote(names)}"
        )
    return [column for column in columns if column.name in wanted]


def _nothing_usable(rejected: list[Rejection]) -> InvalidError:
    if not rejected:
        return InvalidError("the table has column names and no rows: add a row for each point")
    return InvalidError(f"no row can be read; line {rejected[0].at}: {rejected[0].reason}")
