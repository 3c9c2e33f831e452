"""Searches for left neighbours. A window's neighbour ends before the window begins."""

import math

from detectors._base import Floats, Integers
from detectors._jit import kernel
from detectors.profile._tiles import WIDEST, Span, Tiles, closest, improve
from detectors.profile._windows import Windows, squared_distance

ALL_LAGS = 1 << 60

# Going backwards, tiles double from this width until they are the widest.
_NARROWEST = 64
_DOUBLINGS = 3
_QUERIES_A_PASS = 128


def count_tiles(lags: int) -> int:
    """How many tiles are sure to cover so many lags."""
    return _DOUBLINGS + lags // WIDEST + 1


@kernel
def _tile_behind(query: int, tile: int, length: int, lags: int) -> Span:
    """The candidates of one tile, among the `lags` nearest in time. Empty past the last tile."""
    doubled = min(tile, _DOUBLINGS)
    passed = _NARROWEST * ((1 << doubled) - 1) + WIDEST * (tile - doubled)
    width = min(_NARROWEST << doubled, lags - passed)
    base = query - length - passed - width + 1
    return Span(tile, base, max(0, -base), width)


@kernel
def search_back(
    windows: Windows, tiles: Tiles, query: int, lags: int, bound: float, hint: int
) -> tuple[float, int]:
    """DAMP's backward search: a distance and its window, the nearest if it is above `bound`.

    `lags` must be the same for every query that `tiles` serve. `hint` is tried first.
    With no candidate the result is (inf, -1).
    """
    best, neighbour = math.inf, -1
    if hint >= 0 and 0 <= query - windows.length - hint < lags:
        best, neighbour = squared_distance(windows, query, hint), hint
    tile = 0
    while math.sqrt(best) > bound:
        span = _tile_behind(query, tile, windows.length, lags)
        if span.low >= span.high:
            break
        estimated, other = closest(windows, tiles, span, query)
        if estimated < best:
            squared = squared_distance(windows, query, other)
            if squared < best:
                best, neighbour = squared, other
        tile += 1
    return math.sqrt(best), neighbour


@kernel
def match_under_bound(
    windows: Windows,
    tiles: Tiles,
    start: int,
    lags: int,
    bound: float,
    last: int,
    distances: Floats,
    neighbours: Integers,
) -> None:
    """Streaming DAMP for the queries from `start` on. `last` is the neighbour before them."""
    for k in range(len(distances)):
        distances[k], last = search_back(windows, tiles, start + k, lags, bound, last + 1)
        neighbours[k] = last


@kernel
def match_exactly(
    windows: Windows, tiles: Tiles, start: int, lags: int, distances: Floats, neighbours: Integers
) -> None:
    """The left profile of the queries from `start` on. A tile serves many while it is in cache."""
    distances[:], neighbours[:] = math.inf, -1
    for first in range(0, len(distances), _QUERIES_A_PASS):
        last = first + _QUERIES_A_PASS
        for tile in range(len(tiles.queries)):
            query = start + first
            span = _tile_behind(query, tile, windows.length, lags)
            improve(windows, tiles, span, query, distances[first:last], neighbours[first:last])
    for k in range(len(distances)):
        if neighbours[k] >= 0:
            distances[k] = math.sqrt(squared_distance(windows, start + k, neighbours[k]))
