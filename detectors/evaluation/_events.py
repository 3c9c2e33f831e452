"""Measures that count incidents, as the person on call does."""

import math

import numpy as np
from numpy.typing import ArrayLike

from detectors._base import Integers
from detectors.evaluation._inputs import as_flags, as_positions, spans_of

_TOLERANCE = 30
_UCR_SLACK = 100


def detection_delays(
    labels: ArrayLike, alarms: ArrayLike, *, tolerance: int = _TOLERANCE
) -> Integers:
    """For each event that is found, the points from its start to its first alarm.

    `alarms` are the positions at which alarms were raised. Labelled spans within `tolerance`
    points are one event, which is found by an alarm from its start to `tolerance` past its end.
    """
    truth = as_flags(labels)
    raised = as_positions(alarms, truth.size)
    events = spans_of(truth).joined(tolerance)
    never = truth.size + tolerance
    first = np.append(raised, never)[np.searchsorted(raised, events.starts)]
    return np.compress(first <= events.ends + tolerance, first - events.starts)


def event_f1(labels: ArrayLike, alarms: ArrayLike, *, tolerance: int = _TOLERANCE) -> float:
    """2 * found / (events + alarms), so a second alarm for one event is a false one.

    Events are those of `detection_delays`.
    """
    found = detection_delays(labels, alarms, tolerance=tolerance).size
    total = spans_of(as_flags(labels)).joined(tolerance).starts.size + np.size(alarms)
    return 2 * found / total if total else math.nan


def top_hit(labels: ArrayLike, index: int) -> bool:
    """The UCR archive's rule: is `index` within max(its length, 100) of a labelled range?"""
    real = spans_of(as_flags(labels))
    slack = np.maximum(real.lengths, _UCR_SLACK)
    return bool(((real.starts - slack <= index) & (index <= real.ends + slack)).any())
