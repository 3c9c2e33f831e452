"""Takes a value through the history, the forecast and the channels."""

import math

from detectors._base import Floats, Singles
from detectors._jit import kernel, separate_kernel
from detectors.ensemble._alarms.anomaly import (
    SURPRISE,
)
from detectors.ensemble._alarms.episode import (
    ANOMALY,
    Episode,
)
from detectors.ensemble._alarms.rules import (
    fade_runs,
)
from detectors.ensemble._alarms.surprise import (
    ACCEPTED_AFTER,
    is_turbulent,
)
from detectors.ensemble._baseline.forecast import correct, predict
from detectors.ensemble._channels.calibration import noise_of
from detectors.ensemble._channels.damp import score_discord
from detectors.ensemble._channels.profile import (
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
    spikiness,
)
from detectors.ensemble._fusion.votes import set_gains
from detectors.ensemble._fusion.weights import Weights
from detectors.ensemble._readings.gaps import fill_next
from detectors.ensemble._readings.history import OPENING, append
from detectors.ensemble._readings.scale import follow_scale
from detectors.ensemble._state import Model, State

# After this many points an anomaly may be the new normal, and thresholds learn again.
_DISTRUSTED = 96
_LEAST_SPIKINESS = 0.9


@kernel
def measure(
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
    expected = math.nan if is_opening else predict_next(model, stored)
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
        values = stored[: history.storage.fine]
        score_summaries(model.ranges, channels, history, values, scale, statistics)
    if options.enabled[DAMP]:
        score_discord(model.discord, channels, history, stored, scratch, options.sigmas, learns)
    if history.count % INTERVAL == 0:
        _learn_interval(state, weights)
    return expected


@kernel
def predict_next(model: Model, stored: Singles) -> float:
    short, medium, long = neighbour_lags(model.profiles)
    return predict(model.forecast, model.history, stored, (short, medium, long, model.season))


@kernel
def fill_gap(model: Model, stored: Singles, lost: int, value: float) -> float:
    short, medium, _ = neighbour_lags(model.profiles)
    noise = math.sqrt(model.forecast.error)
    return fill_next(model.history, stored, lost, value, medium or short, noise)


@separate_kernel
def _learn_interval(state: State, weights: Weights) -> None:
    """Bring up to date what kind of series it is, and how high its channels peak."""
    model, surprise, routine = state.model, state.anomaly.sources[SURPRISE], state.anomaly.routine
    peaks, scale, count = model.peaks, model.scale, model.history.count
    is_scheduled = state.episodes[ANOMALY].is_open and routine.count > 0 and routine.cycle > 0
    if surprise.is_open and (is_scheduled or surprise.is_excused):
        # What comes on time is harmless, and must not blind the series at other times.
        discard_interval(peaks)
    end_interval(peaks, count, surprise.is_open and not is_turbulent(surprise, state.now.time))
    noisiness = min(noise_of(model.channels) / (scale.deviation + scale.floor), 1.0)
    set_gains(model.votes, weights, spikiness(peaks), noisiness, count)
    routine.is_spiky = spikiness(peaks) >= _LEAST_SPIKINESS
    fade_runs(model.runs, DECAY)


@kernel
def _may_learn(model: Model, surprise: Episode) -> bool:
    """Keep a fault in a regular series out of the thresholds, until it may be the new normal."""
    age = model.history.count - surprise.first
    is_fault = surprise.is_open and model.peaks.regularity > 0
    is_new = model.is_at_new_level or is_at_new_level(model.channels)
    # A level that is usual at this time is no fault's, and would otherwise be new every day.
    model.is_at_new_level = (
        is_fault and age < ACCEPTED_AFTER and is_new and not surprise.is_as_usual
    )
    return not (is_fault and age < _DISTRUSTED)
