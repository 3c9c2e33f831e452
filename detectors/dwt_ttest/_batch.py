"""DWTt-test as published. A point's score depends on the whole series, later points included."""

import math

import numpy as np
from numpy.typing import ArrayLike

from detectors._base import Floats, Integers
from detectors._jit import kernel, vector_kernel
from detectors._values import ROUNDING, bridge_gaps, require_at_least


def dwt_ttest(
    values: ArrayLike, window: int = 16, levels: int = 4, significance: float = 0.05
) -> Floats:
    """Count for each point the windows over it, at every level, whose mean fails a t-test.

    window: coefficients in a window at the coarsest level; each finer level adds as many again.
    levels: how many times the series is halved.
    significance: the two-tailed p-value below which a window is an outlier.
    """
    from scipy.special import stdtrit  # Slow to import, and the service has no use for it.

    series = bridge_gaps(values)
    window, levels = require_at_least("window", window, 1), require_at_least("levels", levels, 1)
    if not 0 < significance < 1:
        raise ValueError(f"significance must lie between 0 and 1, not {significance}")
    if len(series) <= window << levels:
        raise ValueError(
            f"{levels} levels and a window of {window} need more than {window << levels} points, "
            f"not {len(series)}; give more points, or fewer levels"
        )
    size = 1 << (len(series) - 1).bit_length()
    depths = np.arange(levels + 1)
    widths = window * (levels + 1 - depths)
    critical = -stdtrit((size >> depths) - widths, significance / 2)
    scores = np.zeros(size)
    padded = np.empty(size)
    if _standardise_and_pad(series, padded):
        _vote_at_every_level(padded, widths, critical, scores)
    return scores[: len(series)]


@vector_kernel
def _spread(values: Floats) -> tuple[float, float]:
    """The mean, and the sum of squares about it."""
    first, total, squares = values[0], 0.0, 0.0
    for i in range(len(values)):
        total += values[i]
    mean = total / len(values)
    constant = True
    for i in range(len(values)):
        squares += (values[i] - mean) ** 2
        constant &= values[i] == first
    return mean, 0.0 if constant else squares


@kernel
def _standardise_and_pad(series: Floats, out: Floats) -> bool:
    """Fill `out`, repeating the last stretch to reach its end. False if the series is constant."""
    mean, squares = _spread(series)
    deviation = math.sqrt(squares / len(series))
    if deviation <= ROUNDING * abs(mean):
        return False
    scale = 1 / deviation
    for i in range(len(series)):
        out[i] = (series[i] - mean) * scale
    padding, last = out[len(series) :], series[2 * len(series) - len(out) :]
    for i in range(len(padding)):
        padding[i] = (last[i] - mean) * scale
    return True


@kernel
def _vote_at_every_level(
    coarse: Floats, widths: Integers, critical: Floats, scores: Floats
) -> None:
    """Overwrites `coarse`. Votes are first noted as changes in `scores`, then summed."""
    sums = np.empty(len(coarse))
    detail = np.empty(len(coarse) // 2)
    _vote(coarse, int(widths[0]), critical[0], 0, sums, scores)
    for level in range(1, len(widths)):
        half = len(coarse) // 2
        for i in range(half):
            detail[i] = coarse[2 * i] - coarse[2 * i + 1]
            sums[i] = coarse[2 * i] + coarse[2 * i + 1]
        coarse = coarse[:half]
        for i in range(half):
            coarse[i] = sums[i]
        _vote(detail[:half], int(widths[level]), critical[level], level, sums, scores)
        _vote(coarse, int(widths[level]), critical[level], level, sums, scores)
    total = 0
    for i in range(len(scores)):
        total += int(scores[i])
        scores[i] = total


@kernel
def _vote(
    coefficients: Floats, width: int, critical: float, level: int, sums: Floats, changes: Floats
) -> None:
    """Test each window. A t statistic has no unit, so plain sums serve for scaled means."""
    sums = sums[: len(coefficients) - width + 1]
    total = 0.0
    for i in range(width):
        total += coefficients[i]
    sums[0] = total
    entering = coefficients[width:]
    for i in range(len(entering)):
        total += entering[i] - coefficients[i]
        sums[i + 1] = total
    deviation = math.sqrt(_spread(sums)[1] / (len(sums) - 1))
    # Sums that differ only by rounding, as on a ramp's details, hold no outlier.
    if deviation <= 1e-9 * (width << level):
        return
    limit = critical * deviation
    for i in range(len(sums)):
        if abs(sums[i]) > limit:
            changes[i << level] += 1
            if (i + width) << level < len(changes):
                changes[(i + width) << level] -= 1
