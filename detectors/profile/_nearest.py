"""DAMP's backward search for one query, with no state and no allocation."""

import math

import numpy as np

from detectors._base import Floats, Singles
from detectors._jit import vector_kernel


@vector_kernel
def nearest_before(
    values: Floats | Singles, window: int, bound: float, normalise: bool, hint: int
) -> tuple[float, int]:
    """The distance from the last `window` finite values to an earlier window, and where it starts.

    Tries the window at `hint` (or -1 for none), then stretches that double backwards, and stops
    once a distance is at most `bound`. A result above `bound` is the nearest neighbour. With no
    earlier window it is (inf, -1). Each candidate costs O(window).
    """
    query = values[len(values) - window :]
    end = len(values) - 2 * window + 1
    best, position = math.inf, -1
    if 0 <= hint < end:
        best, position = _squared_distance(query, values, hint, normalise), hint
    stretch = 16
    while end > 0 and math.sqrt(best) > bound:
        for start in range(end - 1, max(end - stretch, 0) - 1, -1):
            squared = _squared_distance(query, values, start, normalise)
            if squared < best:
                best, position = squared, start
        end -= stretch
        stretch *= 2
    return math.sqrt(best), position


@vector_kernel
def _squared_distance(
    query: Floats | Singles, values: Floats | Singles, start: int, normalise: bool
) -> float:
    count, at = np.uint64(len(query)), np.uint64(start)
    if not normalise:
        total = 0.0
        for i in range(count):
            total += (np.float64(query[i]) - np.float64(values[at + i])) ** 2
        return total
    sum_a = sum_b = aa = bb = ab = 0.0
    for i in range(count):
        a = np.float64(query[i]) - np.float64(query[0])
        b = np.float64(values[at + i]) - np.float64(values[at])
        sum_a, sum_b, aa, bb, ab = sum_a + a, sum_b + b, aa + a * a, bb + b * b, ab + a * b
    size = float(count)
    aa, bb, ab = aa - sum_a * sum_a / size, bb - sum_b * sum_b / size, ab - sum_a * sum_b / size
    if aa <= 0 or bb <= 0:
        return 0.0 if aa <= 0 and bb <= 0 else size
    return max(0.0, 2 * size * (1 - ab / math.sqrt(aa * bb)))
