"""Writes a finding, with the episode's waveform and the closest earlier stretch."""

import numpy as np

from detectors._base import Floats, Singles
from detectors._jit import kernel, vector_kernel
from detectors._records import Record, Records, array
from detectors.ensemble._alarms.episode import ANOMALY, RAISED, RESET, Episode
from detectors.ensemble._alarms.reference import reference_at
from detectors.ensemble._baseline.calendar import Calendar, usual_value
from detectors.ensemble._readings.buckets import Buckets
from detectors.ensemble._readings.history import (
    History,
    locate,
    oldest_remembered,
    remembered,
    value_at,
)
from detectors.ensemble._readings.place import Place

_WAVEFORM = 64
_BEFORE, _AFTER, _SHORTEST, _LONGEST = 16, 8, 32, 2048


class Waveform(Record):
    start: Place
    end: Place
    values: Floats = array(_WAVEFORM)


class RawFinding(Record):
    """A `Finding` as kernels write it."""

    series: int
    change: int
    kind: int
    at: Place
    episode: Records[Episode] = array(1)  # kernels can copy a record only into an array
    is_rate: bool
    is_critical: bool
    routine_count: int
    routine_cycle: int
    count: int  # of the values in each waveform
    step: int
    waveform: Waveform
    baseline: Floats = array(_WAVEFORM)
    has_precedent: bool
    precedent: Waveform


@kernel
def add_evidence(finding: RawFinding, history: History, stored: Singles, scratch: Singles) -> None:
    episode = finding.episode[0]
    end = history.count
    if finding.change != RAISED:
        end = min(episode.last + 1 + _AFTER, end)
    oldest = oldest_remembered(history)
    if history.last_gap <= min(episode.first, history.count - 1):
        oldest = max(oldest, history.last_gap)
    end = max(min(end, episode.first + _LONGEST), oldest + 1)
    first = max(min(episode.first - _BEFORE, end - _SHORTEST), oldest)
    finding.step = step = (end - first + _WAVEFORM - 1) // _WAVEFORM
    finding.count = (end - first) // step
    first = end - finding.count * step
    has_baseline = finding.kind == ANOMALY and episode.statistic != RESET
    _draw(finding.waveform, history, stored, first, finding.count, step)
    for i in range(finding.count):
        baseline = 0.0
        for position in range(first + i * step, first + (i + 1) * step):
            baseline += reference_at(episode.reference, history, stored, position) / step
        finding.baseline[i] = baseline if has_baseline else np.nan
    _find_precedent(finding, history, stored, scratch, first)


@kernel
def draw_usual(finding: RawFinding, calendar: Calendar, buckets: Buckets) -> None:
    """Make the baseline what is usual at each time, as far back as that is known."""
    start, end = finding.waveform.start.time, finding.waveform.end.time
    for i in range(finding.count):
        time = start + (end - start) // (2 * finding.count) * (2 * i + 1)
        usual = usual_value(calendar, buckets, time)
        finding.baseline[i] = finding.baseline[i] if np.isnan(usual) else usual


@kernel
def _draw(
    waveform: Waveform, history: History, stored: Singles, first: int, count: int, step: int
) -> None:
    for i in range(count):
        waveform.values[i] = 0.0
        for position in range(first + i * step, first + (i + 1) * step):
            waveform.values[i] += value_at(history, stored, position) / step
    locate(history, stored, first, waveform.start, False)
    locate(history, stored, first + count * step - 1, waveform.end, False)


@kernel
def _find_precedent(
    finding: RawFinding, history: History, stored: Singles, scratch: Singles, first: int
) -> None:
    values, count, step = remembered(history, stored, scratch), finding.count, finding.step
    oldest = history.count - len(values)
    candidates = first - oldest - count * step + 1
    if candidates > 0:
        start = oldest + _closest(values, first - oldest, count, step, scratch[:candidates])
        _draw(finding.precedent, history, stored, start, count, step)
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
