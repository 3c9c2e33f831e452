"""Sets statistics beside the extremes that they have had, as STAN does, on a stream.

The past is a dozen blocks, which double in length as the series ages. So the same evidence serves a
series of 50 points and one of a million, and one wild stretch spoils only one block.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from detectors._base import Integers, Singles
from detectors._extremes import larger
from detectors._jit import kernel, vector_kernel
from detectors._records import Record, array
from detectors.ensemble._settings import DetectorName

WIDTH = 32
# The highest so far; the highest but for the last two blocks; the third and the median block.
LIMITS = ("highest", "older", "third", "median")
HIGHEST, OLDER, THIRD, MEDIAN = range(len(LIMITS))
_LIMITS = len(LIMITS)
# The ratios to each limit, and then for each limit the largest and how far all go past it.
LARGEST_AT = _LIMITS * WIDTH
RATIOS = LARGEST_AT + 2 * _LIMITS
ABOVE, BELOW = range(2)
_BLOCKS, _SHORTEST_SPAN = 12, 4
# A range is at least this share of the usual width, so that a hard floor can be passed a little.
_LEAST_SHARE = np.float32(0.03)
_LARGEST_LOG = np.float32(8)
_ONE = np.float32(1).view(np.int32)


class Statistic(NamedTuple):
    """name: what an alarm says departed. length: of its window, in the past's own ticks."""

    detector: DetectorName | None
    name: str
    length: int


class Past(Record):
    """The values below are negated, so that both sides keep maxima."""

    tick: int
    count: int
    block_start: int
    block_length: int
    blocks: int
    statistics: Singles = array(WIDTH)  # NaN where there is none
    floors: Singles = array(WIDTH)  # the least range of each
    centres: Singles = array(WIDTH)
    pending: Singles = array(2, 2, WIDTH)  # the latest two spans, which are not the past yet
    limits: Singles = array(LIMITS, 2, WIDTH)  # infinite while unknown
    extremes: Singles = array(_BLOCKS + 1, 2, WIDTH)  # by block, the open one last


def spans_of(statistics: tuple[Statistic, ...]) -> Integers:
    """For each, the power of two of the ticks for which it is kept out of its own past."""
    assert len(statistics) == WIDTH
    return np.array([(max(each.length, _SHORTEST_SPAN) - 1).bit_length() for each in statistics])


def forget_statistics(past: Past, statistics: Integers) -> None:
    if past.count:
        past.pending[..., statistics] = past.extremes[..., statistics] = -math.inf
        past.limits[..., statistics] = math.inf


@vector_kernel
def squash(ratio: np.float32) -> np.float32:
    """About log2(1 + ratio), and odd. It reads the float's own bits, so that loops vectorise."""
    size = np.float32(np.float32(1) + abs(ratio))
    log = min(np.float32(size.view(np.int32) - _ONE) * np.float32(2.0**-23), _LARGEST_LOG)
    return log if ratio > 0 else -log if ratio < 0 else np.float32(0)


@kernel
def compare(past: Past, out: Singles) -> None:
    """Write how far each statistic lies from its centre, as a share of the way to each limit."""
    if not past.count:
        out[:RATIOS] = 0
        return
    for limit in range(_LIMITS):
        for s in range(np.uint64(WIDTH)):
            centre = past.centres[s]
            gap, high, low = (
                past.statistics[s] - centre,
                past.limits[limit, ABOVE, s],
                past.limits[limit, BELOW, s],
            )
            reach = high - centre if gap > 0 else low + centre
            width = past.limits[MEDIAN, ABOVE, s] + past.limits[MEDIAN, BELOW, s]
            reach = (reach if reach > 0 else np.float32(0)) + past.floors[s] + _LEAST_SHARE * width
            out[np.uint64(limit * WIDTH) + s] = squash(gap / reach)
        _pool(out[limit * WIDTH :], out[LARGEST_AT + 2 * limit :])


@vector_kernel
def _pool(ratios: Singles, out: Singles) -> None:
    """Whichever statistic departs, and to whichever side, these say so alike."""
    largest: Any = np.float32(0)
    excess: Any = np.float32(0)
    one: Any = np.float32(1)
    for s in range(np.uint64(WIDTH)):
        size: Any = abs(ratios[s])
        largest = larger(largest, size)
        # In whole numbers, so that the order of the sum does not matter.
        excess += np.floor(larger(size, one) * np.float32(256)) - np.float32(256)
    out[0], out[1] = largest, squash(excess / np.float32(256))


