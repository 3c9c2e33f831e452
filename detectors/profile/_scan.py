"""One pass of batch DAMP over one length, in slices short enough to stop between."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from detectors._base import Floats, Integers
from detectors._jit import kernel
from detectors._values import as_series
from detectors.profile._search import ALL_LAGS, count_tiles, search_back
from detectors.profile._tiles import WIDEST, Span, Tiles, catch_up, estimate, make_tiles, terms
from detectors.profile._windows import Windows, squared_distance

# Distances this close are a tie, which the earlier window wins.
_TIE = 1e-9
_TIE_NEAR_ZERO = 1e-7
# A slice ends after about this many multiplications, some tens of milliseconds at most.
_WORK_A_SLICE = 200_000_000
_LONGEST_BRIDGED_GAP = 2


class Marks(NamedTuple):
    """For each window: an upper limit on its distance, the neighbour at it, whether it is exact."""

    distances: Floats
    neighbours: Integers
    exact: NDArray[np.bool_]


def count_gaps(values: Floats) -> Integers:
    """How many points before each position lie in a gap too long to draw a line across."""
    missing = ~np.isfinite(as_series(values))
    edges = np.flatnonzero(np.diff(missing, prepend=False, append=False)).reshape(-1, 2)
    lengths = edges[:, 1] - edges[:, 0]
    missing[missing] = np.repeat(lengths > _LONGEST_BRIDGED_GAP, lengths)
    return np.concatenate(([0], np.cumsum(missing)))


class Scan:
    """Finds the left discord among the windows from `start` on that touch no gap.

    hints: a likely neighbour of each window, or -1. The scan writes its own neighbours over them.
    bound: prune at this distance throughout, instead of at the best so far.
    """

    def __init__(
        self,
        windows: Windows,
        gaps: Integers,
        start: int,
        hints: Integers | None = None,
        bound: float | None = None,
    ) -> None:
        count = len(windows.values) - windows.length + 1
        hints = np.full(count, -1) if hints is None else hints[:count]
        self.marks = Marks(np.full(count, np.nan), hints, np.zeros(count, np.bool_))
        self.index = -1
        self._windows, self._gaps = windows, gaps
        # The last tile looks forwards.
        self._tiles = make_tiles(count_tiles(count) + 1)
        self._start = self._next = max(start, windows.length)
        self._bound = -1.0 if bound is None else float(bound)
        self._rises = bound is None

    @property
    def finished(self) -> bool:
        """Whether `index` is the discord, and not just the best so far."""
        return self._next >= len(self.marks.distances)

    def warm_start(self, query: int) -> None:
        """Raise the bound to the exact distance of a window that is likely to be strange."""
        end = query + self._windows.length
        if not self._start <= query < len(self.marks.distances):
            return
        if self._gaps[end] == self._gaps[query]:
            bound = max(self._bound, 0.0)
            distance, _ = search_back(self._windows, self._tiles, query, ALL_LAGS, bound, -1)
            if distance > bound:
                # Just under it, so that the scan meets this window or an earlier equal one.
                self._bound = max(self._bound, distance * (1 - _TIE) - self._tie_near_zero)

    @property
    def _tie_near_zero(self) -> float:
        return _TIE_NEAR_ZERO if self._windows.normalise else 0.0

    def run_slice(self) -> None:
        """Go on for a short while."""
        self._next, self._bound, self.index = _scan(
            self._windows,
            self._tiles,
            self.marks,
            self._gaps,
            (self._next, self._bound, self.index),
            self._rises,
            self._tie_near_zero,
        )


@kernel
def _scan(
    windows: Windows,
    tiles: Tiles,
    marks: Marks,
    gaps: Integers,
    state: tuple[int, float, int],
    rises: bool,
    tie_near_zero: float,
) -> tuple[int, float, int]:
    query, bound, index = state
    distances, neighbours, exact = marks
    length, work = windows.length, 0
    while query < len(distances) and work < _WORK_A_SLICE:
        if gaps[query + length] != gaps[query]:
            distances[query] = math.nan
        elif math.isnan(distances[query]):
            distance, neighbour = _try_hints(windows, neighbours, query, bound)
            work += 4 * length
            if distance > bound:
                distance, neighbour = search_back(windows, tiles, query, ALL_LAGS, bound, neighbour)
                looked_back = query if distance > bound else query - neighbour
                work += looked_back * length
                if looked_back > 4 * WIDEST:
                    _prune_ahead(windows, tiles, marks, query, bound)
            distances[query], neighbours[query] = distance, neighbour
            exact[query] = distance > bound
            if exact[query] and (rises or index < 0 or distance > distances[index]):
                index = query
                bound = distance * (1 + _TIE) + tie_near_zero if rises else bound
        query += 1
    return query, bound, index


@kernel
def _try_hints(
    windows: Windows, neighbours: Integers, query: int, bound: float
) -> tuple[float, int]:
    """The window after the last query's neighbour is nearly always close enough."""
    best, neighbour = math.inf, -1
    for hint in (neighbours[query - 1] + 1, neighbours[query]):
        if best > bound and 0 <= hint <= query - windows.length:
            distance = math.sqrt(squared_distance(windows, query, hint))
            if distance < best:
                best, neighbour = distance, hint
    return best, neighbour


@kernel
def _prune_ahead(windows: Windows, tiles: Tiles, marks: Marks, query: int, bound: float) -> None:
    """A later window within the bound of this one is no discord, and needs no search.

    Worth its cost after a long search back, as the pattern is rare and its repeats would need one.
    """
    base, tile = query + windows.length, len(tiles.queries) - 1
    span = Span(tile, base, 0, min(WIDEST, len(marks.distances) - base))
    if span.high <= 0 or bound <= 0:
        return
    catch_up(windows, tiles, span, query)
    own = terms(windows.table, query)
    for slot in range(span.high):
        later = base + slot
        squared = estimate(windows.table, own, np.uint64(later), tiles.covariances[tile, slot])
        if squared < bound * bound and math.isnan(marks.distances[later]):
            distance = math.sqrt(squared_distance(windows, later, query))
            if distance <= bound:
                marks.distances[later], marks.neighbours[later] = distance, query
