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
from service.formats.tables.cells import MISSING_CELLS, NUMBER_PATTERNS, is_number
from service.formats.tables.grid import Grid
from service.formats.tables.units import convert, split_quantity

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
        reader = _CellReader(cells, mark)
        blocks = [reader.read_block(block) for block in blocks_of(cells)]
        if reader.converted:
            self._grid.notes.append(
                f"numbers in {quote(sorted(reader.converted))} were converted to the unit of most "
                f"of {self._grid.describe(place)}, {quote(reader.unit) if reader.unit else 'none'}"
            )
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
            number = cell if is_number(cell) else split_quantity(cell)[0]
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


class _CellReader:
    """Reads one column in the unit that most of it has: among ms, 5 s is 5,000."""

    def __init__(self, cells: list[str], mark: str) -> None:
        self._cells, self._mark = cells, mark
        sample = (split_quantity(cell) for cell in cells[:: len(cells) // 32 + 1])
        units = Counter(unit for number, unit in sample if is_number(number))
        self.unit = units.most_common(1)[0][0] if units else ""
        self.converted: set[str] = set()

    def read_block(self, cells: list[str]) -> NDArray[np.float64]:
        text = "\n".join(cells)
        if "_" not in text and (self._mark == "point" or "." not in text) and not self.unit:
            plain = cells if self._mark == "point" else [cell.replace(",", ".") for cell in cells]
            for attempt in (plain, (cell or "nan" for cell in plain)):
                try:
                    values = np.fromiter(map(float, attempt), np.float64, len(cells))
                except ValueError:
                    continue
                return np.where(np.isinf(values), UNREADABLE, values)
        return np.array([self._read_cell(cell.strip()) for cell in cells], np.float64)

    def _read_cell(self, cell: str) -> float:
        value, unit = self._quantity(cell)
        if unit == self.unit or not math.isfinite(value):
            return value
        if {unit, self.unit} == {"", "K"} and self._is_kelvin:
            return value
        converted = convert(value, unit, self.unit)
        if converted is None:
            return UNREADABLE if unit else value
        self.converted.add(unit)
        return UNREADABLE if math.isinf(converted) else converted

    def _quantity(self, cell: str) -> tuple[float, str]:
        unit, pattern = "", NUMBER_PATTERNS[self._mark]
        if not pattern.fullmatch(cell):
            if cell.lower() in MISSING_CELLS:
                return math.nan, self.unit
            if cell.lower() in BOOLEANS:
                return BOOLEANS[cell.lower()], self.unit
            cell, unit = split_quantity(cell)
            if not pattern.fullmatch(cell):
                return UNREADABLE, unit
        value = float(cell.translate(_UNGROUP[self._mark]))
        return UNREADABLE if math.isinf(value) else value, unit

    @cached_property
    def _is_kelvin(self) -> bool:
        """293 K beside 294 is a temperature; 1.2 K beside 940 is a count."""
        quantities = [self._quantity(cell.strip()) for cell in self._cells]
        marked, bare = (
            np.median(
                [value for value, unit in quantities if unit == wanted and 0 < value < 1e9] or 0
            )
            for wanted in ("K", "")
        )
        return bool(marked / 1.5 < bare < marked * 1.5)
