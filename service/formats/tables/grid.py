"""The text of a table, cut into columns of cells."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import zip_longest

import numpy as np
from numpy.typing import NDArray

from service.errors import InvalidError, UnreadableError
from service.formats.batch import Rejection
from service.formats.builder import check_point_count
from service.formats.options import TableOptions, spell
from service.formats.quoting import quote
from service.formats.settings import IngestLimits
from service.formats.tables import headings
from service.formats.tables.cells import TYPED, Kind, kind_of
from service.formats.tables.delimiter import choose_delimiter
from service.formats.tables.header import Heading, find_heading
from service.formats.tables.records import SPACE, Record, check_cell_count, plain_cells, records

_HEAD_LINES = 200
_HEAD_CHARACTERS = 1 << 17
_BLOCK_CELLS = 1 << 15
_SPLIT_CHARACTERS = 1 << 20
_SPARE_LINES = 1000
_MOST_COLUMNS = 100_000
_MOST_SUMMARY_ROWS = 8
_SUMMARY = re.compile(r"(?:grand )?(?:totals?|sum|summe|gesamt|average|avg|mean|min|max|count)\W*")


@dataclass(slots=True)
class Grid:
    """`names` are blank without a header. Cells may have spaces around them."""

    names: list[str]
    columns: list[list[str]]
    lines: NDArray[np.int64]
    delimiter: str
    rejected: list[Rejection]
    notes: list[str] = field(default_factory=list)

    def describe(self, place: int) -> str:
        return f"column {quote(self.names[place]) if self.names[place] else place + 1}"


def cut(text: str, options: TableOptions, limits: IngestLimits) -> Grid:
    check_point_count(text.count("\n") // 2 - _SPARE_LINES, limits)
    lines = _split_lines(text)
    delimiter = choose_delimiter(lines[: _head_size(lines)], options)
    check_cell_count(_separators(text, delimiter), limits)
    strays = ",;".replace(delimiter, "")
    if delimiter in ",;\t|" and any(f"{stray}\n" in text or text[-1:] == stray for stray in strays):
        lines = [_without_strays(line, delimiter, strays) for line in lines]
    head = list(records(lines, delimiter, 0, _head_size(lines)))
    if len(head) == 1:
        _check_not_run_together(head[0].cells)
    if options.header is None and _runs_across(head):
        rest = records(lines, delimiter, head[-1].end, len(lines))
        lines = _turn([*head, *rest], delimiter, limits)
        head = list(records(lines, delimiter, 0, _head_size(lines)))
    if any(len(row.cells) > _MOST_COLUMNS for row in head):
        raise InvalidError(f"the table has over {_MOST_COLUMNS:,} columns: send it in parts")
    heading = find_heading(head, lines, delimiter, options.header)
    grid = _Filler(lines, delimiter, heading, limits).fill()
    _drop_summary_rows(grid)
    return grid


def _split_lines(text: str) -> list[str]:
    """In pieces, so that other threads get their turn."""
    lines: list[str] = []
    start = 0
    while start < len(text):
        end = text.find("\n", start + _SPLIT_CHARACTERS) + 1 or len(text)
        lines += text[start:end].removesuffix("\n").split("\n")
        start = end
    return lines


def _without_strays(line: str, delimiter: str, strays: str) -> str:
    """A file saved by two programs may end its rows in the separators of both."""
    kept = line.rstrip(strays + delimiter)
    return kept + delimiter * line.count(delimiter, len(kept))


def _head_size(lines: Sequence[str]) -> int:
    """How many lines to judge the table by."""
    filled = size = 0
    for number, line in enumerate(lines, 1):
        filled += bool(line.strip()) and not line.startswith("#")
        size += len(line)
        if filled >= _HEAD_LINES or (size > _HEAD_CHARACTERS and filled > 4):
            return number
    return len(lines)


def _separators(text: str, delimiter: str) -> int:
    if delimiter != SPACE:
        return text.count(delimiter)
    pieces = range(0, len(text), _SPLIT_CHARACTERS)
    return sum(len(text[start : start + _SPLIT_CHARACTERS].split()) for start in pieces)


def _check_not_run_together(cells: Sequence[str]) -> None:
    """Rows that have lost their line ends can pass for one row."""
    headed = headings.key(cells[0]) in headings.TIMES and kind_of(cells[-1]) is Kind.NUMBER
    for cell in cells[:200]:
        digits = sum(map(str.isdigit, cell))
        glued = kind_of(cell) is Kind.TEXT and (
            digits > 8 or cell.count(".") > 2 or (headed and digits)
        )
        if glued or (digits > 24 and cell.isdigit()):
            raise UnreadableError(
                f"the table is one line, and {quote(cell)} looks like rows run together: "
                "curl -d @FILE drops line ends, so use --data-binary @FILE"
            )


def _runs_across(head: Sequence[Record]) -> bool:
    """Whether time runs along the rows: one long row of numbers, or a top row of dates."""
    rows = [row.cells for row in head if not row.comment]
    if len(rows) == 2 and len(rows[0]) == 1 and kind_of(rows[0][0]) is Kind.TEXT:
        rows = rows[1:]
    if not rows or len(rows[0]) < 2:
        return False
    first, *rest = (kind_of(cell) for cell in rows[0][:200])
    if len(rows) > 1:
        below = [kind_of(cell) for cell in rows[1][1:200]]
        return len(rest) > 1 and set(rest) == {Kind.DATE} and Kind.DATE not in below
    if Kind.DATE in (first, *rest) or 2 * rest.count(Kind.NUMBER) <= len(rest):
        return False
    is_unix = [re.fullmatch(r"1\d{9}(\d{3})*([.,]\d+)?", cell) for cell in rows[0][:2]]
    return not is_unix[0] or bool(is_unix[1])


def _turn(rows: Sequence[Record], delimiter: str, limits: IngestLimits) -> list[str]:
    """The rows as columns. Lines then count cells from the left."""
    across = [row.cells for row in rows if not row.comment and len(row.cells) > 1]
    check_cell_count(len(across) * max(map(len, across)), limits)

    def spelled(cell: str) -> str:
        return f'"{cell.replace(chr(34), "")}"' if delimiter in cell else cell or "NaN"

    if len(across) == 1:
        return [spelled(cell) for cell in (across[0] if across[0][-1] else across[0][:-1])]
    return [delimiter.join(map(spelled, cells)) for cells in zip_longest(*across, fillvalue="")]


class _Filler:
    def __init__(
        self, lines: list[str], delimiter: str, heading: Heading, limits: IngestLimits
    ) -> None:
        self._lines, self._delimiter = lines, delimiter
        self._heading, self._limits = heading, limits
        self._header_text = lines[heading.line - 1] if heading.names else None
        self._columns: list[list[str]] = [[] for _ in range(heading.width)]
        self._numbers: list[NDArray[np.int64]] = [np.empty(0, np.int64)]
        self._rejected = list(heading.rejected)
        self._short_rows = 0

    def fill(self) -> Grid:
        width, position = self._heading.width, self._heading.start
        while position < len(self._lines):
            stop = min(position + _BLOCK_CELLS // width + 1, len(self._lines))
            block = self._lines[position:stop]
            cells = plain_cells(block, self._delimiter, width)
            if cells is None or self._header_text in block:
                cells, stop = self._careful_cells(position, stop)
            else:
                self._numbers.append(np.arange(position + 1, stop + 1))
            for place, column in enumerate(self._columns):
                column += cells[place::width]
            check_cell_count(len(self._columns[0]) * width + len(self._rejected), self._limits)
            position = stop
        names = self._heading.names or [""] * width
        grid = Grid(
            names, self._columns, np.concatenate(self._numbers), self._delimiter, self._rejected
        )
        if self._short_rows:
            grid.notes.append(f"{self._short_rows:,} short rows were filled with missing readings")
        return grid

    def _careful_cells(self, start: int, stop: int) -> tuple[list[str], int]:
        width = self._heading.width
        cells: list[str] = []
        numbers: list[int] = []
        for row in records(self._lines, self._delimiter, start, stop):
            stop = max(stop, row.end)
            if row.comment or self._lines[row.line - 1] == self._header_text:
                continue
            if fault := self._fault(row):
                self._rejected.append(Rejection(row.line, fault))
                continue
            self._short_rows += len(row.cells) < width
            cells += row.cells[:width] + [""] * (width - len(row.cells))
            numbers.append(row.line)
        self._numbers.append(np.array(numbers, np.int64))
        return cells, stop

    def _fault(self, row: Record) -> str | None:
        width = self._heading.width
        if row.broken:
            return "a quote is not closed, or text follows it: fix the quotes"
        if any(row.cells[width:]) or (self._delimiter == SPACE and len(row.cells) < width):
            return (
                f"the row has {len(row.cells)} cells, not {width}: put quotes around a cell that "
                f"holds the delimiter, or name it, as in {spell('delimiter', 'semicolon')}"
            )
        return None


def _drop_summary_rows(grid: Grid) -> None:
    """A total under the data is no reading."""
    for _ in range(min(_MOST_SUMMARY_ROWS, len(grid.lines) - 1)):
        last = [column[-1] for column in grid.columns]
        place = next((place for place, cell in enumerate(last) if cell.strip()), 0)
        label = headings.fold(last[place])
        in_text = kind_of(grid.columns[place][0]) not in TYPED and not label.startswith("total")
        if not _SUMMARY.fullmatch(label) or in_text or last[place] in grid.columns[place][:-1]:
            return
        grid.notes.append(f"line {grid.lines[-1]} was passed over as a summary row")
        grid.lines = grid.lines[:-1]
        for column in grid.columns:
            column.pop()
