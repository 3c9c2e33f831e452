"""Writes a finding, with the episode's waveform and the closest earlier stretch."""

import numpy as np

from detectors._base import Floats, Singles
from detectors._jit import kernel, vector_kernel
from detectors._records import Record, Records, array
from detectors.ensemble._alarms.episode import ANOMALY, RAISED, Episode
from detectors.ensemble._expectation.expected import Expectation
from detectors.ensemble._readings.history import (
    RECENT,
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
    routine_count: int
    routine_cycle: int
    count: int  # of the values in each waveform
    step: int
    waveform: Waveform
    baseline: Floats = array(_WAVEFORM)
    has_precedent: bool
    precedent: Waveform


class Baseline(Record):
    """What was expected from the start of an anomaly's waveform on, as sums of `step` points."""

    first: int
    end: int
    step: int
    sums: Floats = array(_WAVEFORM)


@kernel
def start_baseline(baseline: Baseline, alarm: Episode, history: History) -> None:
    first = max(min(alarm.first - _BEFORE, history.count - _SHORTEST), history.count - RECENT)
    baseline.first = baseline.end = max(first, _oldest(history, history.count - 1))
    baseline.step, baseline.sums[:] = 1, 0.0


@kernel
def extend_baseline(
    baseline: Baseline, expectation: Expectation, alarm: Episode, count: int
) -> None:
    """Take in what was expected of the `count` values, if it is needed or about to be lost."""
    count = max(min(alarm.last + 1 + _AFTER, count), count - RECENT // 2)
    while baseline.end < min(count, baseline.first + _LONGEST):
        if baseline.end - baseline.first == _WAVEFORM * baseline.step:
            for i in range(_WAVEFORM):
                is_kept = i < _WAVEFORM // 2
                baseline.sums[i] = baseline.sums[2 * i] + baseline.sums[2 * i + 1] if is_kept else 0
            baseline.step *= 2
        expected = expectation.recent[baseline.end % RECENT]
        baseline.sums[(baseline.end - baseline.first) // baseline.step] += expected
        baseline.end += 1


@kernel
def add_waveform(
    finding: RawFinding, baseline: Baseline, history: History, stored: Singles, scratch: Singles
) -> None:
    episode, oldest = finding.episode[0], oldest_remembered(history)
    end = history.count
    if finding.change != RAISED:
        end = min(episode.last + 1 + _AFTER, end)
    has_baseline = finding.kind == ANOMALY and oldest <= baseline.first < baseline.end
    if has_baseline:
        first, step = baseline.first, baseline.step
        count = (min(end + step - 1, baseline.end) - first) // step
    else:
        oldest = _oldest(history, min(episode.first, history.count - 1))
        end = max(min(end, episode.first + _LONGEST), oldest + 1)
        first = max(min(episode.first - _BEFORE, end - _SHORTEST), oldest)
        step = (end - first + _WAVEFORM - 1) // _WAVEFORM
        count = (end - first) // step
        first = end - count * step
    finding.step, finding.count = step, count
    _draw(finding.waveform, history, stored, first, count, step)
    for i in range(count):
        finding.baseline[i] = baseline.sums[i] / step if has_baseline else np.nan
    _find_precedent(finding, history, stored, scratch, first)


@kernel
def _oldest(history: History, position: int) -> int:
    """The first position that is held, with no long gap between it and `position`."""
    return max(oldest_remembered(history), history.last_gap if history.last_gap <= position else 0)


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
