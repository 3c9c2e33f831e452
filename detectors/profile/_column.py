"""A column of MADRID's table: one position's left distance at every length, in a single pass."""

import math

import numpy as np

from detectors._base import Floats, Integers
from detectors._extremes import larger
from detectors._jit import kernel, vector_kernel
from detectors.profile._tiles import WIDEST
from detectors.profile._windows import is_flat

# A flat window is as far from a shaped one as two shapes with a correlation of one half.
_FLAT_AGAINST_SHAPED = 0.5**2


def scores_from(closeness: Floats) -> Floats:
    """Turn what `compare_lengths` found into distances over the root of the length."""
    correlations = np.sign(closeness) * np.sqrt(np.abs(closeness))
    scores: Floats = np.sqrt(2 * (1 - correlations).clip(0, 2))
    return scores


@kernel
def compare_lengths(
    values: Floats, query: int, lengths: Integers, start: int, stop: int, closeness: Floats
) -> None:
    """Raise `closeness`, the best signed squared correlation at each of the rising `lengths`, by
    the candidates from `start` to `stop`. Each length extends the sums of the one before.
    """
    sums = np.empty((3, WIDEST))
    for first in range(start, stop, WIDEST):
        sums[:] = 0.0
        total = squares = 0.0
        done = 0
        for row, length in enumerate(lengths):
            count = min(WIDEST, stop - first, query - length - first + 1)
            if count <= 0:
                break
            for at in range(done, length):
                value = values[query + at] - values[query]
                total, squares = total + value, squares + value * value
                _extend(values, first, at, count, value, sums)
            done, spread = length, squares - total * total / length
            scale = 0.0 if is_flat(spread, values[query], length) else 1 / math.sqrt(spread)
            best = _closest(values, first, count, length, total / length, scale, sums)
            closeness[row] = max(closeness[row], best)


@vector_kernel
def _extend(values: Floats, first: int, at: int, count: int, value: float, sums: Floats) -> None:
    """Windows are taken relative to their first value, so that a large offset costs no digits."""
    origin, offset = np.uint64(first), np.uint64(first + at)
    for k in range(np.uint64(count)):
        other = values[offset + k] - values[origin + k]
        sums[0, k] += other
        sums[1, k] += other * other
        sums[2, k] += other * value


@vector_kernel
def _closest(
    values: Floats, first: int, count: int, length: int, mean: float, scale: float, sums: Floats
) -> float:
    best, origin = -1.0, np.uint64(first)
    against_flat = _FLAT_AGAINST_SHAPED if scale else 1.0
    for k in range(np.uint64(count)):
        spread = sums[1, k] - sums[0, k] * sums[0, k] / length
        product = (sums[2, k] - sums[0, k] * mean) * scale
        shaped = product * abs(product) / spread if scale else _FLAT_AGAINST_SHAPED
        best = larger(best, against_flat if is_flat(spread, values[origin + k], length) else shaped)
    return best