@kernel
def remember(past: Past, tick: int, spans: Integers, shortest: int, longest: int) -> None:
    """Take in the statistics. Blocks grow from `shortest` ticks to `longest`."""
    if not past.count or tick < past.tick:
        _start(past, tick, shortest)
    past.count += 1
    share = np.float32(min(max(2 / (past.count + 1), (tick - past.tick) / (4 * longest)), 1))
    for s in range(np.uint64(WIDTH)):
        value, centre = past.statistics[s], past.centres[s]
        high, low = past.pending[0, ABOVE, s], past.pending[0, BELOW, s]
        past.pending[0, ABOVE, s] = value if value > high else high
        past.pending[0, BELOW, s] = -value if -value > low else low
        high, low = past.limits[MEDIAN, ABOVE, s], -past.limits[MEDIAN, BELOW, s]
        inside = high if value > high else low if value < low else value
        past.centres[s] = centre + share * (inside - centre) if value == value else centre
    if tick ^ past.tick >= _SHORTEST_SPAN:
        _end_spans(past, tick ^ past.tick, spans)
    past.tick = tick
    if tick - past.block_start >= min(past.block_length, longest):
        _end_block(past, longest)


@kernel
def range_of(past: Past, limit: int, s: int) -> tuple[float, float]:
    """Infinite while it is not known."""
    if not past.count:
        return -math.inf, math.inf
    return -float(past.limits[limit, BELOW, s]), float(past.limits[limit, ABOVE, s])


@kernel
def _start(past: Past, tick: int, shortest: int) -> None:
    past.tick = past.block_start = tick
    if not past.count:
        past.block_length = shortest
        past.pending[:], past.extremes[:], past.limits[:] = -math.inf, -math.inf, math.inf


@kernel
def _end_spans(past: Past, changed: int, spans: Integers) -> None:
    for s in range(WIDTH):
        if changed >> spans[s]:
            for side in range(2):
                value = past.pending[1, side, s]
                past.pending[1, side, s] = past.pending[0, side, s]
                past.pending[0, side, s] = -math.inf
                past.extremes[_BLOCKS, side, s] = max(past.extremes[_BLOCKS, side, s], value)
                if past.limits[HIGHEST, side, s] == math.inf and value > -math.inf:
                    past.limits[:, side, s] = value
                past.limits[HIGHEST, side, s] = max(past.limits[HIGHEST, side, s], value)


@kernel
def _end_block(past: Past, longest: int) -> None:
    extremes = past.extremes
    if past.blocks == _BLOCKS:
        grows = past.block_length < longest
        past.block_length *= 2 if grows else 1
        past.blocks = _BLOCKS // 2 if grows else _BLOCKS - 1
        for block in range(past.blocks):
            first, second = (2 * block, 2 * block + 1) if grows else (block + 1, block + 1)
            for side in range(2):
                for s in range(WIDTH):
                    extremes[block, side, s] = max(
                        extremes[first, side, s], extremes[second, side, s]
                    )
        extremes[past.blocks : _BLOCKS] = -math.inf
    past.blocks, past.block_start = past.blocks + 1, past.tick
    ordered = np.empty(_BLOCKS, np.float32)
    for s in range(WIDTH):
        # Bits far below the width are dropped, so that snapshots compress.
        width = np.float64(extremes[_BLOCKS, ABOVE, s]) + np.float64(extremes[_BLOCKS, BELOW, s])
        grid = math.ldexp(1.0, math.frexp(width)[1] - 7) if 0 < width < math.inf else 0.0
        for side in range(2):
            value, extremes[_BLOCKS, side, s] = extremes[_BLOCKS, side, s], -math.inf
            extremes[past.blocks - 1, side, s] = np.rint(value / grid) * grid if grid else value
            _set_limits(past, side, s, ordered)
        low, high = range_of(past, MEDIAN, s)
        past.centres[s] = min(max(past.centres[s], low), high)


@kernel
def _set_limits(past: Past, side: int, s: int, ordered: Singles) -> None:
    """`ordered` is room to sort in, highest first."""
    count, older = 0, -math.inf
    for block in range(past.blocks):
        value = past.extremes[block, side, s]
        if value > -math.inf:
            if block < past.blocks - 2 or not count:
                older = max(older, value)
            at, count = count, count + 1
            while at and ordered[at - 1] < value:
                ordered[at], at = ordered[at - 1], at - 1
            ordered[at] = value
    if count:
        limits = past.limits[:, side, s]
        limits[HIGHEST], limits[OLDER] = ordered[0], older
        limits[THIRD], limits[MEDIAN] = ordered[min(2, count // 2)], ordered[count // 2]


@kernel
def log_ratio(first: float, second: float) -> float:
    """What `squash` turns into about log2(first / second)."""
    return (first - second) / min(first, second)


@kernel
def write(out: Singles, at: int, *ratios: float) -> int:
    """Write ratios from `at` on, to be squashed together, and return where they end."""
    for i in range(len(ratios)):
        out[at + i] = ratios[i]
    return at + len(ratios)


@kernel
def squash_all(ratios: Singles) -> None:
    for i in range(np.uint64(len(ratios))):
        ratios[i] = squash(ratios[i])
