"""Compares a query with a tile: a run of candidates at fixed lags from it.

A tile's covariances roll on from the query it last served at O(1) a candidate for each step, or
are worked out afresh at O(length) a candidate, whichever is cheaper. So a search that skips most
queries pays for none of them, and one that skips none costs what STOMP does.

Indices in hot loops are unsigned: the check for negative ones would stop vectorisation.
"""

from typing import NamedTuple

import numpy as np

from detectors._base import Floats, Integers
from detectors._jit import kernel, vector_kernel
from detectors.profile._windows import (
    CHANGE,
    ENERGY,
    LEVEL,
    MEAN,
    RESTARTS,
    SCALE,
    SWING,
    Windows,
)

# All that a tile of this width touches fits in the first-level cache.
WIDEST = 512
NEVER = -(1 << 62)

_MOST_STEPS = 4096
_PLACE_BITS = WIDEST - 1


class Tiles(NamedTuple):
    """For each tile: covariances by candidate, the query it last served, steps since afresh."""

    covariances: Floats
    queries: Integers
    steps: Integers


class Span(NamedTuple):
    """Slot k of `tile` faces the window `base + k`. Slots from `low` to `high` are in use."""

    tile: int
    base: int
    low: int
    high: int


def make_tiles(count: int) -> Tiles:
    """Tiles that have served no query."""
    return Tiles(np.zeros((count, WIDEST)), np.full(count, NEVER), np.zeros(count, np.int64))


