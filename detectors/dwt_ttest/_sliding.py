"""DWTt-test on a stream: each level's newest window, aligned to end at the newest point."""

from typing import NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike

from detectors._base import Floats, Snapshot
from detectors._jit import kernel
from detectors._snapshot import read_array, reading, write_snapshot
from detectors._tail import Tail
from detectors._values import LARGEST, ROUNDING, as_series, hold_gaps, require_at_least

_HIGHEST_T = 1e12


class DwtTTest:
    """Scores a point by the root mean square of the t statistics of the windows that end there.

    It scores nothing before `fit` and learns nothing after it. Every point costs the same.

    window: coefficients in a window at the coarsest level; each finer level adds as many again.
    levels: how many times the series is halved. A score looks back `window * 2**levels` points.
    """

    def __init__(self, window: int = 2, levels: int = 3) -> None:
        self._window = require_at_least("window", window, 1)
        self._levels = require_at_least("levels", levels, 1)
        self._span = self._window << self._levels
        self._model: _Model | None = None

    @property
    def span(self) -> int:
        """How many of the newest points a score is about."""
        return self._span

    def fit(self, values: ArrayLike) -> Self:
        """Learn the mean and deviation of each level's window means."""
        normal = hold_gaps(as_series(values), np.empty(0))
        if len(normal) < 2 * self._span:
            raise ValueError(
                f"{self._levels} levels and a window of {self._window} need {2 * self._span} "
                f"training points, not {len(normal)}"
            )
        means = _window_means(normal, self._window, self._levels)
        first = means[:, :1]
        rounding = ROUNDING * np.abs(normal).max() + 1 / LARGEST
        deviation = np.maximum((means - first).std(axis=1, ddof=1, keepdims=True), rounding)
        centre = first + (means - first).mean(axis=1, keepdims=True)
        self._model = _Model(centre, deviation, Tail(self._span, normal))
        return self

    def update(self, values: ArrayLike) -> Floats:
        """Score the next values."""
        series = as_series(values)
        scores = np.full(len(series), np.nan)
        if model := self._model:
            model.tail.slide(series, lambda run: self._score(run, model), scores)
        return scores

    def _score(self, run: Floats, model: "_Model") -> Floats:
        t = (_window_means(run, self._window, self._levels) - model.centre) / model.deviation
        scores: Floats = np.sqrt(np.square(t.clip(-_HIGHEST_T, _HIGHEST_T)).mean(axis=0))
        return scores

    def snapshot(self) -> Snapshot:
        """Copy out the state."""
        model = self._model
        learned = (
            {"centre": model.centre, "deviation": model.deviation, "tail": model.tail.values}
            if model
            else {}
        )
        return write_snapshot(
            "dwt_ttest", window=self._window, levels=self._levels, fitted=bool(model), **learned
        )

    @classmethod
    def restore(cls, snapshot: Snapshot) -> Self:
        """Go on from a snapshot."""
        with reading(snapshot, "dwt_ttest"):
            detector = cls(int(snapshot["window"]), int(snapshot["levels"]))
            if snapshot["fitted"]:
                shape, span = (2 * detector._levels + 1, 1), detector._span
                detector._model = _Model(
                    read_array(snapshot, "centre", shape),
                    read_array(snapshot, "deviation", shape),
                    Tail(span, read_array(snapshot, "tail", (span - 1,))),
                )
            return detector


class _Model(NamedTuple):
    centre: Floats
    deviation: Floats
    tail: Tail


@kernel
def _window_means(run: Floats, window: int, levels: int) -> Floats:
    """A column for each whole span in `run`. Rows: the values, then each level's detail and coarse.

    No sum is carried from point to point, so nothing drifts and a wild value leaves no trace.
    """
    means = np.zeros((2 * levels + 1, len(run) - (window << levels) + 1))
    _average_newest(run, window * (levels + 1), 1, means[0])
    coarse = run
    for level in range(1, levels + 1):
        older, newer = coarse, coarse[1 << (level - 1) :]
        detail, coarse = np.empty(len(newer)), np.empty(len(newer))
        for i in range(len(newer)):
            detail[i] = (older[i] - newer[i]) / 2
            coarse[i] = (older[i] + newer[i]) / 2
        width = window * (levels + 1 - level)
        _average_newest(detail, width, 1 << level, means[2 * level - 1])
        _average_newest(coarse, width, 1 << level, means[2 * level])
    return means


@kernel
def _average_newest(coefficients: Floats, width: int, stride: int, out: Floats) -> None:
    for back in range(width):
        terms = coefficients[len(coefficients) - len(out) - back * stride :]
        for i in range(len(out)):
            out[i] += terms[i]
    for i in range(len(out)):
        out[i] /= width
