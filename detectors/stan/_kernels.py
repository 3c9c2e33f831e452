"""The eight statistics of a window."""

import math

import numpy as np

from detectors._base import Floats, Singles
from detectors._extremes import larger, smaller
from detectors._jit import inlined, kernel, vector_kernel
from detectors._values import ROUNDING


@kernel
def summarise_window(window: Floats | Singles, out: Floats | Singles) -> None:
    """Write the statistics of four or more finite values to `out`, in the order of STATISTICS.

    The sums are taken in order, so every process gets the same bits.
    """
    _summarise(window, out)


@inlined
def _summarise(window: Floats | Singles, out: Floats | Singles) -> None:
    count = len(window) - 1
    mean = (np.float64(window[count]) - np.float64(window[0])) / count
    low = high = float(mean)
    second = third = fourth = 0.0
    for i in range(count):
        step = np.float64(window[i + 1]) - np.float64(window[i])
        low, high = smaller(low, step), larger(high, step)
        centred = step - mean
        square = centred * centred
        second += square
        third += square * centred
        fourth += square * square
    variance = second / count
    rounding = ROUNDING * max(abs(window[0]), abs(window[count]))
    varies = variance > rounding * rounding and variance * variance > 0
    out[0], out[1], out[2], out[3] = mean, math.sqrt(variance), low, high
    out[4] = third / second / math.sqrt(variance) if varies else 0.0
    out[5] = fourth / second / variance - 3 if varies else 0.0
    out[6] = _count_turns(window)
    out[7] = _roughest_triple(window)


@vector_kernel
def _count_turns(window: Floats | Singles) -> int:
    """Changes of direction, with flat as a third direction."""
    turns = 0
    for i in range(len(window) - 2):
        a, b, c = window[i], window[i + 1], window[i + 2]
        turns += ((b > a) != (c > b)) | ((b < a) != (c < b))
    return turns


@kernel
def _roughest_triple(window: Floats | Singles) -> float:
    """The largest deviation of three steps in a row."""
    most = 0.0
    for i in range(len(window) - 3):
        a = np.float64(window[i + 1]) - np.float64(window[i])
        b = np.float64(window[i + 2]) - np.float64(window[i + 1])
        c = np.float64(window[i + 3]) - np.float64(window[i + 2])
        most = larger(most, (a - b) ** 2 + (b - c) ** 2 + (c - a) ** 2)
    return math.sqrt(most) / 3


@vector_kernel
def summarise_windows(values: Floats, span: int, stride: int, out: Floats) -> None:
    """Fill each row of `out` from `span` values, moving on by `stride`."""
    for row in range(len(out)):
        _summarise(values[row * stride : row * stride + span], out[row])
