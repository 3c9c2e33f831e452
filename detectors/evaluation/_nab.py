"""The Numenta Anomaly Benchmark's standard profile (Lavin and Ahmad, ICMLA 2015)."""

import math
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from detectors._base import Floats, Integers
from detectors.evaluation._inputs import Spans, as_flags, as_positions, spans_of

_FALSE_ALARM_COST = 0.11
_FORGOTTEN_AFTER = 3.0


class NabTally(NamedTuple):
    """One series' rewards less its costs, and how many windows it has."""

    raw: float
    windows: int


def nab_tally(labels: ArrayLike, alarms: ArrayLike, *, probation: int = 0) -> NabTally:
    """Score one series. Each labelled span is a window; `alarms` are positions.

    Neither an alarm in the first `probation` points nor a window that ends there counts.
    """
    truth = as_flags(labels)
    raised = np.unique(as_positions(alarms, truth.size))
    raised = raised[raised >= probation]
    windows = spans_of(truth)
    rewards = _rewards(raised[truth[raised]], windows)
    counted = int(np.count_nonzero(windows.ends >= probation))
    missed = counted - rewards.size
    false_alarms = _FALSE_ALARM_COST * _lateness(raised[~truth[raised]], windows)
    return NabTally(float(rewards.sum() + false_alarms.sum() - missed), counted)


def nab_score(tallies: Iterable[NabTally]) -> float:
    """A collection's score: 0 for never alarming, 100 for one alarm at each window's start."""
    raw, windows = np.array([(0.0, 0), *tallies]).sum(axis=0)
    return float(100 * (raw + windows) / (2 * windows)) if windows else math.nan


def _rewards(inside: Integers, windows: Spans) -> Floats:
    """What the earliest alarm of each window that has one earns."""
    window, earliest = np.unique(np.searchsorted(windows.ends, inside), return_index=True)
    remaining = (windows.ends[window] - inside[earliest] + 1) / windows.lengths[window]
    return _sigmoid(-remaining) / _sigmoid(np.array(-1.0))


def _lateness(outside: Integers, windows: Spans) -> Floats:
    """From 0 just after a window to -1 long after it, or before the first."""
    previous = np.searchsorted(windows.ends, outside) - 1
    after = previous >= 0
    widths = np.maximum(windows.lengths[previous[after]] - 1, 1)
    position = np.full(outside.size, np.inf)
    position[after] = (outside[after] - windows.ends[previous[after]]) / widths
    return _sigmoid(position)


def _sigmoid(position: Floats) -> Floats:
    """2 / (1 + exp(5 * position)) - 1, in a form that cannot overflow."""
    return np.where(position > _FORGOTTEN_AFTER, -1.0, -np.tanh(2.5 * position))