@kernel
def catch_up(windows: Windows, tiles: Tiles, span: Span, query: int) -> None:
    """Bring a tile's covariances to `query`."""
    table, tile = windows.table, span.tile
    steps = query - tiles.queries[tile]
    tiles.queries[tile] = query
    if (
        not 0 < steps <= max(1, windows.length // 3)
        or tiles.steps[tile] > _MOST_STEPS
        or _restarts_between(table, query - steps, query)
    ):
        tiles.steps[tile] = 0
        _work_out(windows, tiles.covariances, span, query)
        return
    tiles.steps[tile] += steps
    for back in range(steps - 1, -1, -1):
        base = span.base - back
        _roll(table, tiles.covariances, Span(tile, base, max(0, -base), span.high), query - back)
    if _restarts_between(table, span.base + span.low - steps, span.base + span.high - 1):
        for slot in range(span.low, span.high):
            if _restarts_between(table, span.base + slot - steps, span.base + slot):
                _work_out(windows, tiles.covariances, Span(tile, span.base, slot, slot + 1), query)


@kernel
def _restarts_between(table: Floats, after: int, last: int) -> bool:
    return after < 0 or bool(table[RESTARTS, after] != table[RESTARTS, last])


@vector_kernel
def _roll(table: Floats, covariances: Floats, span: Span, query: int) -> None:
    change, swing = table[CHANGE, query], table[SWING, query]
    tile, slot, first = np.uint64(span.tile), np.uint64(span.low), np.uint64(span.base + span.low)
    for k in range(np.uint64(max(0, span.high - span.low))):
        other = first + k
        covariances[tile, slot + k] += change * table[SWING, other] + swing * table[CHANGE, other]


@vector_kernel
def _work_out(windows: Windows, covariances: Floats, span: Span, query: int) -> None:
    """Takes four of the query's values in each pass, which quarters the loads and stores."""
    values, length = windows.values, windows.length
    first = span.base + span.low
    sums = covariances[span.tile, span.low : span.high]
    means, mean = windows.table[MEAN, first:], windows.table[MEAN, query]
    sums[:] = 0.0
    for at in range(0, length - 3, 4):
        a, b = values[query + at] - mean, values[query + at + 1] - mean
        c, d = values[query + at + 2] - mean, values[query + at + 3] - mean
        others = values[first + at :]
        for k in range(len(sums)):
            sums[k] += (
                a * (others[k] - means[k])
                + b * (others[k + 1] - means[k])
                + c * (others[k + 2] - means[k])
                + d * (others[k + 3] - means[k])
            )
    for at in range(length - length % 4, length):
        a, others = values[query + at] - mean, values[first + at :]
        for k in range(len(sums)):
            sums[k] += a * (others[k] - means[k])


@vector_kernel
def estimate(
    table: Floats, query: tuple[float, float, float], other: np.uint64, covariance: float
) -> float:
    """A squared distance, good to about ten digits of the windows' energy."""
    scale, energy, level = query
    cross = 2 * scale * table[SCALE, other] * covariance
    return float(abs(energy + table[ENERGY, other] - cross + (level - table[LEVEL, other]) ** 2))


@kernel
def terms(table: Floats, query: int) -> tuple[float, float, float]:
    """What `estimate` needs of the query."""
    return table[SCALE, query], table[ENERGY, query], table[LEVEL, query]


@kernel
def closest(windows: Windows, tiles: Tiles, span: Span, query: int) -> tuple[float, int]:
    """The least `estimate` in a tile and its window, the later one in a tie."""
    table = windows.table
    change = swing = 0.0
    if _take_plain_steps(table, tiles.queries, tiles.steps, span, query, 1):
        change, swing = table[CHANGE, query], table[SWING, query]
    else:
        catch_up(windows, tiles, span, query)
    return _roll_and_compare(table, tiles.covariances, span, terms(table, query), change, swing)


@kernel
def improve(
    windows: Windows, tiles: Tiles, span: Span, query: int, estimates: Floats, neighbours: Integers
) -> None:
    """Lower `estimates` by `closest`, for a run of queries of which `span` faces the first."""
    table, covariances = windows.table, tiles.covariances
    is_plain = _take_plain_steps(table, tiles.queries, tiles.steps, span, query, len(estimates))
    for k in range(len(estimates)):
        at, now = query + k, Span(span.tile, span.base + k, max(0, span.low - k), span.high)
        if is_plain:
            change, swing = table[CHANGE, at], table[SWING, at]
            least, other = _roll_and_compare(
                table, covariances, now, terms(table, at), change, swing
            )
        elif now.low < now.high:
            least, other = closest(windows, tiles, now, at)
        else:
            continue
        if least < estimates[k]:
            estimates[k], neighbours[k] = least, other


@kernel
def _take_plain_steps(
    table: Floats, queries: Integers, steps: Integers, span: Span, query: int, count: int
) -> bool:
    """Book `count` queries from `query` on if each needs just one roll, which the caller makes."""
    if (
        queries[span.tile] != query - 1
        or steps[span.tile] + count - 1 > _MOST_STEPS
        or _restarts_between(table, query - 1, query + count - 1)
        or _restarts_between(table, span.base - 1, span.base + span.high + count - 2)
    ):
        return False
    queries[span.tile] += count
    steps[span.tile] += count
    return True


@vector_kernel
def _roll_and_compare(
    table: Floats,
    covariances: Floats,
    span: Span,
    query: tuple[float, float, float],
    change: float,
    swing: float,
) -> tuple[float, int]:
    """An arg-min is not vectorised, but an integer minimum is. Positive floats order as their bits
    do, so with the slot in the lowest bits one minimum finds both the distance and its place.
    """
    tile, slot, first = np.uint64(span.tile), np.uint64(span.low), np.uint64(span.base + span.low)
    least = np.float64(np.inf).view(np.int64)
    for k in range(np.uint64(span.high - span.low)):
        other = first + k
        covariance = covariances[tile, slot + k]
        covariance += change * table[SWING, other] + swing * table[CHANGE, other]
        covariances[tile, slot + k] = covariance
        squared = np.float64(estimate(table, query, other, covariance))
        least = min(least, (squared.view(np.int64) | _PLACE_BITS) ^ np.int64(k))
    place = int(~least & _PLACE_BITS)
    return float(np.int64(least).view(np.float64)), span.base + span.low + place
