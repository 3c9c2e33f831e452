"""Writes a finding, with the incident's waveform and the closest earlier stretch."""

import numpy as np

from detectors._base import Singles
from detectors._jit import kernel, vector_kernel
from detectors.ensemble._baseline import baseline_at
from detectors.ensemble._history import locate, value_at
from detectors.ensemble._state import ANOMALY, RAISED, WAVEFORM, Record

_BEFORE, _AFTER, _SHORTEST, _LONGEST = 16, 8, 32, 2048


@kernel
def tell(
    state: Record, history: Singles, scratch: Singles, outbox: Record, kind: int, change: int
) -> None:
    incident, finding = state.incidents[kind], outbox.findings[outbox.count]
    outbox.count += 1
    if change == RAISED:
        incident.raised.index, incident.raised.time = state.index, state.time
    incident.told, incident.told_score = True, incident.score
    incident.told_deviation = abs(incident.value - incident.expected)
    incident.told_span = incident.end.index - incident.start.index + 1
    finding.series = outbox.series
    finding.change, finding.kind = change, kind
    finding.at.index, finding.at.time = state.index, state.time
    finding.incident[0] = incident
    finding.is_rate = state.counter.active and state.counter.seconds > 0
    finding.count = finding.has_precedent = 0
    if state.model.past.count and not state.interrupted:
        first = _draw(state, history, finding, kind)
        _find_precedent(state, history, scratch, finding, first)


@kernel
def _draw(state: Record, history: Singles, finding: Record, kind: int) -> int:
    """Copy out the waveform and its baseline, and return the position where they start."""
    past, incident, memory = state.model.past, state.incidents[kind], state.options.memory
    end = past.count if finding.change == RAISED else min(incident.last + 1 + _AFTER, past.count)
    oldest = past.count - min(past.held, memory)
    if past.seam <= min(incident.first, past.count - 1):
        oldest = max(oldest, past.seam)
    end = max(min(end, incident.first + _LONGEST), oldest + 1)
    first = max(min(incident.first - _BEFORE, end - _SHORTEST), oldest)
    finding.step = step = (end - first + WAVEFORM - 1) // WAVEFORM
    finding.count = (end - first) // step
    first = end - finding.count * step
    for i in range(finding.count):
        value = baseline = 0.0
        for position in range(first + i * step, first + (i + 1) * step):
            value += value_at(past, history, position) / step
            baseline += baseline_at(incident, past, history, position) / step
        finding.values[i], finding.baseline[i] = value, baseline if kind == ANOMALY else np.nan
    locate(past, memory, first, finding.span[0], False)
    locate(past, memory, end - 1, finding.span[1], False)
    return int(first)


@kernel
def _find_precedent(
    state: Record, history: Singles, scratch: Singles, finding: Record, first: int
) -> None:
    past, memory, step = state.model.past, state.options.memory, finding.step
    values = history[max(past.held - memory, 0) : past.held]
    oldest, length = past.count - len(values), finding.count * step
    candidates = first - oldest - length + 1
    if candidates <= 0:
        return
    start = oldest + _closest(values, first - oldest, finding.count, step, scratch[:candidates])
    for i in range(finding.count):
        finding.precedent[i] = 0.0
        for position in range(start + i * step, start + (i + 1) * step):
            finding.precedent[i] += value_at(past, history, position) / step
    locate(past, memory, start, finding.precedent_span[0], False)
    locate(past, memory, start + length - 1, finding.precedent_span[1], False)
    finding.has_precedent = True


@vector_kernel
def _closest(values: Singles, query: int, count: int, step: int, distances: Singles) -> int:
    for start in range(len(distances)):
        distances[start] = 0
    for offset in range(0, count * step, step):
        value, shifted = values[query + offset], values[offset:]
        for start in range(len(distances)):
            distances[start] += (shifted[start] - value) * (shifted[start] - value)
    closest = 0
    for start in range(len(distances)):
        if distances[start] <= distances[closest]:
            closest = start
    return closest
