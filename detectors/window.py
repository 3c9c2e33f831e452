"""Finds the length of a series' pattern from its autocorrelation."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from detectors._base import Floats, Integers
from detectors._values import ROUNDING, bridge_gaps, require_at_least

__all__ = ["Period", "autocorrelation", "find_period", "find_window"]

_SHORTEST_WINDOW = 10
_LONGEST_WINDOWS = (999, 1999)
_WINDOW_WITHOUT_PEAK = 100

_SHORTEST_PERIOD = 4
_LEAST_STRENGTH = 0.2
_LEAST_STANDARD_ERRORS = 4.0
# A multiple of the period can peak a little higher than the period itself.
_NEARLY_AS_HIGH = 0.85


class Period(NamedTuple):
    """The series repeats every `length` points, with `strength` as its autocorrelation there."""

    length: int
    strength: float


def autocorrelation(values: ArrayLike, max_lag: int) -> Floats:
    """The usual biased estimate at lags 0 to `max_lag`. A constant series gives zeros."""
    series = bridge_gaps(values)
    size = 1 << require_at_least("max_lag", max_lag, 0).bit_length()
    result = np.zeros(max_lag + 1)
    if not len(series):
        return result
    # Many short transforms stay in the cache. Each block meets only itself and the next one.
    mean, (whole, rest) = series.mean(), divmod(len(series), size)
    blocks = np.zeros((whole + 1, 2 * size))
    np.subtract(series[: whole * size].reshape(whole, size), mean, out=blocks[:whole, :size])
    blocks[whole, :rest] = series[whole * size :] - mean
    spectra = np.fft.rfft(blocks).T
    across = np.vecdot(spectra[:, :-1], spectra[:, 1:])
    across[1::2] *= -1
    sums = np.fft.irfft(np.vecdot(spectra, spectra) + across)[: max_lag + 1]
    if sums[0] > len(series) * (ROUNDING * mean) ** 2:
        result[: len(series)] = sums[: len(series)] / sums[0]
    return result


def find_window(values: ArrayLike) -> int:
    """STAN's window: the highest autocorrelation peak at lags 10 to 999, failing that to 1999.

    There is always an answer, even for noise. With no peak it is 100, or a quarter of the series
    if that is less. Use `find_period` to learn whether the series repeats at all.
    """
    series = bridge_gaps(values)
    for longest in _LONGEST_WINDOWS:
        correlations = autocorrelation(series, min(longest, len(series) // 2) + 1)
        peaks = _find_peaks(correlations, _SHORTEST_WINDOW)
        if len(peaks):
            return int(peaks[correlations[peaks].argmax()])
    return max(_SHORTEST_PERIOD, min(_WINDOW_WITHOUT_PEAK, len(series) // 4))


def find_period(values: ArrayLike, longest: int = 4096) -> Period | None:
    """The shortest clear repeat seen at least three times, or None. Bears trends and outliers."""
    series = bridge_gaps(values)
    longest = min(require_at_least("longest", longest, _SHORTEST_PERIOD), len(series) // 3)
    if longest < _SHORTEST_PERIOD:
        return None
    correlations = autocorrelation(_level(series), longest + 1)
    peaks = _find_peaks(correlations, _SHORTEST_PERIOD)
    peaks = peaks[_stand_out(correlations, peaks, len(series))]
    if not len(peaks):
        return None
    highest = int(peaks[correlations[peaks].argmax()])
    length = _fundamental(correlations, peaks, highest)
    return Period(length, float(correlations[length]))


def _find_peaks(correlations: Floats, shortest: int) -> Integers:
    inner = correlations[1:-1]
    peaks = np.flatnonzero((inner > correlations[:-2]) & (inner >= correlations[2:])) + 1
    return peaks[peaks >= shortest]


def _level(series: Floats) -> Floats:
    """Clip outliers and take out the straight-line trend."""
    low, high = np.quantile(series, (0.005, 0.995))
    margin = (high - low) / 4
    clipped = series.clip(low - margin, high + margin) if margin else series
    steps = np.arange(len(series)) - (len(series) - 1) / 2
    centred = clipped - clipped.mean()
    rest: Floats = centred - steps * ((steps * centred).sum() / (steps * steps).sum())
    is_rounding = np.abs(rest).max() <= ROUNDING * np.abs(clipped).max()
    return np.zeros(len(series)) if is_rounding else rest


def _stand_out(correlations: Floats, peaks: Integers, count: int) -> NDArray[np.bool_]:
    """Which peaks rise further above zero and above the trough before them than chance allows."""
    heights = correlations[peaks]
    rises = heights - np.minimum.accumulate(correlations)[peaks]
    # Bartlett's standard error, from the lags before the first zero: a wandering series has
    # few independent stretches, so its chance peaks are high.
    memory = correlations[: int(np.argmax(correlations <= 0)) or len(correlations)]
    error = np.sqrt((1 + 2 * np.square(memory[1:]).sum()) / count)
    by_chance = min(_LEAST_STANDARD_ERRORS * error, 0.6)
    clear: NDArray[np.bool_] = np.minimum(heights, rises) >= _LEAST_STRENGTH
    return clear & ((heights >= by_chance) | (rises >= 2 * by_chance))


def _fundamental(correlations: Floats, peaks: Integers, highest: int) -> int:
    """The shortest lag that divides `highest` and peaks nearly as high."""
    strong = peaks[correlations[peaks] >= _NEARLY_AS_HIGH * correlations[highest]]
    for parts in range(highest // int(strong[0]) + 1, 1, -1):
        near = strong[np.abs(strong - highest / parts) <= max(0.5, 0.02 * highest / parts)]
        if len(near):
            return int(near[correlations[near].argmax()])
    return highest
