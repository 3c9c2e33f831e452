"""A labelled series as standardised windows, split for cross-validation."""

from collections.abc import Iterator
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import ArrayLike

from detectors._base import Flags, Floats, Integers
from detectors._values import LARGEST, as_series
from detectors.evaluation._inputs import as_flags, has_both_classes


class Fold(NamedTuple):
    """The windows to train on and to test on, each known by its first point."""

    train: Integers
    test: slice


def labelled_windows(values: ArrayLike, labels: ArrayLike, length: int) -> tuple[Floats, Flags]:
    """Every window, and whether it holds an anomalous point. Missing values become the mean."""
    series, truth = as_series(values), as_flags(labels)
    if series.size != truth.size:
        raise ValueError(f"{series.size} values need as many labels, not {truth.size}")
    known = np.isfinite(series)
    if np.count_nonzero(known) < length:
        raise ValueError(f"a window of {length} needs at least as many values; shorten it")
    present = series[known].clip(-LARGEST, LARGEST)
    standard = np.zeros(series.size)
    standard[known] = (present - present.mean()) / (present.std() or 1.0)
    anomalous = np.convolve(truth, np.ones(length), mode="valid") > 0
    return sliding_window_view(standard, length), anomalous


def split(anomalous: Flags, length: int, count: int, *, normal_only: bool) -> Iterator[Fold]:
    """Unbroken test parts, each trained on the windows that share no point with it.

    A part with no anomaly, or nothing else, has no accuracy and is left out.
    """
    for start, end in pairwise(np.arange(count + 1) * anomalous.size // count):
        usable = ~anomalous if normal_only else np.ones_like(anomalous)
        usable[max(0, start - length + 1) : end + length - 1] = False
        if usable.any() and has_both_classes(anomalous[start:end]):
            yield Fold(np.flatnonzero(usable), slice(start, end))
