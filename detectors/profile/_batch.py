"""The left profile and DAMP for a whole series. Results are by a window's first point."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray

from detectors._base import Floats, Integers
from detectors._values import as_series, bridge_gaps, require_at_least
from detectors.profile._scan import Scan, count_gaps
from detectors.profile._stream import LeftProfile, Matches, check_bound, check_window
from detectors.profile._windows import describe


@dataclass(frozen=True, slots=True, eq=False)
class DampResult:
    """The top left discord, and what the search learned on the way.

    index, distance: the discord's first point and its distance from its neighbour. None and NaN
        if no window is above a given bound.
    distances, neighbours: by window; NaN and -1 in training and across gaps.
    exact: which distances are exact. The others are upper limits, at or under the bound.
    """

    index: int | None
    distance: float
    distances: Floats
    neighbours: Integers
    exact: NDArray[np.bool_]


def left_profile(
    values: ArrayLike, window: int, history: int | None = None, *, normalise: bool = True
) -> Matches:
    """The exact left profile: for each window, the closest one that ends before it begins."""
    series = as_series(values)
    history = max(len(series), 2 * window) if history is None else history
    matches = LeftProfile(window, history, normalise=normalise).match(series)
    return Matches(matches.distances[window - 1 :], matches.neighbours[window - 1 :])


def damp(
    values: ArrayLike,
    window: int,
    train: int,
    *,
    normalise: bool = True,
    bound: float | None = None,
) -> DampResult:
    """Find the window, after the first `train` points, that is farthest from all before it.

    bound: report every distance above this exactly. When None the bound is the best so far, which
        is fastest, but lets one large anomaly hide the smaller ones after it.
    """
    series = as_series(values)
    window, train = check_window(window, normalise), require_at_least("train", train, 0)
    if len(series) < max(train, window) + window:
        raise ValueError(
            f"a window of {window} after {train} training points needs "
            f"{max(train, window) + window} points, not {len(series)}"
        )
    windows = describe(bridge_gaps(series), window, bool(normalise))
    scan = Scan(windows, count_gaps(series), train, bound=check_bound(bound))
    while not scan.finished:
        scan.run_slice()
    distances, neighbours, exact = scan.marks
    neighbours[np.isnan(distances)] = -1
    if scan.index < 0:
        return DampResult(None, math.nan, distances, neighbours, exact)
    return DampResult(scan.index, float(distances[scan.index]), distances, neighbours, exact)
