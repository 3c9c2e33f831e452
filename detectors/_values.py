"""Turns what callers pass into finite arrays that kernels can trust."""

import numpy as np
from numpy.typing import ArrayLike

from detectors._base import Floats

# Values are clipped to this size, so that sums of their fourth powers stay finite.
LARGEST = 1e70
# Values closer than this share of their size differ only by rounding.
ROUNDING = 8 * float(np.finfo(np.float64).eps)


def as_floats(values: ArrayLike) -> Floats:
    """A contiguous array of floats. None, and whatever a mask hides, becomes NaN."""
    if isinstance(values, np.ma.MaskedArray):
        values = np.ma.filled(values.astype(np.float64), np.nan)
    return np.require(values, np.float64, ["C", "W", "E"])


def as_series(values: ArrayLike) -> Floats:
    """`as_floats`, in one row."""
    series = as_floats(values)
    if series.ndim > 1:
        raise ValueError(f"values must have one dimension, not the shape {series.shape}")
    return series.reshape(-1)


def is_tame(series: Floats) -> bool:
    """Whether there is nothing to fill or clip."""
    return not len(series) or bool(series.min() >= -LARGEST and series.max() <= LARGEST)


def bridge_gaps(values: ArrayLike) -> Floats:
    """For a whole series: draw a straight line across each run of missing values."""
    series = as_series(values)
    if is_tame(series):
        return series
    present = np.flatnonzero(np.isfinite(series))
    if not len(present):
        raise ValueError("every value is missing; give at least one number")
    known = series[present].clip(-LARGEST, LARGEST)
    bridged: Floats = np.interp(np.arange(len(series)), present, known)
    return bridged


def hold_gaps(series: Floats, past: Floats) -> Floats:
    """For a stream: repeat the last reading, and drop missing values that have none before them."""
    if is_tame(series):
        return series
    joined = np.concatenate((past[-1:], series))
    latest = np.maximum.accumulate(np.where(np.isfinite(joined), np.arange(len(joined)), -1))
    held: Floats = joined[latest[latest >= 0]].clip(-LARGEST, LARGEST)
    return held[len(past[-1:]) :]


def require_at_least(name: str, value: int, least: int) -> int:
    """Check a count that a caller chose."""
    if not isinstance(value, int | np.integer) or value < least:
        raise ValueError(f"{name} must be a whole number, {least} or more, not {value!r}")
    return int(value)


def require_positive(name: str, value: float) -> float:
    """Check an amount that a caller chose."""
    if not 0 < value < np.inf:
        raise ValueError(f"{name} must be a number above 0, not {value!r}")
    return float(value)
