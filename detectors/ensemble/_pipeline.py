"""The path of a point. Only this file sees all the stages, and it hands each what it needs."""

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
    follow_alarm,
    open_alarm,
)
from detectors.ensemble._alarms.departure import follow_departure
from detectors.ensemble._alarms.episode import (
    ANOMALY,
    NO_CHANGE,
    OUT_OF_RANGE,
    RAISED,
    RESOLVED,
    STUCK,
    Episode,
    close,
)
from detectors.ensemble._alarms.reference import reference_at
from detectors.ensemble._alarms.resets import follow_overdue, note_reset
from detectors.ensemble._alarms.routine import note_error
from detectors.ensemble._alarms.rules import (
    FEWEST_CHANGES,
    excuse_run,
    fade_runs,
    follow_range,
    follow_stuck,
    note_value,
    set_shortest,
)
from detectors.ensemble._alarms.surprise import (
    ACCEPTED_AFTER,
    CHRONIC_AFTER,
    HOLD,
    blame,
    excuse,
    follow_surprise,
    open_surprise,
)
from detectors.ensemble._baseline.calendar import (
    forget_usual,
    is_recovery,
    is_usual_step,
    look_ahead,
    usual_value,
)
from detectors.ensemble._baseline.forecast import correct, predict
from detectors.ensemble._channels.calibration import clear_scores, noise_of, speed_up_learning
from detectors.ensemble._channels.damp import score_discord
from detectors.ensemble._channels.departures import discount, score_bucket
from detectors.ensemble._channels.profile import (
    forget_neighbours,
    neighbour_lags,
    score_profiles,
    usual_spread,
)
from detectors.ensemble._channels.stan import is_at_new_level, score_levels, score_summaries
from detectors.ensemble._channels.table import DAMP, STAN
from detectors.ensemble._channels.wavelet import score_wavelets
from detectors.ensemble._fusion.peaks import (
    DECAY,
    INTERVAL,
    discard_interval,
    end_interval,
    note_scores,
    spikiness,
)
from detectors.ensemble._fusion.ranking import rank_point
from detectors.ensemble._fusion.votes import fused_scale, mute, set_gains, vote
from detectors.ensemble._fusion.weights import Weights
from detectors.ensemble._readings.buckets import BUCKET, accept_time, add, close_bucket, recentre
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
    resets, overdue = state.model.resets, state.anomaly.sources[OVERDUE]
    if counter.since_reset == 1:
        note_reset(resets, overdue, now.time, reading, cadence.long_pause)
    follow_overdue(resets, overdue, now, state.model.history.count, reading, state.options.sigmas)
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
    history, votes, surprise = model.history, model.votes, state.anomaly.sources[SURPRISE]
    was_stuck = episodes[STUCK].is_open
    stuck = _follow_stuck(state, value)
    if episodes[STUCK].is_open:
        # A stuck sensor says nothing about the thing it measures, so nothing is learned.
        votes.by_detector[:] = 0.0
        _keep_calendar(state, stored, weights, scratch, value)
        model.departure.score = 0.0
        if surprise.is_open:
            close(surprise)
            mute(votes, model.channels, surprise.last)
        _cover(state)
        ended = end_alarm(episodes[ANOMALY], state.anomaly)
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
    _keep_calendar(state, stored, weights, scratch, value)
    out_of_range = _follow_range(state, value)
    note_scores(model.peaks, model.channels)
    short = vote(votes, model.channels, model.peaks, weights, options.enabled, history.count)
    if not surprise.is_open and history.count - history.last_gap > 2 * OPENING:
        error = model.forecast.residuals[(history.count - 1) % RECENT]
        note_error(state.anomaly.routine, state.now.time, error)
    if not state.is_ready:
        _cover(state)
        return math.nan, math.nan, (NO_CHANGE, stuck, out_of_range)
    if history.count < model.suppressed_until:
        votes.by_detector[:] = 0.0
    mean, unit = fused_scale(votes, weights, options.enabled)
    # Rounded as it is reported, so that an alarm and its score always agree.
    score = float(np.float32((votes.by_detector.sum() - mean) / unit))
    _follow_surprise(state, stored, value, score, (short - mean) / unit)
    if episodes[OUT_OF_RANGE].is_open and not episodes[ANOMALY].is_open:
        _cover(state)
    if episodes[ANOMALY].is_open:
        step = state.cadence.long_pause
        change = follow_alarm(episodes[ANOMALY], state.anomaly, options, state.now, step)
        if change == RESOLVED and not state.anomaly.sources[DEPARTURE].is_open:
            first, last = episodes[ANOMALY].start.time, state.anomaly.last_unusual.time
            discount(
                model.departures, first // BUCKET, min(last // BUCKET, model.buckets.filling - 1)
            )
    else:
        change = RAISED if raise_anomaly(state) else NO_CHANGE
    if state.anomaly.sources[DEPARTURE].is_unusual:
        usual = usual_value(model.calendar, model.buckets, state.now.time)
        expected = expected if math.isnan(usual) else usual
    elif surprise.is_open and surprise.last == history.count - 1:
        expected = reference_at(surprise.reference, history, stored, surprise.last)
    if model.departure.score:
        score = max(score, model.departure.score)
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
    is_opening, surprise = history.count < OPENING, state.anomaly.sources[SURPRISE]
    expected = math.nan if is_opening else _predict(model, stored)
    append(history, stored, value, state.now)
    if is_opening:
        scale.level, scale.deviation = history.centre, history.unit / 4
        forecast.error = forecast.leverage = (history.unit / 4) ** 2
        return expected
    learns = _may_learn(model, surprise)
    follow_scale(scale, history, usual_spread(model.profiles), state.counter.is_active)
    is_settled = is_real and history.count - history.last_gap > OPENING
    correct(forecast, history, expected, scale.floor + scale.resolution, is_settled)
    # The forecast needs the neighbours and the fusion needs the errors, whoever votes.
    score_wavelets(channels, history, scale, forecast.residuals, is_real and learns)
    score_profiles(model.profiles, channels, history, stored, scale, scratch, learns)
    if options.enabled[STAN]:
        score_levels(model.ranges, channels, history, scale, not model.is_at_new_level)
        values = remembered(history, stored)
        score_summaries(model.ranges, channels, history, values, scale, statistics)
    if options.enabled[DAMP]:
        score_discord(model.discord, channels, history, stored, options.sigmas, learns)
    if history.count % INTERVAL == 0:
        routine = state.anomaly.routine
        is_scheduled = state.episodes[ANOMALY].is_open and routine.count > 0 and routine.cycle > 0
        if surprise.is_open and (is_scheduled or surprise.is_excused):
            # What comes on time is harmless, and must not blind the series at other times.
            discard_interval(model.peaks)
        end_interval(model.peaks, history.count, surprise.is_open)
        noisiness = min(noise_of(channels) / (scale.deviation + scale.floor), 1.0)
        set_gains(model.votes, weights, spikiness(model.peaks), noisiness, history.count)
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
def _may_learn(model: Model, surprise: Episode) -> bool:
    """Keep a fault in a regular series out of the thresholds, until it may be the new normal."""
    age = model.history.count - surprise.first
    is_fault = surprise.is_open and model.peaks.regularity > 0
    is_new = model.is_at_new_level or is_at_new_level(model.channels)
    model.is_at_new_level = is_fault and age < ACCEPTED_AFTER and is_new
    return not (is_fault and age < _DISTRUSTED)


