"""The path of a point. Only this file sees all the stages, and it hands each what it needs."""

import math

import numpy as np

from detectors._base import Floats, Singles
from detectors._jit import kernel
from detectors._values import LARGEST
from detectors.ensemble._alarms.anomaly import (
    ACCEPTED_AFTER,
    CHRONIC_AFTER,
    HOLD,
    blame,
    close_anomaly,
    follow_anomaly,
    open_anomaly,
)
from detectors.ensemble._alarms.episode import ANOMALY, NO_CHANGE, OUT_OF_RANGE, STUCK, Episode
from detectors.ensemble._alarms.reference import reference_at
from detectors.ensemble._alarms.rules import (
    FEWEST_CHANGES,
    fade_runs,
    follow_range,
    follow_stuck,
    note_value,
)
from detectors.ensemble._baseline.forecast import correct, predict
from detectors.ensemble._baseline.schedule import excuse
from detectors.ensemble._channels.calibration import clear_scores, noise_of, speed_up_learning
from detectors.ensemble._channels.damp import score_discord
from detectors.ensemble._channels.profile import (
    forget_neighbours,
    neighbour_lags,
    score_profiles,
    usual_spread,
)
from detectors.ensemble._channels.stan import is_at_new_level, score_levels, score_summaries
from detectors.ensemble._channels.table import DAMP, STAN
from detectors.ensemble._channels.wavelet import score_wavelets
from detectors.ensemble._fusion.peaks import DECAY, INTERVAL, end_interval, note_scores, spikiness
from detectors.ensemble._fusion.ranking import rank_point
from detectors.ensemble._fusion.votes import fused_scale, mute, set_gains, vote
from detectors.ensemble._fusion.weights import Weights
from detectors.ensemble._readings.cadence import LONGEST_FILL, count_lost
from detectors.ensemble._readings.counter import to_rate
from detectors.ensemble._readings.gaps import fill_next
from detectors.ensemble._readings.history import OPENING, RECENT, append, remembered
from detectors.ensemble._readings.place import copy_place
from detectors.ensemble._readings.scale import follow_scale
from detectors.ensemble._state import Model, State

# After this many points an anomaly may be the new normal, and thresholds learn again.
_DISTRUSTED = 96
# The mean size of a Gaussian error, over its sigma.
_MEAN_SIZE = 0.8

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
    if math.isnan(rate) and state.model.history.count > OPENING:
        # A reset hides the increase, and to skip the point would put a season out of step.
        return _predict(state.model, stored), lost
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
    history, votes, anomaly = model.history, model.votes, episodes[ANOMALY]
    was_stuck = episodes[STUCK].is_open
    stuck = _follow_stuck(state, value)
    if episodes[STUCK].is_open:
        # A stuck sensor says nothing about the thing it measures, so nothing is learned.
        votes.by_detector[:] = 0.0
        ended = NO_CHANGE
        if anomaly.is_open:
            ended = close_anomaly(anomaly)
            mute(votes, model.channels, anomaly.last)
        return 0.0, math.nan, (ended, stuck, _follow_range(state, value))
    if was_stuck or lost > LONGEST_FILL:
        # A window that spans a long gap says nothing, so its channel waits.
        history.last_gap, lost = history.count, 0
        clear_scores(model.channels)
        forget_neighbours(model.profiles)
    expected = math.nan
    for left in range(lost if history.count > OPENING else 0, -1, -1):
        filled = _fill(model, stored, left, value) if left else value
        expected = _measure(state, stored, weights, scratch, statistics, filled, left == 0)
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
    out_of_range = _follow_range(state, value)
    note_scores(model.peaks, model.channels)
    short = vote(votes, model.channels, model.peaks, weights, options.enabled, history.count)
    if not state.is_ready:
        return math.nan, math.nan, (NO_CHANGE, stuck, out_of_range)
    if history.count < model.suppressed_until:
        votes.by_detector[:] = 0.0
    mean, unit = fused_scale(votes, weights, options.enabled)
    # Rounded as it is reported, so that an alarm and its score always agree.
    score = float(np.float32((votes.by_detector.sum() - mean) / unit))
    change = _follow_anomaly(state, stored, value, score, (short - mean) / unit)
    if anomaly.is_open and anomaly.last == history.count - 1:
        expected = reference_at(anomaly.reference, history, stored, anomaly.last)
    episodes[OUT_OF_RANGE].score = max(episodes[OUT_OF_RANGE].score, score)
    return score, expected, (change, stuck, out_of_range)


