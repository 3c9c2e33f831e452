"""What a series would have done without an incident. Unlike the forecast, it does not follow."""

import math

from detectors._base import Singles
from detectors._jit import kernel
from detectors.ensemble._calibration import noise
from detectors.ensemble._channels import PROFILE_LENGTHS
from detectors.ensemble._history import value_at
from detectors.ensemble._state import RECENT, Record

_COMPARED, _AVERAGED = 64, 16
_OFF = 3.5
_LONGEST_LULL, _LONGEST_ONSET = 3, 48
# The mean size of a Gaussian error, over its sigma.
_MEAN_SIZE = 0.8


@kernel
def find_onset(model: Record) -> int:
    """The first position of the latest run of large forecast errors, or -1 if there is none."""
    past = model.past
    limit = _OFF * (noise(model) / _MEAN_SIZE + model.texture.floor)
    onset, lull = -1, 0
    for position in range(past.count - 1, max(past.count - _LONGEST_ONSET, past.seam) - 1, -1):
        if abs(model.forecast.residuals[position % RECENT]) > limit:
            onset, lull = position, 0
        elif lull == (_LONGEST_LULL if onset >= 0 else 2 * _LONGEST_LULL):
            break
        else:
            lull += 1
    return onset


@kernel
def choose_baseline(incident: Record, model: Record, history: Singles, since: int) -> None:
    """Take whichever fitted best before `since`: a steady level, or the past at a known lag."""
    past = model.past
    incident.since, incident.lag = since, 0
    first = max(since - _COMPARED, past.count - past.held)
    incident.offset, incident.noise = _fit(past, history, first, since, 0)
    if 0 < past.count - since <= RECENT and since > past.seam:
        residual = model.forecast.residuals[since % RECENT]
        incident.offset = value_at(past, history, since) - residual
    for slot in range(PROFILE_LENGTHS + 1):
        lag = model.lags[slot] if slot < PROFILE_LENGTHS else model.season
        if 0 < lag <= first - (past.count - past.held):
            offset, error = _fit(past, history, first, since, lag)
            # One close stretch may be chance, and go on quite differently. A season fits twice.
            if lag != model.season:
                error = max(error, _fit(past, history, first, since, 2 * lag)[1])
            if error < 0.7 * incident.noise or (incident.lag and error < incident.noise):
                incident.lag, incident.offset, incident.noise = lag, offset, error
    incident.noise = max(incident.noise, noise(model) / _MEAN_SIZE) + model.texture.floor


@kernel
def _fit(past: Record, history: Singles, first: int, end: int, lag: int) -> tuple[float, float]:
    """The latest offset of a stretch from the past at `lag`, and its deviation from that."""
    origin = value_at(past, history, end - 1)
    total = squares = latest = 0.0
    for position in range(first, end):
        other = _usual(past, history, position - lag, lag) if lag else origin
        gap = value_at(past, history, position) - other
        total, squares = total + gap, squares + gap * gap
        if end - position <= _AVERAGED:
            latest += gap
    count = max(end - first, 1)
    deviation = math.sqrt(max(squares / count - (total / count) ** 2, 0.0))
    return latest / min(count, _AVERAGED) + (0.0 if lag else origin), deviation


@kernel
def baseline_at(incident: Record, past: Record, history: Singles, position: int) -> float:
    if incident.lag == 0:
        return float(incident.offset)
    laps = max(position - incident.since, 0) // incident.lag + 1
    return _usual(past, history, position - laps * incident.lag, incident.lag) + float(
        incident.offset
    )


@kernel
def _usual(past: Record, history: Singles, position: int, lag: int) -> float:
    """The value at `position`, outvoted by the two laps before if it was itself a fault."""
    latest = value_at(past, history, position)
    if position - 2 * lag < past.count - past.held:
        return latest
    earlier = value_at(past, history, position - lag), value_at(past, history, position - 2 * lag)
    return min(max(latest, min(earlier)), max(earlier))


@kernel
def is_off(incident: Record, deviation: float) -> bool:
    """Whether a value this far from the baseline is still part of the incident."""
    peak = max(abs(incident.value - incident.expected), incident.against)
    return bool(abs(deviation) > max(_OFF * incident.noise, peak / 4))
