"""A series with what every distance needs to know about each of its windows.

Both kinds of squared distance between windows i and j have one form:

    ENERGY[i] + ENERGY[j] - 2 * covariance * SCALE[i] * SCALE[j] + (LEVEL[i] - LEVEL[j]) ** 2

where covariance is the dot product of the centred windows. From (i - 1, j - 1) to (i, j) it grows
by CHANGE[i] * SWING[j] + CHANGE[j] * SWING[i]. A flat window z-normalises to zeros, so it is 0
from another flat window and the root of the length from any other.
"""

import math
from typing import NamedTuple

import numpy as np

from detectors._base import Floats
from detectors._jit import kernel, vector_kernel
from detectors._values import ROUNDING

SHORTEST_WINDOW = 3

# RESTARTS counts the windows so far at which running sums must be worked out afresh.
MEAN, SQUARES, PEAK, RESTARTS, CHANGE, SWING, SCALE, ENERGY, LEVEL = range(9)
TABLE_ROWS = 9

# A running sum keeps the rounding error of the largest terms that ever passed through it.
_TOO_FAR_BELOW_PEAK = 1e-6


class Windows(NamedTuple):
    """`table` has a column for the window that starts at each of `values`."""

    values: Floats
    table: Floats
    length: int
    normalise: bool


def describe(values: Floats, length: int, normalise: bool, table: Floats | None = None) -> Windows:
    """Describe every window of finite `values`, in `table` if there is one to use again."""
    table = np.empty((TABLE_ROWS, len(values))) if table is None else table
    windows = Windows(values, table, length, normalise)
    fill_table(windows, 0, len(values) - length + 1)
    return windows


@kernel
def fill_table(windows: Windows, start: int, stop: int) -> None:
    """Describe the windows from `start` to `stop`, going on from the one before."""
    values, table, length, normalise = windows
    root = math.sqrt(length)
    mean = squares = change = swing = restarts = 0.0
    peak = math.inf
    if start:
        mean, squares = table[MEAN, start - 1], table[SQUARES, start - 1]
        peak, restarts = table[PEAK, start - 1], table[RESTARTS, start - 1]
    next_refresh = start + -start % length
    for i in range(start, stop):
        if i:
            leaving, entering, before = values[i - 1], values[i + length - 1], mean
            mean += (entering - leaving) / length
            change, swing = (entering - leaving) / 2, (entering - mean) + (leaving - before)
            squares += 2 * change * swing
        must_restart = squares < _TOO_FAR_BELOW_PEAK * peak
        if must_restart or i == next_refresh:
            mean, squares = _moments(values, i, length)
            next_refresh = i + length - i % length
        peak = squares if must_restart else max(peak, squares)
        restarts += must_restart
        table[MEAN, i], table[SQUARES, i], table[PEAK, i] = mean, squares, peak
        table[RESTARTS, i], table[CHANGE, i], table[SWING, i] = restarts, change, swing
        if not normalise:
            table[SCALE, i], table[ENERGY, i], table[LEVEL, i] = 1.0, squares, root * mean
        elif is_flat(squares, mean, length):
            table[SCALE, i] = table[ENERGY, i] = table[LEVEL, i] = 0.0
        else:
            table[SCALE, i], table[ENERGY, i] = root / math.sqrt(squares), length
            table[LEVEL, i] = 0.0


@kernel
def is_flat(squares: float, level: float, length: int) -> bool:
    """Whether a window with this sum of squares about its mean varies only by rounding."""
    return squares <= length * (ROUNDING * level) ** 2 + 1e-280


@vector_kernel
def _moments(values: Floats, start: int, length: int) -> tuple[float, float]:
    window = values[start : start + length]
    total = squares = 0.0
    for i in range(length):
        total += window[i] - window[0]
    mean = window[0] + total / length
    for i in range(length):
        squares += (window[i] - mean) ** 2
    return mean, squares


@vector_kernel
def squared_distance(windows: Windows, first: int, second: int) -> float:
    """Worked out from the values themselves, so it carries no error of any running sum."""
    values, table, length, normalise = windows
    shift_a, shift_b = (table[MEAN, first], table[MEAN, second]) if normalise else (0.0, 0.0)
    scale_a, scale_b = table[SCALE, first], table[SCALE, second]
    a, b = np.uint64(first), np.uint64(second)
    total = 0.0
    for i in range(np.uint64(length)):
        total += ((values[a + i] - shift_a) * scale_a - (values[b + i] - shift_b) * scale_b) ** 2
    return total
