"""What an ensemble says about the points it has seen. Times are Unix nanoseconds."""

from dataclasses import dataclass
from typing import Literal, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from detectors._base import Floats, Integers, Singles
from detectors.ensemble._settings import DetectorName

Change: TypeAlias = Literal["raised", "updated", "resolved"]
Kind: TypeAlias = Literal["anomaly", "stuck", "out_of_range"]
Severity: TypeAlias = Literal["warning", "critical"]
Cycle: TypeAlias = Literal["hour", "day", "week", "month"]


@dataclass(frozen=True, slots=True)
class Moment:
    """A point's place in its series. Values given to `fit` have negative indexes."""

    index: int
    time: int


@dataclass(frozen=True, slots=True)
class Stretch:
    """Points `start` to `end`, both included. Each of `values` is the mean of `step` points.

    More than 128 points back, `start` and `end` are estimates unless the points came evenly. In a
    series' first 1,024 points, a leap of over 30 times its range is cut short. Values more than
    512 points back are rounded far below their noise, and the oldest to 0.2% of their local range.
    """

    start: Moment
    end: Moment
    step: int
    values: tuple[float, ...]


@dataclass(frozen=True, slots=True)
class Routine:
    """An anomaly is like `count` earlier ones, which came at the same point of `cycle`, if any."""

    count: int
    cycle: Cycle | None


@dataclass(frozen=True, slots=True)
class Finding:
    """One step in the life of an alarm. A series has at most one open alarm of a kind.

    For `out_of_range`, `expected` is the bound that was crossed.

    series: which of the ensembles passed to `observe_many`.
    at: the point whose arrival caused this step; `raised` is that of the first step.
    start, end: the unusual points so far.
    score: the peak so far; `value`, `expected` and the explanation describe that peak.
    detectors: those that objected, strongest first.
    statistic, length: what departed most, such as "level" or "shape", over how many points.
    waveform: the unusual points with some context; `precedent` is its closest earlier match.
    baseline: the expected value under each of the waveform's values.
    noise: how far a normal point lies from its expected value, in the values' unit.
    is_rate: the series is a counter, so values here are its increase per second.
    severity: it can rise from step to step, and never falls.
    routine: set while the anomaly is only more of the same, and need not be told.
    peak_time: for the statistic "time_of_day", the quarter hour whose mean is `value`.
    """

    series: int
    change: Change
    kind: Kind
    at: Moment
    raised: Moment
    start: Moment
    end: Moment
    score: float
    detectors: tuple[DetectorName, ...]
    statistic: str
    length: int
    value: float
    expected: float
    noise: float
    is_rate: bool
    waveform: Stretch
    baseline: tuple[float, ...]
    precedent: Stretch | None
    severity: Severity = "warning"
    routine: Routine | None = None
    peak_time: int = 0


class Report(NamedTuple):
    """The answer to a run of points. Scores are in sigmas, and NaN where there is none.

    scores, expected: one per point.
    detector_scores: a row per point, a column for each of `DETECTOR_NAMES`.
    findings: by series, then in order of arrival.
    ready, cadences: one per series, after its last point. A cadence is the usual time between
        points, on the long side if they are irregular, and 0 while unknown.
    bands: one per series: how far from its last point's expected value a normal reading may lie,
        in the readings' unit. NaN while unknown.
    """

    scores: Singles
    detector_scores: Singles
    expected: Floats
    findings: list[Finding]
    ready: NDArray[np.bool_]
    cadences: Integers
    bands: Floats


@dataclass(frozen=True, slots=True)
class Peak:
    """One of the strongest distinct stretches since training, placed by its centre."""

    index: int
    time: int
    length: int
    score: float


@dataclass(frozen=True, slots=True)
class Calibration:
    """A detector's raw scores on normal data, and the raw score at which it objects."""

    mean: float
    sigma: float
    threshold: float


@dataclass(frozen=True, slots=True)
class Training:
    """How the warm-up went: (points, accuracy on injected faults) so far, and why it ended."""

    curve: tuple[tuple[int, float], ...]
    stopped: str | None


@dataclass(frozen=True, slots=True)
class Status:
    """Where an ensemble stands. `window` is None until one is found."""

    ready: bool
    points: int
    points_needed: int
    window: int | None
    counter: bool
    detectors: dict[DetectorName, Calibration]
    training: Training
