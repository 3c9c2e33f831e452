"""STAN as published: the one stretch of a test series that least resembles the training series."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from detectors._base import Floats, Integers
from detectors._values import bridge_gaps, require_at_least
from detectors.stan._statistics import SHORTEST_WINDOW, STATISTICS, Custom, Statistics
from detectors.window import find_window


@dataclass(frozen=True, slots=True)
class StanResult:
    """`index` and `statistic` are None if every statistic stayed within its training range.

    index: the centre of the anomalous window, counted from the start of the test series.
    deviation: how far `statistic` left its training range, as a share of its whole range.
    deviations: the same for every statistic.
    """

    index: int | None
    statistic: str | None
    deviation: float
    deviations: dict[str, float]
    window: int


def stan(
    train: ArrayLike,
    test: ArrayLike,
    window: int | None = None,
    *,
    stride: int | None = None,
    statistics: Sequence[str] = STATISTICS,
    custom: Custom | None = None,
) -> StanResult:
    """Find the anomaly in `test`, given normal values in `train`.

    window: steps in each window; when None, found from the autocorrelation of `train` and `test`
        together, as the method's authors do; from `train` alone if that one does not fit in both.
    stride: points from one window to the next. As published, windows do not overlap.
    custom: further statistics by name, each a function of a window's `window` + 1 values.
    """
    chosen = Statistics(statistics, custom)
    normal, unknown = bridge_gaps(train), bridge_gaps(test)
    if window is None:
        window = find_window(np.concatenate((normal, unknown)))
        if window >= min(len(normal), len(unknown)):
            window = find_window(normal)
    window = require_at_least("window", window, SHORTEST_WINDOW)
    if min(len(normal), len(unknown)) <= window:
        raise ValueError(
            f"train and test each need more than {window} points, not {len(normal)} and "
            f"{len(unknown)}; give more, or a shorter window"
        )
    stride = window if stride is None else require_at_least("stride", stride, 1)
    learned, seen = (chosen.measure(part, window + 1, stride) for part in (normal, unknown))
    sizes, rows = _largest_deviations(learned, seen, chosen.least_changes(normal, learned))
    deviations = dict(zip(chosen.names, sizes.tolist(), strict=True))
    worst = int(sizes.argmax())
    if not sizes[worst]:
        return StanResult(None, None, 0.0, deviations, window)
    index = int(rows[worst]) * stride + window // 2
    return StanResult(index, chosen.names[worst], float(sizes[worst]), deviations, window)


def _largest_deviations(train: Floats, test: Floats, least: Floats) -> tuple[Floats, Integers]:
    """The paper's Algorithm 2 for every column, with the sign of its line 11 put right."""
    train, test = train.T.copy(), test.T.copy()
    low, high, mean = train.min(axis=1), train.max(axis=1), train.mean(axis=1)
    lowest, highest = test.min(axis=1), test.max(axis=1)
    is_above = highest - mean > mean - lowest
    excess = np.where(is_above, highest - high, low - lowest)
    whole_range = np.maximum(high, highest) - np.minimum(low, lowest)
    sizes = np.divide(excess, whole_range, out=np.zeros(len(least)), where=excess > least)
    return sizes, np.where(is_above, test.argmax(axis=1), test.argmin(axis=1))
