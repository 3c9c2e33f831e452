"""The incidents that need no score: a stuck value, and one outside the valid range."""

from detectors._jit import kernel
from detectors.ensemble._anomalies import NO_CHANGE
from detectors.ensemble._calibration import noise
from detectors.ensemble._state import OUT_OF_RANGE, RAISED, RESOLVED, STUCK, UPDATED, Record

_SHORTEST_STUCK = 64
# Stuck is this many times the second longest run so far, so that one long run sets no habit.
_STUCK_FACTOR = 4
_FEWEST_CHANGES = 24
_BACK_IN_RANGE = 5


@kernel
def follow_stuck(state: Record, value: float, is_repeat: bool) -> int:
    model, incident = state.model, state.incidents[STUCK]
    if not is_repeat:
        runs = model.longest_runs
        runs[1] = max(runs[1], min(runs[0], model.run) if state.ready else model.run)
        runs[0] = max(runs[0], model.run)
        model.run = 1
        model.run_start.index, model.run_start.time = state.index, state.time
        was_open, incident.open = incident.open, False
        return RESOLVED if was_open else NO_CHANGE
    model.run += 1
    if not incident.open:
        limit = max(_SHORTEST_STUCK, _STUCK_FACTOR * model.longest_runs[1])
        if not state.ready or model.run < limit or model.texture.changes < _FEWEST_CHANGES:
            return NO_CHANGE
        _open(state, incident, value, model.texture.level)
        incident.start.index, incident.start.time = model.run_start.index, model.run_start.time
        incident.first = model.past.count - model.run + 1
    incident.length = model.run
    return _prolong(state, incident)


@kernel
def follow_range(state: Record, value: float) -> int:
    incident, options = state.incidents[OUT_OF_RANGE], state.options
    bound = min(max(value, options.low), options.high)
    if value == bound:
        incident.calm += 1
        if not incident.open or incident.calm < _BACK_IN_RANGE:
            return NO_CHANGE
        incident.open = False
        return RESOLVED
    if not incident.open:
        _open(state, incident, value, bound)
    if abs(value - bound) > abs(incident.value - incident.expected):
        incident.value, incident.expected = value, bound
    incident.length = state.index - incident.start.index + 1
    return _prolong(state, incident)


@kernel
def _open(state: Record, incident: Record, value: float, expected: float) -> None:
    incident.open, incident.told = True, False
    incident.start.index, incident.start.time = state.index, state.time
    incident.first = state.model.past.count - 1
    incident.value, incident.expected, incident.noise = value, expected, noise(state.model)
    incident.score = 0.0


@kernel
def _prolong(state: Record, incident: Record) -> int:
    incident.calm = 0
    incident.end.index, incident.end.time = state.index, state.time
    incident.last = state.model.past.count - 1
    if not incident.told:
        return RAISED
    span = incident.end.index - incident.start.index + 1
    is_worse = abs(incident.value - incident.expected) > 2 * incident.told_deviation
    return UPDATED if is_worse or span >= max(4 * incident.told_span, 16) else NO_CHANGE
