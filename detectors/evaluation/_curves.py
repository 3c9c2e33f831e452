"""Areas under the point-wise curves, over every threshold."""

import math

import numpy as np
from numpy.typing import ArrayLike

from detectors._base import Floats
from detectors.evaluation._inputs import has_both_classes, labelled_scores


def auc_roc(labels: ArrayLike, scores: ArrayLike) -> float:
    """The chance that an anomalous point outscores a normal one; a tie counts as half."""
    truth, ranked = labelled_scores(labels, scores)
    if not has_both_classes(truth):
        return math.nan
    normal, anomalous = np.sort(ranked[~truth]), np.sort(ranked[truth])
    beaten = np.searchsorted(normal, anomalous, side="left")
    beaten_or_tied = np.searchsorted(normal, anomalous, side="right")
    return float((beaten + beaten_or_tied).mean() / (2 * normal.size))


def auc_pr(labels: ArrayLike, scores: ArrayLike) -> float:
    """The area under precision against recall, as average precision.

    The curve is a staircase. Straight lines between its points would give a constant score 0.5.
    """
    truth, ranked = labelled_scores(labels, scores)
    if not truth.any():
        return math.nan
    anomalous = np.sort(ranked[truth])
    found = _count_reaching(anomalous, anomalous)
    flagged = _count_reaching(np.sort(ranked), anomalous)
    return float((found / flagged).mean())


def _count_reaching(ascending: Floats, thresholds: Floats) -> Floats:
    """How many of the sorted scores are at or above each threshold."""
    return (ascending.size - np.searchsorted(ascending, thresholds)).astype(np.float64)
