"""Scoring a round's updates, and working out what each must write."""

import time
from bisect import bisect_left
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from functools import partial
from itertools import accumulate, groupby
from operator import attrgetter

import numpy as np

from detectors._base import Flags, Floats, Integers
from detectors.ensemble import Finding, Moment, Report
from detectors.ensemble._ensemble import observe_at
from service import metrics
from service.alarms.state import SeriesAlarms
from service.series import missing, no_data
from service.series.arrivals import note_arrival
from service.series.backfill import apply_notify
from service.series.budget import ROUND_SECONDS
from service.series.columns import Columns
from service.series.late import judge_late
from service.series.live import Live
from service.series.methods import keeps_exact_scores, observe_many
from service.series.out_of_order import Disorder, LatePoints
from service.series.planning import Update
from service.series.targets import is_up_series, note_failed_scrapes, scraper_of
from service.store.commit import Change
from service.store.encoding import NO_NOTES, ROW, SenderNotes, scored_rows, whole_rows
from service.store.ring import Run
from service.store.rows import round_ordinary

# A point at which a series trains costs a hundred others, and a fleet trains all at once.
# So the clock is read between kernel calls, the first of which is short.
_FIRST_STEP_COST = 32
_MOST_STEP_COST = 256
_MOST_TRAINED_STEP_COST = 1024
# Late points may come one to a request, and each adds a bucket to the summary until it is merged.
_LATE_POINTS_TO_MERGE = 64


def score(updates: Sequence[Update], now: int) -> None:
    """Give updates their `change`, in order, until the round's time is up."""
    totals = [0, *accumulate(update.cost for update in updates)]
    for first, end in _steps(totals, _MOST_STEP_COST):
        _score_together(updates[first:end], now)


def score_columns(columns: Columns, now: int) -> list[Update]:
    """Until the round's time is up. Returns, with its `change`, each that does more than append."""
    most = _MOST_TRAINED_STEP_COST if columns.appends.heads["ready"].all() else _MOST_STEP_COST
    runs = _steps(columns.points.bounds.tolist(), most)
    return [update for first, end in runs for update in _score_run(columns, first, end, now)]


def _steps(totals: Sequence[int], most: int) -> Iterator[tuple[int, int]]:
    """Runs of series to score in one call, given the cost of all those before each place."""
    done, step, began = 0, _FIRST_STEP_COST, time.perf_counter()
    while done < len(totals) - 1 and step > 0:
        first, done = done, min(bisect_left(totals, totals[done] + step), len(totals) - 1)
        yield first, done
        now = time.perf_counter()
        left = ROUND_SECONDS - (now - began)
        step = min(most, int(left * totals[done] / (now - began)))


def _score_together(updates: Sequence[Update], now: int) -> None:
    states = [update.live.alarm_state for update in updates]
    for update in updates:
        update.change = update.live.begin(now)
        if update.disorder:
            _note_disorder(update.live, update.disorder)
    if moving := [update for update in updates if update.times.size]:
        counts = np.array([update.times.size for update in moving], np.int64)
        times = np.concatenate([update.times for update in moving])
        values = np.concatenate([update.values for update in moving])
        lives = [update.live for update in moving]
        is_exact = np.repeat([keeps_exact_scores(live.config.method) for live in lives], counts)
        observe = partial(observe_many, [live.model for live in lives], counts)
        report, rows = _observe(observe, times, values, is_exact)
        _take_in(dict(enumerate(moving)), counts.cumsum(), report, rows, now)
    for update, before in zip(updates, states, strict=True):
        _finish(update, before)


def _score_run(columns: Columns, first: int, end: int, now: int) -> list[Update]:
    loan, (bounds, times, values) = columns.loan, columns.points
    bounds, addresses = bounds[first : end + 1], loan.facts["model"][first:end].copy()
    times, values = times[bounds[0] : bounds[-1]], values[bounds[0] : bounds[-1]]
    counts, ends = bounds[1:] - bounds[:-1], bounds[1:] - bounds[0]
    loan.changed = end
    observe = partial(observe_at, addresses, lambda at: loan.model(first + at), counts)
    report, rows = _observe(observe, times, values, is_exact=False)
    only_appends = columns.advance(first, end, report, now)
    only_appends &= addresses == loan.facts["model"][first:end]
    if columns.has_up_series:
        for at in np.flatnonzero(values[ends - 1] == 0).tolist():
            place = loan.places.item(first + at)
            batch, name = columns.work.job_at(place).batch, columns.work.names[place]
            only_appends[at] &= not is_up_series(batch, name)
    columns.rows.append(rows)
    others, states = {}, []
    for at in np.flatnonzero(~only_appends).tolist():
        live, own = loan.leave(first + at), slice(ends[at] - counts[at], ends[at])
        states.append(live.alarm_state)
        part = columns.unbundle(first + at)
        others[at] = Update(part, live, times[own], values[own], change=live.begin(now))
    if others:
        _take_in(others, ends, report, rows, now)
    for update, before in zip(others.values(), states, strict=True):
        _finish(update, before)
    return list(others.values())


