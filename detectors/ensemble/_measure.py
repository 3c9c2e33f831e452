"""Adds a value to the model and brings every channel up to date."""

import math

from detectors._base import Floats, Singles
from detectors._jit import kernel
from detectors.ensemble._anomalies import ACCEPTED_AFTER
from detectors.ensemble._calibration import follow_texture
from detectors.ensemble._channels import COUNT, DAMP, LEVEL, PROFILE_LENGTHS, STAN
from detectors.ensemble._envelopes import score_bands, score_summaries
from detectors.ensemble._forecast import correct, predict
from detectors.ensemble._habits import BLOCK, end_block
from detectors.ensemble._history import OPENING, append, value_at, value_back
from detectors.ensemble._profiles import score_discord, score_profiles
from detectors.ensemble._schedule import excuse
from detectors.ensemble._state import ANOMALY, RECENT, Record
from detectors.ensemble._wavelets import score_wavelets

# After this many points an incident may be the new normal, and thresholds learn again.
_DISTRUSTED = 96
_UNHEARD_OF = 3.0


@kernel
def measure(
    state: Record,
    history: Singles,
    scratch: Singles,
    statistics: Floats,
    value: float,
    is_real: bool,
) -> float:
    """Returns what `value` was forecast to be."""
    model, past, options = state.model, state.model.past, state.options
    is_opening = past.count < OPENING
    expected = math.nan if is_opening else predict(model, history)
    append(past, history, value, state.index, state.time)
    if is_opening:
        model.texture.level, model.texture.deviation = past.centre, past.unit / 4
        model.forecast.error = model.forecast.leverage = (past.unit / 4) ** 2
        return expected
    anomaly = state.incidents[ANOMALY]
    _guard(model, anomaly)
    follow_texture(model, state.counter.active)
    residual = correct(model, expected, is_real and past.count - past.seam > OPENING)
    residual = excuse(state, history, residual)
    model.forecast.residuals[(past.count - 1) % RECENT] = residual
    values = history[max(past.held - options.memory, 0) : past.held]
    # The forecast needs the neighbours and the fusion needs the errors, whoever votes.
    score_wavelets(model, is_real)
    score_profiles(model, values, options.memory, scratch)
    if options.enabled[STAN]:
        score_bands(model)
        score_summaries(model, values, statistics)
    if options.enabled[DAMP]:
        score_discord(model, values, options.memory, options.sigmas)
    if past.count % BLOCK == 0:
        end_block(model, anomaly.open)
    return expected


@kernel
def _guard(model: Record, anomaly: Record) -> None:
    """Keep a fault in a tidy series from being learned, until it may be the new normal."""
    age = model.past.count - anomaly.first
    is_fault = anomaly.open and model.tidiness > 0
    is_fault = is_fault and model.past.count >= model.schedule.excused_until
    model.trusting = not (is_fault and age < _DISTRUSTED)
    is_unheard_of = model.unheard_of or model.channels[LEVEL].score > _UNHEARD_OF
    model.unheard_of = is_fault and age < ACCEPTED_AFTER and is_unheard_of


@kernel
def stand_in(model: Record, history: Singles, lost: int, value: float) -> float:
    """The next of `lost` missing values before `value`: the past's shape, bent to meet it."""
    past = model.past
    last, lag = value_back(past, 0), model.lags[2] or model.lags[0]
    if lag <= lost:
        return last + (value - last) / (lost + 1)
    before = value_at(past, history, past.count - 1 - lag)
    step = value_at(past, history, past.count - lag) - before
    all_steps = value_at(past, history, past.count + lost - lag) - before
    # A fault right after the gap must not be smeared back over it.
    bend = (value - last - all_steps) / (lost + 1)
    limit = 3 * math.sqrt(model.forecast.error)
    return last + step + min(max(bend, -limit), limit)


@kernel
def cut(model: Record) -> None:
    """Note a long gap. A window that spans it says nothing, so its channel waits."""
    model.past.seam = model.past.count
    for c in range(COUNT):
        model.channels[c].score = 0.0
    for slot in range(PROFILE_LENGTHS):
        model.lags[slot] = 0
