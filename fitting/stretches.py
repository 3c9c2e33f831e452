"""Cuts a traced series into stretches that each raise one alarm or none.

A stretch is a labelled event, or normal data. Only its few strongest points are kept, which makes
trying other weights thousands of times quicker than running the ensemble again.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from detectors._base import Floats, Integers, Singles
from detectors.ensemble._channels.table import DAMP, DETECTOR
from detectors.ensemble._fusion.votes import FAULT_FROM
from detectors.ensemble._fusion.weights import Weights
from detectors.evaluation._inputs import spans_of
from fitting.examples import WEEK, Example
from fitting.tracing import trace

KINDS = ("novelty", "excess", "fault")
TRAITS = ("spikiness", "noisiness", "youth")

# As in event F1.
_TOLERANCE = 30
_NORMAL_POINTS = 128
_KEPT_NORMAL, _KEPT_LABELLED = 2, 10
_FAINT = 0.3


class Stretches(NamedTuple):
    """strengths: by kept point, kind of weight and channel; `traits` by kept point.
    starts: each stretch's first kept point.
    departures: by stretch, the least threshold of each window at which it would alarm.
    """

    collection: str
    points: int
    weeks: float
    labelled: int
    strengths: Singles
    traits: Singles
    starts: Integers
    is_event: NDArray[np.bool_]
    departures: Floats


def cut(example: Example, weights: Weights, *, with_damp: bool = False) -> Stretches:
    chunks = [_reduce(traces) for traces in trace(example, weights, with_damp=with_damp)]
    strengths, traits, is_heard, in_episode, windows = map(
        np.concatenate, zip(*chunks, strict=True)
    )
    numbers, events = _number_stretches(example, in_episode)
    is_counted = (numbers >= 0) & (np.arange(len(numbers)) >= example.train)
    strengths[~is_heard] = windows[~is_heard] = 0
    kept = _strongest(np.flatnonzero(is_counted), numbers, events, strengths, windows, weights)
    starts = np.flatnonzero(np.diff(numbers[kept], prepend=-1))
    departures = np.zeros((numbers.max(initial=0) + 1, windows.shape[1]))
    changes = np.diff(windows, axis=0, prepend=0).any(axis=1) | (np.diff(numbers, prepend=-1) != 0)
    np.maximum.at(departures, numbers[changes & is_counted], windows[changes & is_counted])
    return Stretches(
        example.collection,
        len(numbers) - example.train,
        (example.times[-1] - example.times[example.train]) / WEEK,
        int(example.labels[example.train :].sum()),
        strengths[kept],
        traits[kept],
        starts,
        numbers[kept][starts] < events,
        departures[numbers[kept][starts]],
    )


def _reduce(traces: NDArray[Any]) -> tuple[NDArray[Any], ...]:
    scores = (traces["scores"] * (traces["is_muted"] == 0)).astype(np.float32)
    excess = scores * traces["over_recurring"]
    novelty = scores * traces["over_highest"] * traces["significance"][:, None]
    fault = np.maximum(excess - FAULT_FROM, 0) * traces["regularity"][:, None]
    return (
        np.stack((novelty, excess, fault), axis=1, dtype=np.float32),
        np.column_stack([traces[name] for name in TRAITS]).astype(np.float32),
        (traces["is_scored"] != 0) & (traces["is_routine"] == 0),
        traces["in_episode"] != 0,
        traces["departures"].copy(),
    )


def _number_stretches(example: Example, in_episode: NDArray[np.bool_]) -> tuple[Integers, int]:
    """Each point's stretch, or -1 in the wake of an event. The events come first: how many."""
    events = spans_of(example.labels).joined(_TOLERANCE)
    count = len(events.starts)
    numbers = count + np.arange(len(in_episode)) // _NORMAL_POINTS
    for start, end in zip(*spans_of(in_episode), strict=True):
        labelled = np.flatnonzero(example.labels[max(start - _TOLERANCE, 0) : end + 1])
        numbers[start : end + 1] = numbers[start]
        if len(labelled):
            numbers[max(start, max(start - _TOLERANCE, 0) + labelled[0]) : end + 1] = -1
    for number, (start, end) in enumerate(zip(*events, strict=True)):
        numbers[start : end + _TOLERANCE + 1] = number
    return numbers, count


def _strongest(
    points: Integers,
    numbers: Integers,
    events: int,
    strengths: Singles,
    windows: Floats,
    weights: Weights,
) -> Integers:
    """The strongest of each stretch by several measures, since the weights are going to change."""
    own = np.stack([weights.raw[kind] for kind in KINDS]).astype(np.float32)
    votes = strengths.reshape(len(strengths), -1) @ own.ravel()
    excess = strengths[:, KINDS.index("excess")]
    measures = [votes, excess.max(axis=1), strengths[:, KINDS.index("novelty")].mean(axis=1)]
    measures.append((windows / weights.least_threshold).max(axis=1))
    if excess[:, DETECTOR == DAMP].any():
        measures.append(excess[:, DETECTOR == DAMP].max(axis=1))
    chosen = []
    for measure in measures:
        order = points[np.lexsort((-measure[points], numbers[points]))]
        rank = np.arange(len(order)) - np.searchsorted(numbers[order], numbers[order])
        is_notable = (rank < _KEPT_NORMAL) & (measure[order] > _FAINT)
        chosen.append(order[np.where(numbers[order] < events, rank < _KEPT_LABELLED, is_notable)])
    kept = np.unique(np.concatenate(chosen))
    return kept[np.argsort(numbers[kept], kind="stable")]