def _finish(update: Update, before: SeriesAlarms) -> None:
    """What follows the accepted points. `before` is the alarm state that the change began with."""
    live, head, change = update.live, update.live.head, update.change
    assert change is not None
    if update.disorder and update.disorder.late:
        _judge_late(live, update.disorder.late, change)
        _store_late(update.disorder.late, head.history, change)
    if before.firing or not update.part.job.notify:
        apply_notify(update, change, before)
    if not head.ready and head.count >= min(head.ready_at, live.due):
        live.note_progress()
    if head.count >= live.due:
        live.checkpoint(change)


def _note_disorder(live: Live, disorder: Disorder) -> None:
    live.head.note(disorder.notes)
    live.head.lag = disorder.lag
    if disorder.steps_back:
        live.ahead = None


def _judge_late(live: Live, late: LatePoints, change: Change) -> None:
    count, added = live.head.count, whole_rows(change.rows)
    accepted = Run(
        np.concatenate((late.around.indexes, np.arange(count - added.size, count))),
        np.concatenate((late.around.rows, added)),
    )
    faults = judge_late(live.model, accepted, late.stored, late.new)
    name, labels = live.address.name, live.config.labels
    live.apply(live.alarm_state.observe_late(name, labels, faults, count - 1), change)


def _store_late(late: LatePoints, history: int, change: Change) -> None:
    extras, rows = change.more(), late.new
    extras.summarise(rows, late.stored.size, _LATE_POINTS_TO_MERGE)
    if late.stored.size + rows.size > history + history // 4:
        rows = np.concatenate((late.stored, rows))
        rows = rows[np.argsort(rows["time"], kind="stable")][-history:]
        extras.replace_late = extras.merge_summary = True
    extras.late = rows.tobytes()


def _observe(
    observe: Callable[[Floats, Integers], Report],
    times: Integers,
    values: Floats,
    is_exact: Flags | bool,
) -> tuple[Report, bytes]:
    """The models' report, and the rows to store."""
    started = time.perf_counter()
    report = observe(values, times)
    metrics.DETECTOR_SECONDS.observe(time.perf_counter() - started)
    rows = scored_rows(times, values, report)
    round_ordinary(rows, keep=is_exact)
    return report, rows.tobytes()


def _take_in(
    updates: Mapping[int, Update], ends: Integers, report: Report, rows: bytes, now: int
) -> None:
    """`updates` are by their series' places in the report, whose points stop at `ends`."""
    for at, update in updates.items():
        live, head, change = update.live, update.live.head, update.change
        assert change is not None
        notes, end, job = head.notes, ends.item(at), update.part.job
        start, value = end - update.times.size, update.values.item(-1)
        head.scraper = scraper_of(job.batch)
        is_down = value == 0 and is_up_series(job.batch, live.address.name)
        if notes is not NO_NOTES:
            _resume(update, change)
        if not (is_down and not update.values.any()):
            _follow_missing(update, change)
        if job.wants_scores or update.part.merged:
            update.scores = report.scores[start:end].tobytes()
        change.rows = rows[start * ROW.itemsize : end * ROW.itemsize]
        live.tail.extend(change.rows)
        head.value, head.ready = value, report.ready.item(at)
        head.note_scored(report, at, end - 1)
        _note_arrival(update, report.cadences.item(at), now)
        if is_down:
            note_failed_scrapes(live, update.values, notes.failed_checks, change)
            update.causes = ()
    for at, findings in groupby(report.findings, attrgetter("series")):
        _raise_alarms(updates[at], findings)


def _follow_missing(update: Update, change: Change) -> None:
    live, config = update.live, update.live.config
    series = live.address.name, config.labels, config.no_data_after
    outcome = missing.follow(live.head, live.alarm_state, *series, update.times, update.values)
    if outcome.events:
        own = [event.alarm.updated_index - live.head.count for event in outcome.events]
        update.causes = [0] * len(change.more().events) + own
    live.apply(outcome, change)


def _note_arrival(update: Update, cadence: int, now: int) -> None:
    head, part, times = update.live.head, update.part, update.times
    is_whole = part.start + times.size + update.duplicates + update.late >= part.end
    is_upload = not (part.job.notify and is_whole)
    note_arrival(head, times.item(0), times.item(-1), times.size, cadence, now, is_upload)
    is_expected = part.job.notify or head.is_live
    head.deadline = no_data.deadline_of(head, update.live.config.no_data_after) * is_expected


def _resume(update: Update, change: Change) -> None:
    """Accepted points end whatever was noted of the sender, but for a step back in time."""
    live, head = update.live, update.live.head
    if head.notes.has_ended:
        first = Moment(head.count, update.times.item(0))
        is_valid = not live.config.is_out_of_range(update.values.item(0))
        live.apply(live.alarm_state.resume(first, is_valid=is_valid), change)
    head.note(SenderNotes(head.notes.latest, head.notes.late_until))


def _raise_alarms(update: Update, findings: Iterable[Finding]) -> None:
    live, change = update.live, update.change
    assert change is not None
    events = change.more().events
    first = live.head.count - update.times.size
    causes = [*update.causes] or [0] * len(events)
    for finding in findings:
        is_late = finding.raised.time < live.head.notes.late_until
        name, labels = live.address.name, live.config.labels
        live.apply(live.alarm_state.observe(name, labels, [finding], late=is_late), change)
        causes += [finding.at.index - first] * (len(events) - len(causes))
    if update.causes:
        events[:] = [events[at] for at in np.argsort(causes, kind="stable")]
        causes.sort()
    update.causes = causes
