"""Models that learn from a set of windows, in any order."""

from typing import Protocol, Self

import numpy as np
from numpy.typing import ArrayLike

from detectors._base import Floats
from detectors.stan import summarise

_DISTANCES_AT_ONCE = 1 << 22
_LEAST_RANGE = 1e-9


class WindowModel(Protocol):
    """Anything with these two methods can be sampled for. Each row of `windows` is one window.

    It is trained on normal windows only, unless it has an attribute `unsupervised` that is true.
    """

    def fit(self, windows: Floats, /) -> object:
        """Learn from the windows."""

    def score(self, windows: Floats, /) -> ArrayLike:
        """One score for each window. Higher is stranger."""


class NearestNeighbourModel:
    """Scores a window by its Euclidean distance to the closest training window."""

    def fit(self, windows: Floats, /) -> Self:
        self._centre = windows.mean(axis=0)
        self._known = windows - self._centre
        self._half_squares = np.vecdot(self._known, self._known) / 2
        return self

    def score(self, windows: Floats, /) -> Floats:
        centred = windows - self._centre
        rows = max(1, _DISTANCES_AT_ONCE // len(self._known))
        nearest = np.empty(len(centred), dtype=np.int64)
        for at in range(0, len(centred), rows):
            closeness = centred[at : at + rows] @ self._known.T
            closeness -= self._half_squares
            nearest[at : at + rows] = closeness.argmax(axis=1)
        distances: Floats = np.linalg.norm(centred - self._known[nearest], axis=1)
        return distances


class StanModel:
    """Scores a window by the STAN statistic that lies furthest out in its training range.

    A score is 0 at the middle of the range and 1 at either end.
    """

    def fit(self, windows: Floats, /) -> Self:
        statistics = summarise(windows)
        low, high = statistics.min(axis=0), statistics.max(axis=0)
        self._middle = (low + high) / 2
        self._reach = np.maximum(high - low, _LEAST_RANGE) / 2
        return self

    def score(self, windows: Floats, /) -> Floats:
        scores: Floats = (np.abs(summarise(windows) - self._middle) / self._reach).max(axis=1)
        return scores


class _PyodDetector(Protocol):
    def fit(self, windows: Floats, /) -> object: ...

    def decision_function(self, windows: Floats, /) -> ArrayLike: ...


class PyodModel:
    """Any PyOD detector as a window model."""

    def __init__(self, detector: _PyodDetector, *, unsupervised: bool = True) -> None:
        self.detector = detector
        self.unsupervised = unsupervised

    def fit(self, windows: Floats, /) -> Self:
        self.detector.fit(windows)
        return self

    def score(self, windows: Floats, /) -> ArrayLike:
        return self.detector.decision_function(windows)
