"""A file for a command: a table, or any JSON or line protocol that the service takes."""

import re
from pathlib import Path

import numpy as np

from service.errors import InvalidError
from service.formats.batch import NO_TIME, Batch, Rejection
from service.formats.json_points import read_json
from service.formats.json_text import without_wrapping
from service.formats.line_protocol import is_line_protocol, parse_line_protocol
from service.formats.local_files import file_limits, read_bytes, refusing_what_does_not_fit
from service.formats.options import DEFAULT_OPTIONS, TableOptions
from service.formats.renaming import chosen
from service.formats.tables import Column, Table, headings, read_table
from service.formats.tables.reader import in_order
from service.formats.text import as_utf_8, wide_encoding

_BYTES_JUDGED = 1 << 16
_JSON = re.compile(rb'\s*+(?:\[\s*+)?\{\s*+["}]|\s*+\[\s*+(?:[-\d\[]|null|NaN|true|false)')


def read_file(
    path: Path, options: TableOptions = DEFAULT_OPTIONS, *, file_order: bool = False
) -> Table:
    """As `read_table`. Where there are no lines to count, a record is told by its position."""
    with refusing_what_does_not_fit():
        data, limits = read_bytes(path), file_limits()
        start = data[:_BYTES_JUDGED].decode(wide_encoding(data) or "utf-8-sig", "replace").encode()
        if _JSON.match(without_wrapping(start)):
            text = without_wrapping(as_utf_8(data, options.encoding))
            batch = read_json(text, None, limits, options, may_be_unnamed=True)
        elif is_line_protocol(start):
            text = as_utf_8(data, options.encoding)
            batch = parse_line_protocol(text, limits, options.precision or "auto")
        else:
            return read_table(data, options, file_order=file_order, limits=limits)
        return _as_table(batch, options, file_order)


def _as_table(batch: Batch, options: TableOptions, file_order: bool) -> Table:
    batch.rejected.sort(key=lambda rejection: rejection.at)
    if not batch.names:
        cause = f"at {batch.rejected[0].at}: {batch.rejected[0].reason}" if batch.rejected else ""
        raise InvalidError(f"the file holds no readings; {cause or 'it needs at least one number'}")
    truths = [column for column in _columns(batch) if _is_truth(column)]
    columns = _columns(chosen(batch, options.column))
    if not options.column and len(truths) < len(columns):
        columns = [column for column in columns if not _is_truth(column)]
    table = Table([], batch.rejected, skipped=batch.skipped, prefix=options.prefix)
    for column in columns:
        if truths and np.array_equal(truths[0].lines, column.lines):
            column = Column(
                column.name, column.values, column.times, column.lines, truths[0].values == 1
            )
        table.columns.append(in_order(_evenly_timed(column, table), file_order))
    return table


def _columns(batch: Batch) -> list[Column]:
    whole = Column("", batch.values, batch.times, batch.origins)
    ends = np.cumsum(np.bincount(batch.series))[:-1]
    rows = np.split(np.argsort(batch.series, kind="stable"), ends)
    return [whole.take(own, name) for name, own in zip(batch.names, rows, strict=True)]


def _is_truth(column: Column) -> bool:
    return headings.key(column.name) in headings.TRUTHS and bool(
        np.isin(column.values, (0, 1)).all()
    )


def _evenly_timed(column: Column, table: Table) -> Column:
    """A file has no time of arrival, so a series has times throughout or none."""
    timed = np.asarray(column.times != NO_TIME)
    if not timed.any():
        return Column(column.name, column.values, None, column.lines, column.truth)
    reason = "the record has no time, though others have: give it one"
    table.rejected += (Rejection(at, reason) for at in column.lines[~timed].tolist())
    return column.take(timed)
