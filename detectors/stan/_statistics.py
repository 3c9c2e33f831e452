"""Which statistics an ensemble has, built in or supplied by the user."""

from collections.abc import Callable, Mapping, Sequence
from typing import TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from detectors._base import Floats
from detectors._values import LARGEST, ROUNDING, as_floats, bridge_gaps, require_at_least
from detectors.stan._kernels import summarise_windows

Custom: TypeAlias = Mapping[str, Callable[[Floats], float]]

STATISTICS = (
    "mean",
    "deviation",
    "minimum",
    "maximum",
    "skewness",
    "kurtosis",
    "turning_points",
    "point_anomaly",
)
SHORTEST_WINDOW = 3

_IN_THE_VALUES_UNIT = ("mean", "deviation", "minimum", "maximum", "point_anomaly")
_LEAST_CHANGES = {"skewness": 1e-3, "kurtosis": 1e-3, "turning_points": 0.5}


class Statistics:
    """The chosen built-in statistics, then the custom ones."""

    def __init__(self, built_in: Sequence[str], custom: Custom | None) -> None:
        self.built_in = tuple(built_in)
        self.custom = dict(custom or {})
        self.names = (*self.built_in, *self.custom)
        if not set(self.built_in) <= set(STATISTICS):
            raise ValueError(f"statistics must be a list of names from {', '.join(STATISTICS)}")
        if not self.names or len(set(self.names)) < len(self.names):
            raise ValueError("give at least one statistic, and each a name of its own")
        self._columns = [STATISTICS.index(name) for name in self.built_in]

    def measure(self, values: Floats, span: int, stride: int) -> Floats:
        """A row for each run of `span` finite values, a column for each statistic."""
        table = np.empty((max(0, (len(values) - span) // stride + 1), len(STATISTICS)))
        summarise_windows(values, span, stride, table)
        if self.names == STATISTICS and not self.custom:
            return table
        starts = range(0, len(table) * stride, stride)
        columns = [
            np.fromiter((measure(values[at : at + span].copy()) for at in starts), np.float64)
            for measure in self.custom.values()
        ]
        finite = [np.nan_to_num(column).clip(-LARGEST, LARGEST) for column in columns]
        return np.column_stack((table[:, self._columns], *finite))

    def least_changes(self, values: Floats, table: Floats) -> Floats:
        """For each column of `table`, the smallest change that is more than rounding."""
        rounding = ROUNDING * max(values.max(), -values.min())
        known = dict.fromkeys(_IN_THE_VALUES_UNIT, rounding) | _LEAST_CHANGES
        least = [known[name] for name in self.built_in] + [0.0] * len(self.custom)
        changes: Floats = np.maximum(least, 1e-9 * np.abs(table).max(axis=0) + 1 / LARGEST)
        return changes


def summarise(windows: ArrayLike) -> Floats:
    """The eight STATISTICS of each row of a matrix of windows."""
    rows = as_floats(windows)
    if rows.ndim != 2:
        raise ValueError(f"windows must be a matrix with a window in each row, not {rows.shape}")
    span = require_at_least("a window's length", rows.shape[1], SHORTEST_WINDOW + 1)
    if not np.isfinite(rows).all():
        rows = np.array([bridge_gaps(row) for row in rows])
    return Statistics(STATISTICS, None).measure(bridge_gaps(rows.reshape(-1)), span, span)
