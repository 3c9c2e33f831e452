"""Range-based precision and recall (Tatbul, Lee, Zdonik, Alam and Gottschlich, NeurIPS 2018)."""

import math
from typing import Literal, TypeAlias, get_args

import numpy as np
from numpy.typing import ArrayLike

from detectors._base import Floats, Integers
from detectors.evaluation._inputs import Spans, labelled_flags, labelled_scores, spans_of

Bias: TypeAlias = Literal["flat", "front", "middle", "back"]
Cardinality: TypeAlias = Literal["reciprocal", "one"]

_EXISTENCE = 0.5


def range_recall(
    labels: ArrayLike,
    flagged: ArrayLike,
    *,
    existence: float = _EXISTENCE,
    cardinality: Cardinality = "reciprocal",
    bias: Bias = "flat",
) -> float:
    """How well the flagged ranges cover each labelled range, on average.

    existence: the share of the reward for touching a range at all (the paper's alpha).
    cardinality: "reciprocal" divides the reward for overlap by the number of pieces it comes in.
    bias: which points of a range weigh most.
    """
    truth, flags = labelled_flags(labels, flagged)
    return _coverage(spans_of(truth), spans_of(flags), existence, cardinality, bias)


def range_precision(
    labels: ArrayLike,
    flagged: ArrayLike,
    *,
    cardinality: Cardinality = "reciprocal",
    bias: Bias = "flat",
) -> float:
    """How much of each flagged range is labelled, on average."""
    truth, flags = labelled_flags(labels, flagged)
    return _coverage(spans_of(flags), spans_of(truth), 0.0, cardinality, bias)


def range_f_score(
    labels: ArrayLike,
    flagged: ArrayLike,
    *,
    existence: float = _EXISTENCE,
    cardinality: Cardinality = "reciprocal",
    bias: Bias = "flat",
) -> float:
    """The harmonic mean of `range_precision` and `range_recall`; 0 if nothing is found."""
    recall = range_recall(labels, flagged, existence=existence, cardinality=cardinality, bias=bias)
    if not recall > 0:
        return recall
    precision = range_precision(labels, flagged, cardinality=cardinality, bias=bias)
    return 2 * precision * recall / (precision + recall)


def auc_ptrt(labels: ArrayLike, scores: ArrayLike, *, thresholds: int = 50) -> float:
    """The area under range-based precision against range-based recall, as in the TimeEval study.

    Of more distinct scores than `thresholds`, a sample is tried, densest among the highest.
    """
    truth, ranked = labelled_scores(labels, scores)
    if thresholds < 2:
        raise ValueError("thresholds must be at least 2")
    if not truth.any():
        return math.nan
    real = spans_of(truth)
    curve = []
    for threshold in _sample_thresholds(ranked, int(truth.sum()), thresholds):
        flagged = spans_of(ranked >= threshold)
        curve.append((_coverage(real, flagged, _EXISTENCE), _coverage(flagged, real, 0.0)))
    # Range-based recall can fall as more is flagged, so the thresholds' order will not do.
    curve.sort(key=lambda point: (point[0], -point[1]))
    recall, precision = np.array([(0, 1), *curve, (1, truth.mean())]).T
    return float(np.trapezoid(precision, recall))


def _sample_thresholds(scores: Floats, anomalous: int, count: int) -> Floats:
    """Scores at which to cut, but for the lowest, which flags everything."""
    descending = np.sort(scores)[::-1]
    cuts = np.unique(descending)
    if cuts.size > count:
        # Flagging as many points as are anomalous is the cut that a perfect scoring needs.
        sizes = np.r_[np.geomspace(1, scores.size, count).astype(np.int64), anomalous]
        cuts = np.unique(descending[sizes - 1])
    return cuts.compress(cuts > descending[-1])


def _coverage(
    targets: Spans,
    covers: Spans,
    existence: float,
    cardinality: Cardinality = "reciprocal",
    bias: Bias = "flat",
) -> float:
    """The mean reward of `targets` for being overlapped by `covers`."""
    _check_options(existence, cardinality, bias)
    if not targets.starts.size:
        return math.nan
    first = np.searchsorted(covers.ends, targets.starts)
    pieces = np.searchsorted(covers.starts, targets.ends, side="right") - first
    target = np.repeat(np.arange(pieces.size), pieces)
    cover = np.arange(target.size) + (first - np.cumsum(pieces) + pieces)[target]

    origin, length = targets.starts[target], targets.lengths[target]
    before = np.maximum(covers.starts[cover] - origin, 0)
    through = np.minimum(covers.ends[cover] - origin + 1, length)
    overlap = _weight(through, length, bias) - _weight(before, length, bias)
    overlap /= _weight(length, length, bias)
    if cardinality == "reciprocal":
        overlap /= pieces[target]
    reward = existence * np.count_nonzero(pieces) + (1 - existence) * overlap.sum()
    return float(reward / pieces.size)


def _weight(count: Integers, length: Integers, bias: Bias) -> Floats:
    """The summed positional weight of the first `count` points of a range."""
    if bias == "flat":
        return count.astype(np.float64)
    if bias == "back":
        return _triangle(count)
    if bias == "front":
        return _triangle(length) - _triangle(length - count)
    rising = np.minimum(count, length // 2)
    return _triangle(rising) + _triangle(length - rising) - _triangle(length - count)


def _triangle(count: Integers) -> Floats:
    return count * (count + 1) / 2


def _check_options(existence: float, cardinality: str, bias: str) -> None:
    if not 0 <= existence <= 1:
        raise ValueError("existence must be from 0 to 1")
    if cardinality not in get_args(Cardinality):
        raise ValueError(f"cardinality must be one of {', '.join(get_args(Cardinality))}")
    if bias not in get_args(Bias):
        raise ValueError(f"bias must be one of {', '.join(get_args(Bias))}")
