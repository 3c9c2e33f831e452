"""The path of a point, stage by stage."""

import math

import numpy as np

from detectors._base import Floats, Singles
from detectors._jit import kernel
from detectors._values import LARGEST
from detectors.ensemble._alarms.anomaly import (
    DEPARTURE,
    OVERDUE,
    SURPRISE,
    end_alarm,
)
from detectors.ensemble._alarms.episode import (
    ANOMALY,
    NO_CHANGE,
    OUT_OF_RANGE,
    STUCK,
    close,
)
from detectors.ensemble._alarms.reference import reference_at
from detectors.ensemble._alarms.resets import follow_overdue, note_reset
from detectors.ensemble._alarms.routine import note_error
from detectors.ensemble._baseline.calendar import (
    usual_value,
)
from detectors.ensemble._channels.calibration import clear_scores
from detectors.ensemble._channels.profile import (
    forget_neighbours,
)
from detectors.ensemble._fusion.peaks import (
    note_scores,
)
from detectors.ensemble._fusion.ranking import rank_point
from detectors.ensemble._fusion.votes import fused_scale, mute, mute_training, vote
from detectors.ensemble._fusion.weights import Weights
from detectors.ensemble._pipeline.alarms import (
    check_range,
    check_stuck,
    cover_sources,
    follow_anomaly,
)
from detectors.ensemble._pipeline.calendar import keep_calendar
from detectors.ensemble._pipeline.channels import fill_gap, measure, predict_next
from detectors.ensemble._readings.cadence import LONGEST_FILL, count_lost
from detectors.ensemble._readings.counter import to_rate
from detectors.ensemble._readings.history import OPENING, RECENT
from detectors.ensemble._readings.place import copy_place
from detectors.ensemble._state import State

Changes = tuple[int, int, int]


@kernel
def observe_reading(
    state: State,
    stored: Singles,
    weights: Weights,
    scratch: Singles,
    statistics: Floats,
    reading: float,
) -> tuple[float, float, Changes]:
    """The score, the expected reading, and the change to each kind of alarm."""
    reading, counter = min(max(reading, -LARGEST), LARGEST), state.counter
    before, points = counter.last, state.now.index - state.cadence.last.index
    value, lost = _read(state, stored, reading)
    if math.isnan(value):
        state.model.votes.by_detector[:] = 0.0
        score, expected = 0.0 if state.is_ready else math.nan, math.nan
        changes = (NO_CHANGE, NO_CHANGE, NO_CHANGE)
    else:
        score, expected, changes = _judge(state, stored, weights, scratch, statistics, value, lost)
    if counter.is_active:
        expected = before + expected * (counter.seconds or points) if reading >= before else np.nan
    state.learned += 1
    if state.learned >= state.options.train > 0:
        state.is_ready = True
    return score, expected, changes


@kernel
def _read(state: State, stored: Singles, reading: float) -> tuple[float, int]:
    """The value to score, and how many readings were lost before it."""
    cadence, counter, now = state.cadence, state.counter, state.now
    step, points = now.time - cadence.last.time, now.index - cadence.last.index
    lost = count_lost(cadence, now.index, now.time) if counter.readings else 0
    copy_place(now, cadence.last)
    rate = to_rate(counter, reading, step, cadence.typical_step)
    if not counter.is_active:
        return reading, lost
    resets, overdue = state.model.resets, state.anomaly.sources[OVERDUE]
    if counter.since_reset == 1:
        note_reset(resets, overdue, now.time, reading, cadence.long_pause)
    follow_overdue(resets, overdue, now, state.model.history.count, reading, state.options.sigmas)
    if math.isnan(rate) and state.model.history.count > OPENING:
        # A reset hides the increase, and to skip the point would put a season out of step.
        return predict_next(state.model, stored), lost
    return rate if counter.seconds > 0 else rate / points, lost


@kernel
def _judge(
    state: State,
    stored: Singles,
    weights: Weights,
    scratch: Singles,
    statistics: Floats,
    value: float,
    lost: int,
) -> tuple[float, float, Changes]:
    model, options, episodes = state.model, state.options, state.episodes
    history, votes, surprise = model.history, model.votes, state.anomaly.sources[SURPRISE]
    was_stuck = episodes[STUCK].is_open
    stuck = check_stuck(state, value)
    if episodes[STUCK].is_open:
        # A stuck sensor says nothing about the thing it measures, so nothing is learned.
        votes.by_detector[:] = 0.0
        keep_calendar(state, stored, weights, scratch, value)
        model.departure.score = 0.0
        if surprise.is_open:
            close(surprise)
            mute(votes, model.channels, surprise.last)
        cover_sources(state)
        ended = end_alarm(episodes[ANOMALY], state.anomaly)
        return 0.0, math.nan, (ended, stuck, check_range(state, value))
    if was_stuck or lost > LONGEST_FILL:
        # A window that spans a long gap says nothing, so its channel waits.
        history.last_gap, lost = history.count, 0
        clear_scores(model.channels)
        forget_neighbours(model.profiles)
    expected = math.nan
    for left in range(lost if history.count > OPENING else 0, -1, -1):
        filled = fill_gap(model, stored, left, value) if left else value
        expected = measure(state, stored, weights, scratch, statistics, filled, left == 0)
        if state.is_ready and history.count >= model.suppressed_until:
            residual = model.forecast.residuals[(history.count - 1) % RECENT]
            rank_point(
                model.ranking,
                model.channels,
                model.peaks,
                weights,
                options.enabled,
                history,
                residual,
            )
    keep_calendar(state, stored, weights, scratch, value)
    out_of_range = check_range(state, value)
    note_scores(model.peaks, model.channels)
    short = vote(votes, model.channels, model.peaks, weights, options.enabled, history.count)
    if not surprise.is_open and history.count - history.last_gap > 2 * OPENING:
        error = model.forecast.residuals[(history.count - 1) % RECENT]
        note_error(state.anomaly.routine, state.now.time, error)
    if not state.is_ready:
        mute_training(votes, model.channels)
        cover_sources(state)
        return math.nan, math.nan, (NO_CHANGE, stuck, out_of_range)
    if history.count < model.suppressed_until:
        votes.by_detector[:] = 0.0
    mean, unit = fused_scale(votes, weights, options.enabled)
    # Rounded as it is reported, so that an alarm and its score always agree.
    score = float(np.float32((votes.by_detector.sum() - mean) / unit))
    change = follow_anomaly(state, stored, value, score, (short - mean) / unit)
    if state.anomaly.sources[DEPARTURE].is_unusual:
        usual = usual_value(model.calendar, model.buckets, state.now.time)
        expected = expected if math.isnan(usual) else usual
    elif surprise.is_open and surprise.last == history.count - 1:
        expected = reference_at(surprise.reference, history, stored, surprise.last)
    if model.departure.score:
        score = max(score, model.departure.score)
    episodes[OUT_OF_RANGE].score = max(episodes[OUT_OF_RANGE].score, score)
    return score, expected, (change, stuck, out_of_range)
