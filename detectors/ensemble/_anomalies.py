"""Follows an anomaly from its first high score to its end, so that one incident is one alarm."""

from detectors._base import Singles
from detectors._jit import kernel
from detectors.ensemble._baseline import baseline_at, choose_baseline, find_onset, is_off
from detectors.ensemble._calibration import hasten
from detectors.ensemble._channels import COUNT, FAMILIES, SUMMARY, SUMMARY_LENGTHS
from detectors.ensemble._history import locate, value_at
from detectors.ensemble._state import ANOMALY, OUT_OF_RANGE, RAISED, RESOLVED, UPDATED, Record

NO_CHANGE = -1
# Calm points that end an incident. One this many times the threshold unsettles the forecast longer.
_QUIET, _GROSS_QUIET, _GROSS = 48, 80, 10
# Scores above this share of the threshold keep an incident open.
_HOLD = 0.7
# A value that stays away from its baseline this long is the new normal.
ACCEPTED_AFTER = 256
# So is one that is still surprising after this long, and the thresholds must catch up.
_CHRONIC_AFTER = 160


@kernel
def follow_anomaly(
    state: Record, history: Singles, value: float, score: float, prompt_score: float
) -> int:
    """Take in the latest point, and return how the alarm changes."""
    incident, model, options = state.incidents[ANOMALY], state.model, state.options
    is_high = score > options.sigmas
    if not incident.open:
        if not is_high:
            return NO_CHANGE
        _open(state, history)
    position = model.past.count - 1
    is_peak = score > incident.score
    if is_peak:
        _blame(incident, model, score)
    # A baseline grows stale, so only a value that the detectors object to can be the worst.
    is_lively = prompt_score > _HOLD * options.sigmas
    still_off = _weigh(state, history, position, value, is_lively or is_high)
    is_shape_only = not is_off(incident, incident.value - incident.expected)
    if is_peak and is_high and is_shape_only and incident.last < position - incident.length:
        _extend(state, position - incident.length // 2)
    is_young = position - incident.first < ACCEPTED_AFTER
    if is_lively and position - incident.first > _CHRONIC_AFTER:
        hasten(model)
    if (is_peak and is_high) or is_lively or (still_off and is_young):
        incident.calm = 0
    else:
        incident.calm += 1
    if incident.calm > (_GROSS_QUIET if incident.score > _GROSS * options.sigmas else _QUIET):
        return close_anomaly(state)
    if incident.told:
        return UPDATED if _has_grown(incident) else NO_CHANGE
    incident.covered |= state.incidents[OUT_OF_RANGE].open
    if incident.covered or not is_high or not _matters(incident, options):
        return NO_CHANGE
    if incident.against > 0 and still_off:
        # What went the other way before this is no part of the alarm.
        incident.start.index, incident.start.time = state.index, state.time
    return RAISED


@kernel
def close_anomaly(state: Record) -> int:
    incident = state.incidents[ANOMALY]
    incident.open = False
    for c in range(COUNT):
        channel = state.model.channels[c]
        channel.spent, channel.muted_until = True, incident.last + channel.length * 9 // 8
    return RESOLVED if incident.told else NO_CHANGE


@kernel
def _open(state: Record, history: Singles) -> None:
    incident, model = state.incidents[ANOMALY], state.model
    latest = model.past.count - 1
    incident.open, incident.told, incident.covered = True, False, False
    _blame(incident, model, 0.0)
    onset = find_onset(model)
    if onset < 0:
        # No single value stands out, so the cause lies somewhere in the window that objected.
        onset = max(latest - incident.length // 2, model.past.count - model.past.held + 1)
    onset = max(onset, min(model.past.seam, latest))
    choose_baseline(incident, model, history, onset)
    incident.first = onset
    locate(model.past, state.options.memory, onset, incident.start, True)
    _extend(state, latest)
    incident.expected = incident.value = baseline_at(incident, model.past, history, latest)
    incident.against = 0.0
    for position in range(onset, latest):
        _weigh(state, history, position, value_at(model.past, history, position), True)


@kernel
def _extend(state: Record, position: int) -> None:
    incident = state.incidents[ANOMALY]
    incident.last = position
    locate(state.model.past, state.options.memory, position, incident.end, True)


@kernel
def _weigh(state: Record, history: Singles, position: int, value: float, is_suspect: bool) -> bool:
    """Keep the value that lies farthest from the baseline; say whether this one is clearly off."""
    incident, direction = state.incidents[ANOMALY], state.options.direction
    expected = baseline_at(incident, state.model.past, history, position)
    deviation = value - expected
    off = is_off(incident, deviation)
    if deviation * direction < 0:
        incident.against = max(incident.against, abs(deviation) if off else 0.0)
    elif is_suspect and abs(deviation) > abs(incident.value - incident.expected):
        incident.value, incident.expected = value, expected
    if off and position > incident.last:
        _extend(state, position)
    return off


@kernel
def _blame(incident: Record, model: Record, score: float) -> None:
    strongest = 0
    for c in range(COUNT):
        if model.channels[c].vote > model.channels[strongest].vote:
            strongest = c
    incident.score, incident.channel = score, strongest
    incident.length = model.channels[strongest].length
    if SUMMARY <= strongest < SUMMARY + SUMMARY_LENGTHS:
        incident.statistic = model.departed[strongest - SUMMARY]
    for family in range(FAMILIES):
        incident.votes[family] = model.votes[family]


@kernel
def _matters(incident: Record, options: Record) -> bool:
    """Whether the incident is on the side, and of the size, that the user cares about."""
    deviation = abs(incident.value - incident.expected)
    on_the_side = options.direction == 0 or deviation > max(
        incident.against / 2, 2 * incident.noise
    )
    return bool(on_the_side and deviation >= options.min_deviation)


@kernel
def _has_grown(incident: Record) -> bool:
    span = incident.end.index - incident.start.index + 1
    return bool(
        incident.score > 2 * incident.told_score
        or abs(incident.value - incident.expected) > 1.25 * incident.told_deviation + incident.noise
        or span >= max(2 * incident.told_span, 16)
    )
