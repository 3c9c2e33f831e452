"""Describes a fault, with its waveform and the closest earlier stretch."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal, Self, cast

import numpy as np

from detectors._base import Floats, Integers
from detectors.classic._history import History, means_of
from detectors.ensemble import Change, DetectorName, Finding, Kind, Moment, Settings, Stretch
from detectors.ensemble._alarms.episode import Episode

# A score this many times the threshold is critical.
_CRITICAL = 5
# A waveform has some points before and after the fault, and is averaged down to a few values.
_BEFORE, _AFTER, _SHORTEST, _LONGEST, _MOST_VALUES = 16, 8, 32, 2048, 64


@dataclass(slots=True)
class Fault:
    """The fields of a `Finding` that last from one step of an alarm to the next."""

    kind: Kind
    start: Moment
    end: Moment
    value: float
    expected: float
    noise: float
    raised: Moment | None = None
    score: float = 0.0
    detectors: tuple[str, ...] = ()
    statistic: str = ""
    length: int = 0

    @classmethod
    def of_rule(cls, kind: Kind, episode: Episode) -> Self:
        start, end, raised = (
            Moment(place.index, place.time)
            for place in (episode.start, episode.end, episode.raised)
        )
        value, expected, noise = map(float, (episode.value, episode.expected, episode.noise))
        score, length = float(episode.score), episode.length
        return cls(kind, start, end, value, expected, noise, raised, score, length=length)


def severity_of(score: float, settings: Settings) -> Literal["warning", "critical"]:
    return "critical" if score > _CRITICAL * settings.sigmas else "warning"


def describe(
    fault: Fault,
    change: Change,
    at: Moment,
    history: History,
    settings: Settings,
    is_rate: bool,
    usual: Callable[[Integers], Floats] | None = None,
) -> Finding:
    """Nothing after the point `at` is looked at, though the history may hold it."""
    assert fault.raised is not None
    waveform, precedent, baseline = Stretch(at, at, 1, ()), None, tuple[float, ...]()
    newest, first, last = history.position_of([at.index, fault.start.index, fault.end.index])
    oldest = max(newest + 1 - settings.history, history.oldest)
    if newest >= oldest:
        first, last = max(first, oldest), max(last, oldest)
        end = newest + 1 if change == "raised" else min(last + 1 + _AFTER, newest + 1)
        end = min(end, first + _LONGEST)
        length = end - max(min(first - _BEFORE, end - _SHORTEST), oldest)
        step = -(-length // _MOST_VALUES)
        count = length // step
        first = end - count * step
        waveform = history.stretch(first, count, step)
        precedent = history.closest(first, count, step, oldest)
        baseline = means_of(usual(np.arange(first, end)), step) if usual else (np.nan,) * count
    return Finding(
        series=0,
        change=change,
        kind=fault.kind,
        at=at,
        raised=fault.raised,
        start=fault.start,
        end=fault.end,
        score=fault.score,
        detectors=cast(tuple[DetectorName, ...], fault.detectors),
        statistic=fault.statistic,
        length=fault.length,
        value=fault.value,
        expected=fault.expected,
        noise=fault.noise,
        is_rate=is_rate,
        waveform=waveform,
        baseline=baseline,
        precedent=precedent,
        severity="critical" if fault.kind == "out_of_range" else severity_of(fault.score, settings),
    )
