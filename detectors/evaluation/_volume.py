"""Volume under the surface (Paparrizos, Boniol, Palpanas, Tsay, Elmore and Franklin, VLDB 2022).

Points near a labelled range earn part credit. Each point is filed once under the first threshold
that flags it, so a buffer length costs a pass over a small table and not over the series.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from detectors._base import Flags, Floats, Integers
from detectors.evaluation._inputs import Spans, has_both_classes, labelled_scores, spans_of


class Volumes(NamedTuple):
    """VUS-ROC and VUS-PR."""

    roc: float
    pr: float


def vus(
    labels: ArrayLike, scores: ArrayLike, *, buffer: int = 100, thresholds: int = 250
) -> Volumes:
    """The mean areas under the range-aware ROC and PR curves, for buffers of 0 to `buffer` points.

    Half of a buffer lies on each side of a labelled range. Thresholds are evenly spaced in rank.
    """
    truth, ranked = labelled_scores(labels, scores)
    if buffer < 0 or thresholds < 2:
        raise ValueError("buffer must be 0 or more, and thresholds at least 2")
    if not has_both_classes(truth):
        return Volumes(math.nan, math.nan)

    steps = _first_flagging_step(ranked, thresholds)
    real = spans_of(truth)
    flagged = _running_count(steps, thresholds)
    inside = _running_count(steps[truth], thresholds)
    credit = np.array(list(_buffer_credit(truth, real, steps, buffer, thresholds)))
    touched = np.array(list(_share_touched(truth, real, steps, buffer // 2, thresholds)))

    # One row for each buffer length, one column for each threshold.
    found = inside + credit
    positives = inside[-1] + credit / 2
    recall = np.minimum(found / positives, 1) * touched[np.arange(buffer + 1) // 2]
    fallout = (flagged - found) / (truth.size - positives)
    roc = np.trapezoid(_from_zero_to_one(recall), _from_zero_to_one(fallout))
    pr = (np.diff(recall, prepend=0) * found / flagged).sum(axis=1)
    return Volumes(float(np.mean(roc)), float(pr.mean()))


def _first_flagging_step(scores: Floats, thresholds: int) -> Integers:
    ranks = np.linspace(0, scores.size - 1, thresholds).astype(np.int64)
    return np.searchsorted(np.sort(-scores)[ranks], -scores)


def _running_count(steps: Integers, thresholds: int) -> Integers:
    return np.bincount(steps, minlength=thresholds).cumsum()


def _from_zero_to_one(rows: Floats) -> Floats:
    return np.pad(rows, ((0, 0), (1, 1)), constant_values=(0, 1))


def _buffer_credit(
    truth: Flags, real: Spans, steps: Integers, buffer: int, thresholds: int
) -> Iterator[Floats]:
    """For each buffer length, what flagged normal points have earned by each threshold.

    In one range's buffer a point earns sqrt(1 - distance / length). In two it earns 1.
    """
    outside = np.flatnonzero(~truth)
    nearest, second = _two_nearest(outside, real, far=buffer + 1)
    near = nearest <= buffer // 2
    nearest, second, steps = nearest[near], second[near], steps[outside[near]]

    in_one = np.zeros((buffer // 2 + 1, thresholds))
    in_two = np.zeros(thresholds)
    np.add.at(in_one, (nearest, steps), 1)
    order = np.argsort(second)
    bounds = np.searchsorted(second[order], np.arange(buffer // 2 + 2))
    for length in range(buffer + 1):
        reach = length // 2
        if length % 2 == 0:
            shared = order[bounds[reach] : bounds[reach + 1]]
            np.subtract.at(in_one, (nearest[shared], steps[shared]), 1)
            np.add.at(in_two, steps[shared], 1)
        weights = np.sqrt(1 - np.arange(1, reach + 1) / max(length, 1))
        yield (weights @ in_one[1 : reach + 1] + in_two).cumsum()


def _two_nearest(points: Integers, real: Spans, far: int) -> tuple[Integers, Integers]:
    """Distances from normal points to the two closest ranges; `far` or more if there is none."""
    following = np.searchsorted(real.starts, points)
    ends = np.pad(real.ends, (2, 0), constant_values=-far)
    starts = np.pad(real.starts, (0, 2), constant_values=points[-1] + far)
    left, right = points - ends[following + 1], starts[following] - points
    beyond = np.minimum(points - ends[following], starts[following + 1] - points)
    return np.minimum(left, right), np.minimum(np.maximum(left, right), beyond)


def _share_touched(
    truth: Flags, real: Spans, steps: Integers, longest_reach: int, thresholds: int
) -> Iterator[Floats]:
    """For each reach, the share of widened ranges that hold a flagged point by each threshold."""
    earliest = np.minimum.reduceat(np.where(truth, steps, thresholds), real.starts)
    for reach in range(longest_reach + 1):
        for edge in (real.starts - reach, real.ends + reach):
            earliest = np.minimum(earliest, steps.take(edge, mode="clip"))
        groups = np.searchsorted(real.starts, real.joined(2 * reach).starts)
        yield _running_count(np.minimum.reduceat(earliest, groups), thresholds) / groups.size
