"""Checked labels, scores and alarm positions, and the spans that labels form."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from detectors._base import Flags, Floats, Integers
from detectors._values import as_floats


class Spans(NamedTuple):
    """Disjoint stretches in order, with both ends included."""

    starts: Integers
    ends: Integers

    @property
    def lengths(self) -> Integers:
        return self.ends - self.starts + 1

    def joined(self, gap: int) -> "Spans":
        """Join spans that start within `gap` points of the end of the one before."""
        if not self.starts.size:
            return self
        apart = self.starts[1:] - self.ends[:-1] > gap
        return Spans(self.starts[np.r_[True, apart]], self.ends[np.r_[apart, True]])


def spans_of(flags: Flags) -> Spans:
    edges = np.flatnonzero(np.diff(flags, prepend=False, append=False))
    return Spans(edges[::2], edges[1::2] - 1)


def as_flags(flags: ArrayLike, name: str = "labels") -> Flags:
    array = np.asarray(flags)
    if array.ndim != 1 or not (array.dtype == bool or np.isin(array, (0, 1)).all()):
        raise ValueError(f"{name} must be one row of 0 and 1, or of booleans")
    return array.astype(bool, copy=False)


def labelled_flags(labels: ArrayLike, flagged: ArrayLike) -> tuple[Flags, Flags]:
    truth, flags = as_flags(labels), as_flags(flagged, "flagged")
    if flags.shape != truth.shape:
        raise ValueError(f"{truth.size} labels need as many flags, not {flags.size}")
    return truth, flags


def labelled_scores(labels: ArrayLike, scores: ArrayLike) -> tuple[Flags, Floats]:
    truth, array = as_flags(labels), as_floats(scores)
    if array.shape != truth.shape:
        raise ValueError(f"{truth.size} labels need one row of as many scores, not {array.shape}")
    return truth, np.where(np.isnan(array), -np.inf, array)


def as_positions(alarms: ArrayLike, points: int) -> Integers:
    """Alarm positions, sorted."""
    array = np.asarray(alarms)
    whole = array.size == 0 or np.issubdtype(array.dtype, np.integer)
    if array.ndim != 1 or not whole or ((array < 0) | (array >= points)).any():
        raise ValueError(f"alarms must be a list of positions from 0 to {points - 1}")
    return np.sort(array.astype(np.int64))


def has_both_classes(truth: Flags) -> bool:
    return bool(truth.any() and not truth.all())
