"""STAN on a stream: the window slides by one point and is held against the training ensemble."""

from collections.abc import Sequence
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike

from detectors._base import Floats, Snapshot, SnapshotError
from detectors._snapshot import read_array, reading, write_snapshot
from detectors._tail import Tail
from detectors._values import as_series, hold_gaps, require_at_least
from detectors.stan._statistics import SHORTEST_WINDOW, STATISTICS, Custom, Statistics
from detectors.window import find_window

_HIGHEST_SCORE = 1e12


class Departures(NamedTuple):
    """For each point: its score, and the statistic behind it (None with no score).

    by_statistic: a row per point, a column for each of `Stan.statistics`. The training range is
        -1 to 1, so the sign tells on which side a statistic left it.
    """

    scores: Floats
    statistics: list[str | None]
    by_statistic: Floats


class Stan:
    """Scores the window that ends at each point. Above 1, a statistic has left its training range.

    It scores nothing before `fit` and learns nothing after it. A point costs O(window).

    window: steps in each window; found from the training values when None.
    custom: further statistics by name, each a function of a window's `window` + 1 values.
    """

    def __init__(
        self,
        window: int | None = None,
        *,
        statistics: Sequence[str] = STATISTICS,
        custom: Custom | None = None,
    ) -> None:
        self._chosen_window = window
        if window is not None:
            self._chosen_window = require_at_least("window", window, SHORTEST_WINDOW)
        self._statistics = Statistics(statistics, custom)
        self._model: _Model | None = None

    @property
    def window(self) -> int | None:
        """The window in use; None until `fit` has found one."""
        return self._model.window if self._model else self._chosen_window

    @property
    def statistics(self) -> tuple[str, ...]:
        """The names of the statistics, custom ones last."""
        return self._statistics.names

    def fit(self, values: ArrayLike) -> Self:
        """Learn each statistic's range over every window of `values`."""
        normal = hold_gaps(as_series(values), np.empty(0))
        window = self._chosen_window or find_window(normal)
        if len(normal) < 2 * window:
            raise ValueError(
                f"a window of {window} needs {2 * window} training points, not {len(normal)}"
            )
        table = self._statistics.measure(normal, window + 1, 1)
        low, high = table.min(axis=0), table.max(axis=0)
        reach = np.maximum((high - low) / 2, self._statistics.least_changes(normal, table))
        self._model = _Model(window, (low + high) / 2, reach, Tail(window + 1, normal))
        return self

    def update(self, values: ArrayLike) -> Floats:
        """Score the next values."""
        scores: Floats = np.abs(self._advance(values)).max(axis=1)
        return scores

    def explain(self, values: ArrayLike) -> Departures:
        """Do as `update` does, and also say which statistic departed most at each point."""
        table = self._advance(values)
        sizes = np.abs(table)
        scores = sizes.max(axis=1)
        names = [
            None if missing else self.statistics[column]
            for column, missing in zip(sizes.argmax(axis=1), np.isnan(scores), strict=True)
        ]
        return Departures(scores, names, table)

    def _advance(self, values: ArrayLike) -> Floats:
        series = as_series(values)
        table = np.full((len(series), len(self.statistics)), np.nan)
        if model := self._model:
            span = model.window + 1
            model.tail.slide(series, lambda run: self._statistics.measure(run, span, 1), table)
            table = ((table - model.centre) / model.reach).clip(-_HIGHEST_SCORE, _HIGHEST_SCORE)
        return table

    def snapshot(self) -> Snapshot:
        """Copy out the state. Custom statistics are noted by name only."""
        model = self._model
        learned = (
            {"centre": model.centre, "reach": model.reach, "tail": model.tail.values}
            if model
            else {}
        )
        return write_snapshot(
            "stan",
            chosen_window=self._chosen_window or 0,
            window=model.window if model else 0,
            statistics=np.array(self._statistics.built_in, dtype=str),
            custom=np.array(list(self._statistics.custom), dtype=str),
            **learned,
        )

    @classmethod
    def restore(cls, snapshot: Snapshot, *, custom: Custom | None = None) -> Self:
        """Go on from a snapshot. Custom statistics must be passed again."""
        with reading(snapshot, "stan"):
            names, custom = [str(name) for name in snapshot["custom"]], custom or {}
            if missing := [name for name in names if name not in custom]:
                raise SnapshotError(f"this snapshot uses the statistics {missing}; pass custom=")
            detector = cls(
                int(snapshot["chosen_window"]) or None,
                statistics=[str(name) for name in snapshot["statistics"]],
                custom={name: custom[name] for name in names},
            )
            if window := int(snapshot["window"]):
                require_at_least("window", window, SHORTEST_WINDOW)
                shape = (len(detector.statistics),)
                centre, reach = (read_array(snapshot, key, shape) for key in ("centre", "reach"))
                tail = Tail(window + 1, read_array(snapshot, "tail", (window,)))
                detector._model = _Model(window, centre, reach, tail)
            return detector


class _Model(NamedTuple):
    """The middle of each statistic's training range, and half its width."""

    window: int
    centre: Floats
    reach: Floats
    tail: Tail
