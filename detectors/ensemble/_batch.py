"""Runs the points of many series through the pipeline in one kernel call."""

import math

import numpy as np
from numpy.typing import NDArray

from detectors._base import Floats, Integers, Singles
from detectors._jit import kernel
from detectors._records import Record, Records, array
from detectors.ensemble._alarms.episode import (
    ANOMALY,
    KINDS,
    NO_CHANGE,
    RESOLVED,
    note_reported,
)
from detectors.ensemble._alarms.evidence import RawFinding, add_evidence
from detectors.ensemble._channels.stan import STATISTIC_COUNT
from detectors.ensemble._channels.table import DETECTORS
from detectors.ensemble._fusion.votes import detector_scale, learn_votes
from detectors.ensemble._fusion.weights import Weights
from detectors.ensemble._memory import series_at, singles_at
from detectors.ensemble._pipeline import observe_reading
from detectors.ensemble._readings.counter import changes_kind
from detectors.ensemble._readings.place import copy_place
from detectors.ensemble._state import State

# Why `observe_points` returned. Python does what is asked and calls again.
DONE, FINDINGS_FULL, REVIEW, RELEARN = range(4)
_KINDS = len(KINDS)
# The most that one point can add is a finding of each kind, after closing one of each.
_FINDINGS_A_POINT = 2 * _KINDS


class Progress(Record):
    """Where a call has got to, and what it has found since Python last looked."""

    series: int
    point: int
    count: int
    findings: Records[RawFinding] = array(32)


@kernel
def observe_points(
    addresses: Integers,
    ends: Integers,
    values: Floats,
    times: Integers,
    progresses: Records[Progress],
    all_weights: Records[Weights],
    scratch_memory: Singles,
    scores: Singles,
    detector_scores: Singles,
    expected: Floats,
    ready: NDArray[np.bool_],
    cadences: Integers,
) -> int:
    """Go on from the series and point that `progresses`, an array of one, names."""
    progress, weights = progresses[0], all_weights[0]
    scratch = singles_at(scratch_memory.ctypes.data, len(scratch_memory))
    statistics = np.empty(STATISTIC_COUNT)
    while progress.series < len(addresses):
        states, stored = series_at(addresses[progress.series])
        state = states[0]
        votes = state.model.votes
        while progress.point < ends[progress.series]:
            if progress.count + _FINDINGS_A_POINT > len(progress.findings):
                return FINDINGS_FULL
            at = progress.point
            progress.point += 1
            state.now.time = times[at]
            if state.is_interrupted:
                _close_episodes(progress, state)
            scores[at] = expected[at] = math.nan
            if math.isfinite(values[at]):
                scores[at], expected[at], changes = observe_reading(
                    state, stored, weights, scratch, statistics, values[at]
                )
                for kind in range(_KINDS):
                    if changes[kind] != NO_CHANGE:
                        finding = _add_finding(progress, state, kind, changes[kind])
                        if state.model.history.count:
                            history = state.model.history
                            add_evidence(progress.findings[finding], history, stored, scratch)
            for d in range(DETECTORS):
                mean, unit = detector_scale(votes, weights, d)
                is_scored = state.options.enabled[d] and not math.isnan(scores[at])
                detector_scores[at, d] = (
                    (votes.by_detector[d] - mean) / unit if is_scored else math.nan
                )
            if math.isfinite(values[at]):
                learn_votes(votes, weights)
            state.now.index += 1
            # A fault that climbs looks like a counter, for as long as it lasts.
            may_switch = state.counter.is_active or not state.episodes[ANOMALY].is_open
            if state.options.finds_counter and may_switch and changes_kind(state.counter):
                return RELEARN
            if state.model.history.count >= state.model.next_review:
                return REVIEW
        ready[progress.series] = state.is_ready
        cadences[progress.series] = state.cadence.long_pause
        progress.series += 1
    return DONE


@kernel
def _close_episodes(progress: Progress, state: State) -> None:
    for kind in range(_KINDS):
        if state.episodes[kind].is_open and state.episodes[kind].is_raised:
            _add_finding(progress, state, kind, RESOLVED)
        state.episodes[kind].is_open = False
    state.is_interrupted = False


@kernel
def _add_finding(progress: Progress, state: State, kind: int, change: int) -> int:
    """Returns its place among the findings."""
    finding = progress.findings[progress.count]
    progress.count += 1
    note_reported(state.episodes[kind], state.now, change)
    finding.series, finding.change, finding.kind = progress.series, change, kind
    copy_place(state.now, finding.at)
    finding.episode[0] = state.episodes[kind]
    finding.is_rate = state.counter.is_active and state.counter.seconds > 0
    finding.count, finding.has_precedent = 0, False
    return progress.count - 1
