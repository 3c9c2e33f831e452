"""Runs the trained detectors over new values, and puts their scores in sigmas."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from detectors._base import Integers, Singles
from detectors.classic._history import History
from detectors.classic._training import Trained

_HIGHEST_SCORE = 1e30


class Scores(NamedTuple):
    """A column for each new value, and in the tables a row for each detector.

    by_detector: (raw - mean) / sigma.
    counted: the same, but minus infinity where the detector's window spans an unfilled gap.
    overall: the highest that is counted, or 0 if none is.
    statistics: by detector, for every position from `first` on.
    seams: each value's `History.seam`.
    """

    positions: Integers
    seams: Integers
    by_detector: Singles
    counted: Singles
    overall: Singles
    first: int
    statistics: list[Sequence[str | None]]


def score(
    trained: Trained, history: History, first: int, positions: Integers, seams: Integers
) -> Scores:
    """Give the detectors the history from `first` on, and answer for `positions`."""
    values, places = trained.rounded(history.between(first, history.count)), positions - first
    by_detector = np.empty((len(trained.members), len(positions)), np.float32)
    statistics, spans = [], []
    for row, (name, member) in enumerate(trained.members.items()):
        raw, named = member.score(values)
        sigmas = trained.thresholds[name].standardise(raw[places])
        by_detector[row] = np.minimum(sigmas, _HIGHEST_SCORE)
        statistics.append(named)
        spans.append([member.span])
    is_counted = (positions - seams + 1 >= spans) & ~np.isnan(by_detector)
    counted = np.where(is_counted, by_detector, np.float32(-np.inf))
    overall = counted.max(axis=0)
    overall[overall == -np.inf] = 0
    return Scores(positions, seams, by_detector, counted, overall, first, statistics)
