"""Adds a value to the model and brings every channel up to date."""

import math

from detectors._base import Floats, Singles
from detectors._jit import kernel
from detectors.ensemble._calibration import follow_texture
from detectors.ensemble._channels import COUNT, DAMP, PROFILE_LENGTHS, STAN
from detectors.ensemble._envelopes import score_bands, score_summaries
from detectors.ensemble._forecast import correct, predict
from detectors.ensemble._habits import BLOCK, end_block
from detectors.ensemble._history import OPENING, append, value_at, value_back
from detectors.ensemble._profiles import score_discord, score_profiles
from detectors.ensemble._state import ANOMALY, Record
from detectors.ensemble._wavelets import score_wavelets

LONGEST_FILL = 8
# After this many points an incident may be the new normal, and thresholds learn again.
_DISTRUSTED = 96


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
        return expected
    anomaly = state.incidents[ANOMALY]
    in_fault = anomaly.open and past.count - anomaly.first < _DISTRUSTED
    model.trusting = not (in_fault and model.tidiness > 0)
    follow_texture(model)
    correct(model, expected, is_real and past.count - past.seam > OPENING)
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
