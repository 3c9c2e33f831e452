"""A grid whose columns are known by name and by kind."""

from itertools import islice

import numpy as np
from numpy.typing import NDArray

from service.errors import InvalidError
from service.formats.options import is_ordinal
from service.formats.quoting import quote
from service.formats.tables import headings
from service.formats.tables.cells import Kind, common_kind, kind_of
from service.formats.tables.grid import Grid
from service.formats.tables.numbers import NumberReader

_CELLS_JUDGED = 100


class Sheet:
    """A column is known by its place, counted from 0."""

    def __init__(self, grid: Grid, decimal: str | None) -> None:
        self.names, self.columns, self.lines = grid.names, grid.columns, grid.lines
        self.keys = [headings.key(name) for name in grid.names]
        self.kinds = [_kind(column) for column in grid.columns]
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

    def describe(self, place: int) -> str:
        return f"column {quote(self.names[place]) if self.names[place] else place + 1}"

    def _lookup(self, wanted: str) -> int | None:
        if wanted in self.names:
            return self.names.index(wanted)
        folded = [headings.fold(name) for name in self.names]
        if headings.fold(wanted) in folded:
            return folded.index(headings.fold(wanted))
        number = wanted.removeprefix("column ")
        return int(number) - 1 if is_ordinal(number) and int(number) <= len(folded) else None


def _kind(cells: list[str]) -> Kind:
    """By cells from all over the column, or, if those show no data, by any that are filled."""
    kind = common_kind(map(kind_of, cells[:: len(cells) // _CELLS_JUDGED + 1]))
    if kind is not Kind.MISSING:
        return kind
    kinds = map(kind_of, dict.fromkeys(cells))
    return common_kind(islice((kind for kind in kinds if kind is not Kind.MISSING), _CELLS_JUDGED))
