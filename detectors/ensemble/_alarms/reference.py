"""What a series would have done without an anomaly. Unlike the forecast, it does not follow."""

import math

from detectors._base import Floats, Integers, Singles
from detectors._jit import kernel
from detectors.ensemble._alarms.episode import Reference
from detectors.ensemble._readings.history import RECENT, History, value_at

# A value this many sigmas from the reference is clearly off.
OFF = 3.5
_COMPARED, _AVERAGED = 64, 16
_LONGEST_LULL, _LONGEST_ONSET = 3, 48


@kernel
def find_onset(history: History, residuals: Floats, sigma: float) -> int:
    """The first position of the latest run of large forecast errors, or -1 if there is none."""
    onset, lull = -1, 0
    oldest = max(history.count - _LONGEST_ONSET, history.last_gap)
    for position in range(history.count - 1, oldest - 1, -1):
        if abs(residuals[position % RECENT]) > OFF * sigma:
            onset, lull = position, 0
        elif lull == (_LONGEST_LULL if onset >= 0 else 2 * _LONGEST_LULL):
            break
        else:
            lull += 1
    return onset


@kernel
def choose_reference(
    reference: Reference,
    history: History,
    stored: Singles,
    residuals: Floats,
    lags: Integers,
    season: int,
    since: int,
) -> float:
    """Take whichever fitted best before `since`: a steady level, or the past at a known lag.

    Returns the standard deviation of the values from it.
    """
    reference.since, reference.lag = since, 0
    oldest = history.count - history.held
    first = max(since - _COMPARED, oldest)
    reference.offset, least_error = _fit(history, stored, first, since, 0)
    if 0 < history.count - since <= RECENT and since > history.last_gap:
        forecast = value_at(history, stored, since) - residuals[since % RECENT]
        before = value_at(history, stored, since - 1)
        # A forecast that half expected a jump is no level to measure from.
        reference.offset = forecast if abs(forecast - before) <= OFF * least_error else before
    for slot in range(len(lags) + 1):
        lag = lags[slot] if slot < len(lags) else season
        if 0 < lag <= first - oldest:
            offset, error = _fit(history, stored, first, since, lag)
            # One close stretch may be chance, and go on quite differently. A season fits twice.
            if lag != season:
                error = max(error, _fit(history, stored, first, since, 2 * lag)[1])
            if error < 0.7 * least_error or (reference.lag and error < least_error):
                reference.lag, reference.offset, least_error = lag, offset, error
    return least_error


@kernel
def reference_at(reference: Reference, history: History, stored: Singles, position: int) -> float:
    if reference.lag == 0:
        return reference.offset
    cycles = max(position - reference.since, 0) // reference.lag + 1
    earlier = position - cycles * reference.lag
    return _usual(history, stored, earlier, reference.lag) + reference.offset


@kernel
def _fit(history: History, stored: Singles, first: int, end: int, lag: int) -> tuple[float, float]:
    """The latest offset of a stretch from the past at `lag`, and its deviation from that."""
    origin = value_at(history, stored, end - 1)
    total = squares = latest = 0.0
    for position in range(first, end):
        other = _usual(history, stored, position - lag, lag) if lag else origin
        gap = value_at(history, stored, position) - other
        total, squares = total + gap, squares + gap * gap
        if end - position <= _AVERAGED:
            latest += gap
    count = max(end - first, 1)
    deviation = math.sqrt(max(squares / count - (total / count) ** 2, 0.0))
    return latest / min(count, _AVERAGED) + (0.0 if lag else origin), deviation


@kernel
def _usual(history: History, stored: Singles, position: int, lag: int) -> float:
    """The value at `position`, outvoted by the two cycles before if it was itself a fault."""
    latest = value_at(history, stored, position)
    if position - 2 * lag < history.count - history.held:
        return latest
    earlier = (
        value_at(history, stored, position - lag),
        value_at(history, stored, position - 2 * lag),
    )
    return min(max(latest, min(earlier)), max(earlier))
