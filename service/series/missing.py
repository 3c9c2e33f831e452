"""Readings that stay missing are a no-data alarm.

This goes by the points' own times, in nanoseconds, so a file gives the alarms that it would live.
Where a kernel calls one of these, the head is a row of `HEAD`.
"""

import math
from collections.abc import Mapping

import numpy as np

from detectors._base import Floats, Integers
from detectors.ensemble import Moment
from service.alarms.explain import explain_missing
from service.alarms.models import AlarmEvent
from service.alarms.state import Outcome, SeriesAlarms
from service.formats.dates import SECOND
from service.formats.histograms import STATISTIC_LABEL, STATISTICS
from service.series.no_data import SHORTEST_WAIT, also_in_kernels, is_uptime, until_critical
from service.series.sleeps import SHORTEST_SLEEP, allowed_after_outages
from service.store.encoding import Head

_FEWEST = 5
# A slow sensor in a wide table is mostly blank, and only its second reading shows its pace.
_FIRST_WAIT = 3600 * SECOND
_HALF_LIFE_READINGS = 32
_MOST_READINGS = 255
_MOST_MISSING = 2**32 - 1
_OUTAGES_KEPT = 64


def seconds_allowed(no_data_after: float | None, labels: Mapping[str, str]) -> float:
    """How long readings may be missing: NaN if that is learned, and 0 for no limit."""
    # A summary or a histogram has no quantiles while nothing happens.
    if "quantile" in labels or labels.get(STATISTIC_LABEL) in STATISTICS:
        return 0.0
    return math.nan if no_data_after is None else no_data_after


def follow(
    head: Head,
    state: SeriesAlarms,
    series: str,
    labels: Mapping[str, str],
    no_data_after: float | None,
    times: Integers,
    values: Floats,
) -> Outcome:
    """Take the accepted points that follow `head.count`. A reading ends any no-data alarm."""
    events: list[AlarmEvent] = []
    if not (head.missing or "no_data" in state.firing or np.isnan(values).any()):
        head.readings = min(head.readings + values.size, _MOST_READINGS)
        return Outcome(state, events)
    allowed = seconds_allowed(no_data_after, labels)
    points = zip(times.tolist(), values.tolist(), strict=True)
    for index, (time, value) in enumerate(points, head.count):
        is_back = not (math.isnan(value) and _is_watched(head, allowed))
        if is_back and (state.missing_due is not None or "no_data" in state.firing):
            state, caused = _end(head, state, Moment(index, time))
            events += caused
        if note_value(head, time, value, allowed):
            state, caused = _go_on(head, state, series, labels, allowed, Moment(index, time))
            events += caused
    return Outcome(state, events)


@also_in_kernels
def note_value(head: Head, time: int, value: float, allowed: float) -> bool:
    """Whether readings have been missing for too long, unless the sensor usually sleeps now."""
    if not math.isnan(value):
        if head.missing:
            _learn_from_run(head, time)
        if head.readings < _MOST_READINGS:
            head.readings += 1
        return False
    if not head.missing:
        # In sixteenths, which are stored exactly.
        faded = head.usually_missing * 0.5 ** (head.readings / _HALF_LIFE_READINGS)
        head.usually_missing = (
            math.floor(16 * faded) / 16 if head.readings < _MOST_READINGS else 0.0
        )
    if not head.missing or time < head.missing_since:
        head.missing_since = time
    if head.missing < _MOST_MISSING:
        head.missing += 1
    lasted = time - head.missing_since
    if not _is_watched(head, allowed):
        return False
    if allowed > 0:
        return lasted >= allowed * SECOND
    shortest = _FIRST_WAIT if _is_new(head) else SHORTEST_WAIT
    return head.missing >= _too_many(head) and lasted >= shortest


@also_in_kernels
def _learn_from_run(head: Head, time: int) -> None:
    run = float(min(head.missing, 2**20))
    if not _is_new(head):
        # A long outage among steady readings may be a sleep, which excuses only its time of day.
        is_outage = run >= _too_many(head) and time - head.missing_since > SHORTEST_SLEEP
        run = 0.0 if is_outage and head.readings > 1 else min(run, 4 * _too_many(head))
    if head.readings:
        head.usually_missing = max(head.usually_missing, run)
    head.missing = head.readings = 0


@also_in_kernels
def _too_many(head: Head) -> float:
    return _FEWEST + 3.0 * head.usually_missing


@also_in_kernels
def _is_new(head: Head) -> bool:
    return head.readings <= 1 and not head.usually_missing


@also_in_kernels
def _is_watched(head: Head, allowed: float) -> bool:
    """An exporter gives NaN for what a machine does not have."""
    return allowed != 0 and (head.readings > 0 or not head.scraper)


def _go_on(
    head: Head,
    state: SeriesAlarms,
    series: str,
    labels: Mapping[str, str],
    allowed: float,
    at: Moment,
) -> Outcome:
    since, due, alarm = head.missing_since, state.missing_due, state.firing.get("no_data")
    if due is None:
        due = at.time
        if math.isnan(allowed) and state.outages and not alarm:
            due = since + allowed_after_outages(state.outages, since, at.time - since)
        state = state.model_copy(update={"missing_due": due})
        if alarm:
            return state.update_no_data(_reason(head, at), at)
    if alarm is None and at.time >= due:
        first = Moment(max(0, at.index + 1 - head.missing), since)
        return state.raise_no_data(series, labels, first, at, _reason(head, at))
    if alarm and alarm.severity == "warning" and at.time >= due + until_critical(due - since):
        return state.update_no_data(_reason(head, at), at, is_critical=True)
    return Outcome(state, [])


def _end(head: Head, state: SeriesAlarms, at: Moment) -> Outcome:
    if state.missing_due is None:
        return state.resolve_no_data(at)
    outages = (*state.outages, (head.missing_since, at.time))[-_OUTAGES_KEPT:]
    state = state.model_copy(update={"missing_due": None, "outages": outages})
    return state.resolve_no_data(at, _reason(head, at))


def _reason(head: Head, at: Moment) -> str:
    return explain_missing(head.missing, 0 if is_uptime(at.time) else at.time - head.missing_since)
