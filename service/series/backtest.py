"""What the service would have made of a series: the same admit, score and alarm code, no store."""

import heapq
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from detectors._base import Floats, Integers, Singles
from detectors._times import as_times
from detectors._values import as_floats
from detectors.ensemble import DETECTOR_NAMES, Peak, Settings, Status
from service.alarms.models import Alarm, AlarmEvent
from service.alarms.state import NO_ALARMS
from service.formats.dates import SECOND
from service.formats.timestamps import are_dates
from service.series import missing
from service.series.admit import admit
from service.series.methods import DEFAULT_METHOD, METHODS, default_settings, keeps_exact_scores
from service.store.encoding import ROW, Head, Rows
from service.store.rows import round_ordinary

TOP = 32

_CHUNK = 8192


@dataclass(frozen=True, slots=True)
class Backtest:
    """The arrays have a row for each accepted point, oldest first, which is what an index counts.

    positions: each accepted point's place in the input.
    detector_scores: a column for each of `DETECTOR_NAMES`.
    alarms: each as it last stood, in order of raising.
    duplicates: points that come again further on, with the same time and value.
    is_per_second: a counter's increase is taken a second, and not a point.
    """

    name: str
    settings: Settings
    positions: Integers
    times: Integers
    values: Floats
    scores: Singles
    detector_scores: Singles
    expected: Floats
    alarms: list[Alarm]
    events: list[AlarmEvent]
    top: list[Peak]
    status: Status
    duplicates: int
    is_per_second: bool = True
    method: str = DEFAULT_METHOD

    @property
    def scored(self) -> int:
        return int(np.isfinite(self.scores).sum())

    @property
    def is_dated(self) -> bool:
        return are_dates(self.times)

    def stored_rows(self) -> Rows:
        """The points as the service would give them back."""
        rows = np.empty(self.times.size, ROW)
        columns = self.times, self.values, self.expected, self.scores, self.detector_scores
        for name, column in zip(ROW.names or (), columns, strict=True):
            rows[name] = column
        round_ordinary(rows, keep=keeps_exact_scores(self.method))
        return rows


def backtest(
    name: str,
    values: ArrayLike,
    times: ArrayLike | None = None,
    settings: Settings | None = None,
    *,
    method: str = DEFAULT_METHOD,
    no_data_after: float | None = None,
    progress: Callable[[int], object] | None = None,
) -> Backtest:
    """Run a series as if it were sent in one request. Times are dates or Unix nanoseconds.

    Without `times` the points are a second apart, from 0. `progress` is given the number of
    points done since it was last called.
    """
    sent = as_floats(values)
    stamps = np.arange(sent.size) * SECOND if times is None else as_times(times)
    if sent.ndim != 1 or stamps.shape != sent.shape:
        raise ValueError("values and times must be flat lists of the same length")
    admitted = admit(stamps, sent)
    accepted = sent[admitted.accepted]
    scores = np.empty(accepted.size, np.float32)
    detector_scores = np.empty((accepted.size, len(DETECTOR_NAMES)), np.float32)
    expected = np.empty(accepted.size)
    model = METHODS[method](settings or default_settings(method))
    head, alarm_state = Head(), NO_ALARMS
    events: list[AlarmEvent] = []
    for first in range(0, accepted.size, _CHUNK):
        chunk = slice(first, first + _CHUNK)
        report = model.observe(accepted[chunk], admitted.times[chunk])
        scores[chunk], expected[chunk] = report.scores, report.expected
        detector_scores[chunk] = report.detector_scores
        points = admitted.times[chunk], accepted[chunk]
        head.count = first
        alarm_state, gaps = missing.follow(head, alarm_state, name, {}, no_data_after, *points)
        alarm_state, found = alarm_state.observe(name, {}, report.findings)
        events += heapq.merge(gaps, found, key=lambda event: event.alarm.updated_index)
        if progress:
            progress(report.scores.size)
    if progress and accepted.size < sent.size:
        progress(sent.size - accepted.size)
    return Backtest(
        name=name,
        settings=model.settings,
        positions=admitted.accepted,
        times=admitted.times,
        values=accepted,
        scores=scores,
        detector_scores=detector_scores,
        expected=expected,
        alarms=list({event.alarm.id: event.alarm for event in events}.values()),
        events=events,
        top=model.top(TOP),
        status=model.status(),
        duplicates=admitted.duplicates,
        is_per_second=model.is_per_second,
        method=method,
    )
