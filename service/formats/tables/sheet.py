"""A grid whose columns are known by name and by kind."""

import re
from itertools import islice

import numpy as np
from numpy.typing import NDArray

from service.errors import InvalidError
from service.formats.options import is_ordinal
from service.formats.quoting import quote
from service.formats.tables import headings
from service.formats.tables.cells import Kind, common_kind, is_number, kind_of
from service.formats.tables.grid import Grid
from service.formats.tables.numbers import NumberReader
from service.formats.tables.units import split_quantity

_CELLS_JUDGED = 100
_LOOSE_CLOCK = re.compile(r"([01]?\d|2[0-4])([.h-]?)([0-5]\d)(?:\2([0-5]\d)([.,]\d{3,})?)?")


class Sheet:
    """A column is known by its place, counted from 0."""

    def __init__(self, grid: Grid, decimal: str | None) -> None:
        self.names, self.columns, self.lines = grid.names, grid.columns, grid.lines
        self.describe = grid.describe
        self.keys = [headings.key(name) for name in grid.names]
        self.kinds = [_kind(column) for column in grid.columns]
        self._respell_clock()
        self._places = {kind: list[int]() for kind in Kind}
        for place, kind in enumerate(self.kinds):
            self._places[kind].append(place)
        self._reader = NumberReader(grid, self._places[Kind.NUMBER], decimal)
        self._numbers: dict[int, NDArray[np.float64]] = {}

    def places_of(self, kind: Kind) -> list[int]:
        return self._places[kind]

    def numbers(self, place: int) -> NDArray[np.float64]:
        if place not in self._numbers:
            self._numbers[place] = self._reader.read(place)
        return self._numbers[place]

    def has(self, wanted: str) -> bool:
        return self._lookup(wanted) is not None

    def find(self, wanted: str) -> int:
        """By exact name, by name in any letter case, or by number from 1."""
        place = self._lookup(wanted)
        if place is None:
            known = quote(self.names) if any(self.names) else f"1 to {len(self.names)}"
            raise InvalidError(f"there is no column {quote(wanted)}: choose one of {known}")
        return place

    def _respell_clock(self) -> None:
        """Beside a column of days, 18.00.00 and 1800 are times of day, not a date and a number."""
        dated = [place for place, kind in enumerate(self.kinds) if kind is Kind.DATE]
        if not dated or Kind.CLOCK in self.kinds:
            return
        days = self.columns[dated[0]]
        if any(":" in day for day in _sample(days)):
            return
        for place in range(max(dated[0] - 1, 0), min(dated[0] + 2, len(self.kinds))):
            if place != dated[0] and _is_loose_clock(self.columns[place], self.keys[place], days):
                self.columns[place] = [_with_colons(cell.strip()) for cell in self.columns[place]]
                self.kinds[place] = Kind.CLOCK
                return

    def _lookup(self, wanted: str) -> int | None:
        if wanted in self.names:
            return self.names.index(wanted)
        folded = [headings.fold(name) for name in self.names]
        if headings.fold(wanted) in folded:
            return folded.index(headings.fold(wanted))
        number = wanted.removeprefix("column ")
        return int(number) - 1 if is_ordinal(number) and int(number) <= len(folded) else None


def _sample(cells: list[str]) -> list[str]:
    return cells[:: len(cells) // _CELLS_JUDGED + 1]


def _is_quantity(cell: str) -> bool:
    return is_number(split_quantity(cell)[0]) or kind_of(cell) is Kind.MISSING


def _is_loose_clock(cells: list[str], key: str, days: list[str]) -> bool:
    sample = [cell.strip() for cell in _sample(cells) if cell.strip()]
    clocks = [cell for cell in sample if _LOOSE_CLOCK.fullmatch(cell)]
    if len(clocks) <= 0.9 * len(sample):
        return False
    if any(map(is_number, clocks)):
        return key in headings.CLOCKS and len(set(days)) < len(days)
    return key in headings.CLOCKS or any(cell[-5:-3] == "00" for cell in clocks)


def _with_colons(cell: str) -> str:
    clock = _LOOSE_CLOCK.fullmatch(cell)
    return "{0}:{2}:{3}{4}".format(*clock.groups("")).removesuffix(":") if clock else cell


def _kind(cells: list[str]) -> Kind:
    """By cells from all over the column, or, if those show no data, by any that are filled."""
    kind = common_kind(map(kind_of, _sample(cells)))
    if kind is Kind.TEXT and all(map(_is_quantity, _sample(cells))):
        return Kind.NUMBER
    if kind is not Kind.MISSING:
        return kind
    kinds = map(kind_of, dict.fromkeys(cells))
    return common_kind(islice((kind for kind in kinds if kind is not Kind.MISSING), _CELLS_JUDGED))