@kernel
def _follow_stuck(state: State, value: float) -> int:
    model = state.model
    note_value(model.runs, state.now, value, state.is_ready)
    tolerance = model.scale.floor + 1e-4 * model.buckets.unit
    if model.runs.length == 1:
        follows_reset = state.counter.is_active and state.counter.since_reset == 2 and value == 0
        set_shortest(model.runs, state.cadence.typical_step, follows_reset)
    elif abs(value - usual_value(model.calendar, model.buckets, state.now.time)) <= tolerance:
        # A solar roof gives exactly nothing every night.
        excuse_run(model.runs, state.cadence.typical_step)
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
def _keep_calendar(
    state: State, stored: Singles, weights: Weights, scratch: Singles, value: float
) -> None:
    """Add the value to its quarter hour, and judge each quarter hour that is over."""
    model, time, step = state.model, state.now.time, state.cadence.typical_step
    buckets = model.buckets
    if not accept_time(buckets, time, step):
        return
    if recentre(buckets, model.history.centre, model.history.unit):
        forget_usual(model.calendar)
    while buckets.filling < time // BUCKET:
        _judge_bucket(state, stored, weights, scratch)
    add(buckets, time, value)
    # Waiting for the next point would tell of an hourly series' fault an hour late.
    if buckets.filling == time // BUCKET < (time + step) // BUCKET:
        _judge_bucket(state, stored, weights, scratch)


