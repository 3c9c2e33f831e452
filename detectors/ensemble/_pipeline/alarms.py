"""Takes a scored value through the alarms."""

import math

from detectors._base import Singles
from detectors._jit import kernel, separate_kernel
from detectors.ensemble._alarms.anomaly import (
    DEPARTURE,
    SURPRISE,
    follow_alarm,
    open_alarm,
)
from detectors.ensemble._alarms.episode import (
    ANOMALY,
    NO_CHANGE,
    OUT_OF_RANGE,
    RAISED,
    RESOLVED,
    STUCK,
)
from detectors.ensemble._alarms.reference import OFF
from detectors.ensemble._alarms.rules import (
    FEWEST_CHANGES,
    allow_night,
    excuse_run,
    follow_range,
    follow_stuck,
    note_value,
    set_shortest,
)
from detectors.ensemble._alarms.surprise import (
    CHRONIC_AFTER,
    HOLD,
    blame,
    excuse,
    follow_surprise,
    is_in_season,
    may_excuse,
    open_surprise,
)
from detectors.ensemble._baseline.calendar import (
    is_recovery,
    is_usual_step,
    usual_value,
)
from detectors.ensemble._channels.calibration import noise_of, speed_up_learning
from detectors.ensemble._channels.departures import discount
from detectors.ensemble._fusion.votes import mute
from detectors.ensemble._readings.buckets import BUCKET
from detectors.ensemble._readings.history import RECENT, value_back
from detectors.ensemble._state import State

# The mean size of a Gaussian error, over its sigma.
_MEAN_SIZE = 0.8


@kernel
def check_stuck(state: State, value: float) -> int:
    model = state.model
    note_value(model.runs, state.now, value, state.is_ready)
    tolerance = model.scale.floor + 1e-4 * model.buckets.unit
    if model.runs.length == 1:
        follows_reset = state.counter.is_active and state.counter.since_reset == 2 and value == 0
        set_shortest(model.runs, state.cadence.typical_step, follows_reset)
        if value == 0 and _may_be_first_dusk(state):
            allow_night(model.runs, state.cadence.typical_step)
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
def _may_be_first_dusk(state: State) -> bool:
    """Whether it has faded to nothing, at a time of day that it has not yet seen."""
    model = state.model
    is_unknown = math.isnan(usual_value(model.calendar, model.buckets, state.now.time))
    is_faint = 0 < value_back(model.history, 0) < min(model.scale.level, model.scale.deviation) / 8
    return is_faint and is_unknown and model.buckets.known > 0


@separate_kernel
def check_range(state: State, value: float) -> int:
    episode, options, model = state.episodes[OUT_OF_RANGE], state.options, state.model
    position, noise = model.history.count - 1, noise_of(model.channels)
    return follow_range(episode, options.low, options.high, state.now, position, value, noise)


@separate_kernel
def follow_anomaly(
    state: State, stored: Singles, value: float, score: float, short_score: float
) -> int:
    """How the anomaly alarm changes."""
    model, options, episodes = state.model, state.options, state.episodes
    _follow_surprise(state, stored, value, score, short_score)
    if episodes[OUT_OF_RANGE].is_open and not episodes[ANOMALY].is_open:
        cover_sources(state)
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
    return change


@separate_kernel
def raise_anomaly(state: State) -> bool:
    """Open the anomaly alarm, if there are grounds."""
    alarm, step = state.episodes[ANOMALY], state.cadence.long_pause
    return open_alarm(alarm, state.anomaly, state.options, state.now, step)


@kernel
def cover_sources(state: State) -> None:
    """What the sources see now is told by another alarm, or must not be told at all."""
    for source in state.anomaly.sources:
        source.is_covered, source.is_due = source.is_open, False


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
    usual = usual_value(model.calendar, model.buckets, now.time)
    follow_surprise(episode, history, stored, options, now, step, value, score, short_score, usual)
    if episode.is_due and not episode.is_raised and may_excuse(episode):
        _excuse_if_usual(state, value)
    if not episode.is_open:
        mute(model.votes, model.channels, episode.last)


@kernel
def _excuse_if_usual(state: State, value: float) -> None:
    """Only a plain jump can be excused. Where values always jump, that would hide any fault."""
    model, episode, time = state.model, state.anomaly.sources[SURPRISE], state.now.time
    history, calendar, buckets = model.history, model.calendar, model.buckets
    before, after, noise = episode.expected, episode.value, episode.noise
    is_missed = abs(model.forecast.residuals[(history.count - 1) % RECENT]) > OFF * noise
    if is_missed and is_in_season(episode, time, state.cadence.typical_step):
        episode.is_covered, episode.is_excused, episode.is_due = True, True, False
        return
    is_usual = is_usual_step(calendar, buckets, time, before, after, noise)
    if not is_usual and abs(value - value_back(history, 1)) < abs(after - before) / 4:
        # The series has not moved, so a step that was expected may be a little late.
        is_usual = is_usual_step(calendar, buckets, time, after, before, noise)
    has_departed = state.anomaly.sources[DEPARTURE].is_open
    is_back = has_departed and is_recovery(usual_value(calendar, buckets, time), before, after)
    if is_back or (is_usual and abs(after - before) > OFF * noise):
        excuse(episode, value)
