"""Runs the points of many series through the pipeline in one kernel call."""

import math

import numpy as np
from numpy.typing import NDArray

from detectors._base import Floats, Integers, Singles
from detectors._jit import kernel, separate_kernel
from detectors._records import Record, Records, array
from detectors.ensemble._alarms.anomaly import SURPRISE
from detectors.ensemble._alarms.episode import (
    ANOMALY,
    KINDS,
    NO_CHANGE,
    OUT_OF_RANGE,
    RAISED,
    RESET,
    RESOLVED,
    TIME_OF_DAY,
    close,
    note_reported,
)
from detectors.ensemble._alarms.evidence import RawFinding, add_evidence, draw_usual
from detectors.ensemble._channels.calibration import noise_of
from detectors.ensemble._channels.stan import STATISTIC_COUNT
from detectors.ensemble._channels.table import DETECTORS, STAN
from detectors.ensemble._fusion.votes import detector_scale, learn_votes
from detectors.ensemble._fusion.weights import Weights
from detectors.ensemble._memory import prefetch_series, series_at, singles_at, words_at
from detectors.ensemble._packing import PACKED_WORDS, Words, repack, unpack_words
from detectors.ensemble._pipeline.alarms import raise_anomaly
from detectors.ensemble._pipeline.point import observe_reading
from detectors.ensemble._readings.counter import changes_kind
from detectors.ensemble._readings.place import copy_place
from detectors.ensemble._state import State
from detectors.ensemble._trace import Trace, write_trace

# Why `observe_points` returned. Python does what is asked and calls again.
DONE, FINDINGS_FULL, REVIEW, RELEARN, OUTGROWN = range(5)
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
    unpacked: int,
    traces: Records[Trace],
    scores: Singles,
    detector_scores: Singles,
    expected: Floats,
    ready: NDArray[np.bool_],
    cadences: Integers,
    bands: Floats,
) -> int:
    """Go on from the series and point that `progresses`, an array of one, names.

    The address of a packed series is negated, and it is worked on at `unpacked`. Unless all is
    done, that is where the series it stopped at is left. `traces` is empty, or has a place for
    each point.
    """
    progress, weights = progresses[0], all_weights[0]
    scratch = singles_at(scratch_memory.ctypes.data, len(scratch_memory))
    statistics = np.empty(STATISTIC_COUNT)
    while progress.series < len(addresses):
        address = addresses[progress.series]
        if progress.series + 1 < len(addresses) and addresses[progress.series + 1] > 0:
            prefetch_series(addresses[progress.series + 1])
        if address < 0:
            unpack_words(_packed_at(-address), words_at(unpacked, PACKED_WORDS))
        states, stored = series_at(unpacked if address < 0 else address)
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
                        _report(progress, state, stored, scratch, kind, changes[kind])
                if changes[ANOMALY] == RESOLVED and raise_anomaly(state):
                    _report(progress, state, stored, scratch, ANOMALY, RAISED)
            for d in range(DETECTORS):
                mean, unit = detector_scale(votes, weights, d)
                is_scored = state.options.enabled[d] and not math.isnan(scores[at])
                score = (votes.by_detector[d] - mean) / unit
                if d == STAN and state.model.departure.score:
                    score = max(score, state.model.departure.score)
                detector_scores[at, d] = score if is_scored else math.nan
            if math.isfinite(values[at]):
                learn_votes(votes, weights)
            if len(traces):
                write_trace(traces[at], state, scores[at])
            state.now.index += 1
            # A fault that climbs looks like a counter, for as long as it lasts.
            may_switch = state.counter.is_active or not state.anomaly.sources[SURPRISE].is_open
            if state.options.finds_counter and may_switch and changes_kind(state.counter):
                return RELEARN
            if state.model.history.count >= state.model.next_review:
                return REVIEW
        if address < 0:
            words, spare = words_at(unpacked, PACKED_WORDS), scratch.view(np.int32)
            if not repack(words, _packed_at(-address), spare):
                return OUTGROWN
        ready[progress.series] = state.is_ready
        cadences[progress.series] = state.cadence.long_pause
        bands[progress.series] = _band(state)
        progress.series += 1
    return DONE


@kernel
def _band(state: State) -> float:
    counter = state.counter
    span = counter.seconds if counter.is_active and counter.seconds > 0 else 1.0
    return 4 * noise_of(state.model.channels) * span if state.is_ready else math.nan


@kernel
def _packed_at(address: int) -> Words:
    return words_at(address, int(words_at(address, 1)[0]))


@separate_kernel
def _close_episodes(progress: Progress, state: State) -> None:
    for kind in range(_KINDS):
        if state.episodes[kind].is_open and state.episodes[kind].is_raised:
            _add_finding(progress, state, kind, RESOLVED)
        state.episodes[kind].is_open = False
    for source in state.anomaly.sources:
        close(source)
    state.is_interrupted = False


@separate_kernel
def _report(
    progress: Progress, state: State, stored: Singles, scratch: Singles, kind: int, change: int
) -> None:
    _add_finding(progress, state, kind, change)
    finding, model = progress.findings[progress.count - 1], state.model
    if model.history.count:
        add_evidence(finding, model.history, stored, scratch)
        if state.episodes[kind].statistic == TIME_OF_DAY:
            draw_usual(finding, model.calendar, model.buckets)


@kernel
def _add_finding(progress: Progress, state: State, kind: int, change: int) -> None:
    finding = progress.findings[progress.count]
    progress.count += 1
    note_reported(state.episodes[kind], state.now, change)
    finding.series, finding.change, finding.kind = progress.series, change, kind
    copy_place(state.now, finding.at)
    finding.episode[0] = state.episodes[kind]
    finding.is_rate = state.counter.is_active and state.counter.seconds > 0
    finding.count, finding.has_precedent = 0, False
    finding.is_rate = finding.is_rate and state.episodes[kind].statistic != RESET
    anomaly = state.anomaly
    finding.is_critical = anomaly.is_critical if kind == ANOMALY else kind == OUT_OF_RANGE
    finding.routine_count = anomaly.routine.count if kind == ANOMALY else 0
    finding.routine_cycle = anomaly.routine.cycle