@kernel
def _judge_bucket(state: State, stored: Singles, weights: Weights, scratch: Singles) -> None:
    model, episode = state.model, state.anomaly.sources[DEPARTURE]
    buckets, calendar, departures = model.buckets, model.calendar, model.departures
    close_bucket(buckets, state.now.time, state.cadence.long_pause)
    look_ahead(calendar, buckets, scratch)
    floor = model.scale.floor + model.scale.resolution / 2
    score_bucket(
        departures,
        calendar,
        buckets,
        weights.least_threshold,
        floor,
        state.cadence.typical_step,
        scratch,
    )
    if not state.options.enabled[STAN]:
        model.departure.score = 0.0
        close(episode)
        return
    follow_departure(
        episode,
        model.departure,
        departures,
        calendar,
        buckets,
        model.history,
        stored,
        state.options,
        state.now,
    )


@kernel
def _follow_surprise(
    state: State, stored: Singles, value: float, score: float, short_score: float
) -> None:
    model, options, episode = state.model, state.options, state.anomaly.sources[SURPRISE]
    history, now = model.history, state.now
    if not episode.is_open and not score > options.sigmas:
        return
    if not episode.is_open or episode.is_covered or score > episode.score:
        blame(episode, model.votes, model.channels, model.ranges)
    if not episode.is_open:
        state.anomaly.sigma = noise_of(model.channels) / _MEAN_SIZE + model.scale.floor
        open_surprise(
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
    if short_score > HOLD * options.sigmas and history.count - 1 - episode.first > CHRONIC_AFTER:
        speed_up_learning(model.channels)
    step = state.cadence.typical_step
    follow_surprise(episode, history, stored, options, now, step, value, score, short_score)
    if episode.is_due and not episode.is_raised:
        before, after, noise = episode.expected, episode.value, episode.noise
        calendar, buckets = model.calendar, model.buckets
        has_departed = state.anomaly.sources[DEPARTURE].is_open
        is_back = has_departed and is_recovery(calendar, buckets, now.time, before, after)
        if is_back or is_usual_step(calendar, buckets, now.time, before, after, noise):
            excuse(episode, value)
    if not episode.is_open:
        mute(model.votes, model.channels, episode.last)


@kernel
def _cover(state: State) -> None:
    """What the sources see now is told by another alarm, or must not be told at all."""
    for source in state.anomaly.sources:
        source.is_covered, source.is_due = source.is_open, False


@kernel
def raise_anomaly(state: State) -> bool:
    """Open the anomaly alarm, if there are grounds."""
    alarm, step = state.episodes[ANOMALY], state.cadence.long_pause
    return open_alarm(alarm, state.anomaly, state.options, state.now, step)