@kernel
def _measure(
    state: State,
    stored: Singles,
    weights: Weights,
    scratch: Singles,
    statistics: Floats,
    value: float,
    is_real: bool,
) -> float:
    """Add a value, bring every channel up to date, and return what it was forecast to be."""
    model, options = state.model, state.options
    history, scale, forecast, channels = model.history, model.scale, model.forecast, model.channels
    is_opening = history.count < OPENING
    expected = math.nan if is_opening else _predict(model, stored)
    append(history, stored, value, state.now)
    if is_opening:
        scale.level, scale.deviation = history.centre, history.unit / 4
        forecast.error = forecast.leverage = (history.unit / 4) ** 2
        return expected
    learns = _may_learn(model, state.episodes[ANOMALY])
    follow_scale(scale, history, usual_spread(model.profiles), state.counter.is_active)
    is_settled = is_real and history.count - history.last_gap > OPENING
    correct(forecast, history, expected, scale.floor + scale.resolution, is_settled)
    latest = (history.count - 1) % RECENT
    forecast.residuals[latest] = excuse(
        model.schedule,
        history,
        stored,
        forecast.residuals[latest],
        forecast.error + scale.floor**2,
        model.season,
        state.cadence.typical_step,
        state.is_ready,
    )
    # The forecast needs the neighbours and the fusion needs the errors, whoever votes.
    excused = model.schedule.excused_until
    score_wavelets(channels, history, scale, forecast.residuals, excused, is_real and learns)
    score_profiles(model.profiles, channels, history, stored, scale, scratch, learns)
    if options.enabled[STAN]:
        score_levels(model.ranges, channels, history, scale, not model.is_at_new_level)
        values = remembered(history, stored)
        score_summaries(model.ranges, channels, history, values, scale, statistics)
    if options.enabled[DAMP]:
        score_discord(model.discord, channels, history, stored, options.sigmas, learns)
    if history.count % INTERVAL == 0:
        end_interval(model.peaks, history.count, state.episodes[ANOMALY].is_open)
        noisiness = min(noise_of(channels) / (scale.deviation + scale.floor), 1.0)
        set_gains(model.votes, weights, spikiness(model.peaks), noisiness)
        fade_runs(model.runs, DECAY)
    return expected


@kernel
def _predict(model: Model, stored: Singles) -> float:
    short, medium, long = neighbour_lags(model.profiles)
    return predict(model.forecast, model.history, stored, (short, medium, long, model.season))


@kernel
def _fill(model: Model, stored: Singles, lost: int, value: float) -> float:
    short, medium, _ = neighbour_lags(model.profiles)
    noise = math.sqrt(model.forecast.error)
    return fill_next(model.history, stored, lost, value, medium or short, noise)


@kernel
def _may_learn(model: Model, anomaly: Episode) -> bool:
    """Keep a fault in a regular series out of the thresholds, until it may be the new normal."""
    age = model.history.count - anomaly.first
    is_fault = anomaly.is_open and model.peaks.regularity > 0
    is_fault = is_fault and model.history.count >= model.schedule.excused_until
    is_new = model.is_at_new_level or is_at_new_level(model.channels)
    model.is_at_new_level = is_fault and age < ACCEPTED_AFTER and is_new
    return not (is_fault and age < _DISTRUSTED)


@kernel
def _follow_stuck(state: State, value: float) -> int:
    model = state.model
    note_value(model.runs, state.now, value, state.is_ready)
    return follow_stuck(
        state.episodes[STUCK],
        model.runs,
        state.now,
        model.history.count - 1,
        state.is_ready and model.scale.changes >= FEWEST_CHANGES,
        model.scale.level,
        noise_of(model.channels),
    )


@kernel
def _follow_range(state: State, value: float) -> int:
    episode, options, model = state.episodes[OUT_OF_RANGE], state.options, state.model
    position, noise = model.history.count - 1, noise_of(model.channels)
    return follow_range(episode, options.low, options.high, state.now, position, value, noise)


@kernel
def _follow_anomaly(
    state: State, stored: Singles, value: float, score: float, short_score: float
) -> int:
    model, options, episode = state.model, state.options, state.episodes[ANOMALY]
    history = model.history
    if not episode.is_open and not score > options.sigmas:
        return NO_CHANGE
    if not episode.is_open or score > episode.score:
        blame(episode, model.votes, model.channels, model.ranges)
    if not episode.is_open:
        open_anomaly(
            episode,
            history,
            stored,
            model.forecast.residuals,
            model.profiles.lags,
            model.season,
            noise_of(model.channels) / _MEAN_SIZE,
            model.scale.floor,
            options.direction,
        )
    if not episode.is_raised:
        episode.is_covered |= state.episodes[OUT_OF_RANGE].is_open
    if short_score > HOLD * options.sigmas and history.count - 1 - episode.first > CHRONIC_AFTER:
        speed_up_learning(model.channels)
    change = follow_anomaly(episode, history, stored, options, state.now, value, score, short_score)
    if not episode.is_open:
        mute(model.votes, model.channels, episode.last)
    return change
