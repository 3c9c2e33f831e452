"""The path of a point through the ensemble, for many series in one call."""

import math

import numpy as np
from numpy.typing import NDArray

from detectors._base import Floats, Integers, Singles
from detectors._jit import kernel
from detectors._values import LARGEST
from detectors.ensemble._anomalies import NO_CHANGE, close_anomaly, follow_anomaly
from detectors.ensemble._baseline import baseline_at
from detectors.ensemble._channels import FAMILIES
from detectors.ensemble._clock import LONGEST_FILL, count_lost
from detectors.ensemble._counter import changes_kind, to_rate
from detectors.ensemble._evidence import tell
from detectors.ensemble._forecast import predict
from detectors.ensemble._fusion import fuse, learn_votes, usual_vote, vote
from detectors.ensemble._history import OPENING
from detectors.ensemble._measure import cut, measure, stand_in
from detectors.ensemble._memory import series_at, singles_at
from detectors.ensemble._ranking import rank_point
from detectors.ensemble._rules import follow_range, follow_stuck
from detectors.ensemble._state import (
    ANOMALY,
    FINDINGS_A_POINT,
    OUT_OF_RANGE,
    RESOLVED,
    STATISTIC_COUNT,
    STUCK,
    Record,
)

# Why `observe_points` returned. Python does what is asked and calls again.
DONE, OUTBOX_FULL, REVIEW, RELEARN = range(4)


@kernel
def observe_points(
    addresses: Integers,
    ends: Integers,
    values: Floats,
    times: Integers,
    outboxes: NDArray[np.void],
    scratch_memory: Singles,
    scores: Singles,
    detector_scores: Singles,
    expected: Floats,
    ready: NDArray[np.bool_],
    cadences: Integers,
) -> int:
    """Go on from the series and point that the outbox names."""
    outbox: Record = outboxes[0]
    scratch = singles_at(scratch_memory.ctypes.data, len(scratch_memory))
    statistics = np.empty(STATISTIC_COUNT)
    while outbox.series < len(addresses):
        states, history = series_at(addresses[outbox.series])
        state: Record = states[0]
        while outbox.point < ends[outbox.series]:
            if outbox.count + FINDINGS_A_POINT > len(outbox.findings):
                return OUTBOX_FULL
            at = outbox.point
            outbox.point += 1
            scores[at], expected[at] = _observe(
                state, history, scratch, statistics, outbox, values[at], times[at]
            )
            for family in range(FAMILIES):
                mean, sigma = usual_vote(state.model, family)
                is_scored = state.options.enabled[family] and not math.isnan(scores[at])
                score = (state.model.votes[family] - mean) / sigma
                detector_scores[at, family] = score if is_scored else math.nan
            if math.isfinite(values[at]):
                learn_votes(state.model)
            state.index += 1
            # A fault that climbs looks like a counter, for as long as it lasts.
            may_switch = state.counter.active or not state.incidents[ANOMALY].open
            if state.options.finds_counter and may_switch and changes_kind(state.counter):
                return RELEARN
            if state.model.past.count >= state.model.next_review:
                return REVIEW
        ready[outbox.series], cadences[outbox.series] = state.ready, state.clock.cadence
        outbox.series += 1
    return DONE


@kernel
def _observe(
    state: Record,
    history: Singles,
    scratch: Singles,
    statistics: Floats,
    outbox: Record,
    reading: float,
    time: int,
) -> tuple[float, float]:
    """One point's score and expected value."""
    state.time = time
    changes = (NO_CHANGE, NO_CHANGE, NO_CHANGE)
    if state.interrupted:
        for kind in range(len(changes)):
            if state.incidents[kind].open and state.incidents[kind].told:
                tell(state, history, scratch, outbox, kind, RESOLVED)
            state.incidents[kind].open = False
        state.interrupted = False
    if not math.isfinite(reading):
        return math.nan, math.nan
    reading, counter = min(max(reading, -LARGEST), LARGEST), state.counter
    before, points = counter.last, state.index - state.clock.last.index
    score, expected, changes = _judge(state, history, scratch, statistics, reading)
    if counter.active:
        expected = before + expected * (counter.seconds or points) if reading >= before else np.nan
    for kind in range(len(changes)):
        if changes[kind] != NO_CHANGE:
            tell(state, history, scratch, outbox, kind, changes[kind])
    state.learned += 1
    if state.learned >= state.options.train > 0:
        state.ready = True
    return score, expected


@kernel
def _judge(
    state: Record, history: Singles, scratch: Singles, statistics: Floats, reading: float
) -> tuple[float, float, tuple[int, int, int]]:
    """The score, the expected value, and the change to each kind of alarm."""
    model, anomaly = state.model, state.incidents[ANOMALY]
    value, lost, is_repeat = _read(state, history, reading)
    if math.isnan(value):
        model.votes[:] = 0.0
        return 0.0 if state.ready else math.nan, math.nan, (NO_CHANGE, NO_CHANGE, NO_CHANGE)
    was_stuck = state.incidents[STUCK].open
    stuck = follow_stuck(state, value, is_repeat)
    if state.incidents[STUCK].open:
        # A stuck sensor says nothing about the thing it measures, so nothing is learned.
        model.votes[:] = 0.0
        ended = close_anomaly(state) if anomaly.open else NO_CHANGE
        return 0.0, math.nan, (ended, stuck, follow_range(state, value))
    if was_stuck or lost > LONGEST_FILL:
        cut(model)
    lost = lost if lost <= LONGEST_FILL and model.past.count > OPENING and not was_stuck else 0
    expected = math.nan
    for left in range(lost, -1, -1):
        filled = stand_in(model, history, left, value) if left else value
        expected = measure(state, history, scratch, statistics, filled, left == 0)
        if state.ready and model.past.count >= model.hushed_until:
            rank_point(state)
    out_of_range = follow_range(state, value)
    prompt = vote(state)
    if not state.ready:
        return math.nan, math.nan, (NO_CHANGE, stuck, out_of_range)
    if model.past.count < model.hushed_until:
        model.votes[:] = 0.0
    mean, sigma = fuse(state)
    # Rounded as it is reported, so that an alarm and its score always agree.
    score = float(np.float32((model.votes.sum() - mean) / sigma))
    change = follow_anomaly(state, history, value, score, (prompt - mean) / sigma)
    if anomaly.open and anomaly.last == model.past.count - 1:
        expected = baseline_at(anomaly, model.past, history, anomaly.last)
    beyond = state.incidents[OUT_OF_RANGE]
    beyond.score = max(beyond.score, score)
    return score, expected, (change, stuck, out_of_range)


@kernel
def _read(state: Record, history: Singles, reading: float) -> tuple[float, int, bool]:
    """The value to score, how many readings were lost before it, and whether it is a repeat."""
    clock, counter = state.clock, state.counter
    step, lost = state.time - clock.last.time, 0
    points = state.index - clock.last.index
    if counter.readings:
        lost = count_lost(clock, state.index, state.time)
    clock.last.index, clock.last.time = state.index, state.time
    rate = to_rate(counter, reading, step, clock.typical)
    value = reading
    if counter.active:
        value = rate if counter.seconds > 0 else rate / points
        if math.isnan(value) and state.model.past.count > OPENING:
            # A reset hides the increase, and to skip the point would put a season out of step.
            value = predict(state.model, history)
    is_repeat = state.model.run > 0 and value == state.model.run_value
    if not math.isnan(value):
        state.model.run_value = value
    return value, lost, is_repeat
