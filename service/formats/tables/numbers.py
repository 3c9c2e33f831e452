"""Columns of cells to numbers, with the decimal mark that the table itself shows."""

import math
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from service.errors import InvalidError
from service.formats.options import spell
from service.formats.quoting import quote
from service.formats.readings import BOOLEANS
from service.formats.tables.cells import (
    MISSING_CELLS,
    NUMBER_PATTERNS,
    is_number,
    split_unit,
)
from service.formats.tables.grid import Grid

# Values are finite or NaN, so infinity is free to mean "this cell is not a number".
UNREADABLE = math.inf

_BLOCK = 1 << 15
_ENOUGH = 200
_UNGROUP = {
    "point": str.maketrans("", "", ", '"),
    "comma": str.maketrans(",", ".", ". '"),
}
_THREE_DIGITS = re.compile(r"^ *-?[1-9]\d\d *$", re.MULTILINE)


class NumberReader:
    """Reads the numeric columns of one table, which may settle one another's decimal mark."""

    def __init__(self, grid: Grid, numeric: Sequence[int], decimal: str | None) -> None:
        self._grid, self._numeric, self._decimal = grid, numeric, decimal

    def read(self, place: int) -> NDArray[np.float64]:
        """NaN for a missing reading, and UNREADABLE for a cell that is not a finite number."""
        cells = self._grid.columns[place]
        mark = self._decimal or self._mark(cells)
        unit = _common_unit(cells)
        blocks = [_read_block(block, mark, unit) for block in blocks_of(cells)]
        return np.concatenate([np.empty(0), *blocks])

    def _mark(self, cells: list[str]) -> str:
        votes, doubtful = _evidence(cells)
        if votes["point"] != votes["comma"]:
            return max(votes, key=votes.__getitem__)
        if doubtful is None and not votes.total():
            return "point"
        if doubtful is not None and not votes.total():
            if len(self._marks_shown) == 1:
                return next(iter(self._marks_shown))
            if "." in doubtful and self._point_is_usual(cells):
                return "point"
        example = doubtful or next(cell for cell in cells if "," in cell)
        raise InvalidError(
            f"the decimal mark is not clear from numbers such as {quote(example)} on line "
            f"{self._grid.lines[cells.index(example)]}: use {spell('decimal', 'point')} or comma"
        )

    @cached_property
    def _marks_shown(self) -> set[str]:
        return {mark for place in self._numeric for mark in _evidence(self._grid.columns[place])[0]}

    def _point_is_usual(self, cells: list[str]) -> bool:
        """1.234 is a fraction, unless semicolons or a neighbour such as 987 hint at thousands."""
        if self._grid.delimiter in (",", ";"):
            return self._grid.delimiter == ","
        return not any(_THREE_DIGITS.search("\n".join(block)) for block in blocks_of(cells))


def blocks_of(cells: list[str]) -> Iterator[list[str]]:
    """Short blocks let other threads have their turn, and confine the slow way to odd cells."""
    return (cells[start : start + _BLOCK] for start in range(0, len(cells), _BLOCK))


def _evidence(cells: list[str]) -> tuple[Counter[str], str | None]:
    """How many cells can be read with only one mark, and a cell that reads two ways."""
    votes: Counter[str] = Counter()
    doubtful = None
    for block in blocks_of(cells):
        text = "".join(block)
        if "." not in text and "," not in text:
            continue
        for cell in dict.fromkeys(block):
            number = cell if is_number(cell) else split_unit(cell)[0]
            if "." not in number and "," not in number:
                continue
            marks = [mark for mark, pattern in NUMBER_PATTERNS.items() if pattern.fullmatch(number)]
            if len(marks) == 2:
                doubtful = doubtful or cell
            elif marks:
                votes[marks[0]] += 1
                if votes[marks[0]] == _ENOUGH:
                    return votes, doubtful
    return votes, doubtful


def _common_unit(cells: list[str]) -> str:
    """A unit is dropped only where it is the column's own: 5 s is not 5 ms."""
    sample = (split_unit(cell) for cell in cells[:: len(cells) // 32 + 1])
    units = Counter(unit for number, unit in sample if is_number(number))
    return units.most_common(1)[0][0] if units else ""


def _read_block(cells: list[str], mark: str, unit: str) -> NDArray[np.float64]:
    text = "\n".join(cells)
    if "_" not in text and (mark == "point" or "." not in text):
        plain = cells if mark == "point" else [cell.replace(",", ".") for cell in cells]
        for attempt in (plain, (cell or "nan" for cell in plain)):
            try:
                values = np.fromiter(map(float, attempt), np.float64, len(cells))
            except ValueError:
                continue
            return np.where(np.isinf(values), UNREADABLE, values)
    return np.array([_read_cell(cell.strip(), mark, unit) for cell in cells], np.float64)


def _read_cell(cell: str, mark: str, unit: str) -> float:
    if not NUMBER_PATTERNS[mark].fullmatch(cell):
        if cell.lower() in MISSING_CELLS:
            return math.nan
        if cell.lower() in BOOLEANS:
            return BOOLEANS[cell.lower()]
        cell, own_unit = split_unit(cell)
        if own_unit not in ("", unit) or not NUMBER_PATTERNS[mark].fullmatch(cell):
            return UNREADABLE
    value = float(cell.translate(_UNGROUP[mark]))
    return UNREADABLE if math.isinf(value) else value
