"""Scoring a round's updates, and working out what each must write."""

import time
from collections.abc import Iterable, Sequence
from itertools import groupby
from operator import attrgetter

import numpy as np

from detectors.ensemble import Finding, Moment
from service import metrics
from service.series import no_data
from service.series.backfill import apply_notify
from service.series.budget import ROUND_SECONDS
from service.series.late import judge_late
from service.series.live import Live
from service.series.methods import observe_many
from service.series.out_of_order import Disorder, LatePoints
from service.series.planning import Update
from service.series.targets import is_up_series, note_failed_scrapes
from service.store.commit import Change
from service.store.encoding import NO_NOTES, ROW, SenderNotes, scored_rows, whole_rows
from service.store.ring import Run

# A point at which a series trains costs a hundred others, and a fleet trains all at once.
# So the clock is read between kernel calls, the first of which is short.
_FIRST_STEP_COST = 32
_MOST_STEP_COST = 256
# Late points may come one to a request, and each adds a bucket to the summary until it is merged.
_LATE_POINTS_TO_MERGE = 64


def score(updates: Sequence[Update], now: int) -> None:
    """Give updates their `change`, in order, until the round's time is up."""
    started = time.perf_counter()
    done = cost = 0
    step = _FIRST_STEP_COST
    while done < len(updates) and step > 0:
        first, until = done, cost + step
        while done < len(updates) and cost < until:
            cost += updates[done].cost
            done += 1
        _score_together(updates[first:done], now)
        spent = time.perf_counter() - started
        step = min(_MOST_STEP_COST, int((ROUND_SECONDS - spent) * cost / spent))


def _score_together(updates: Sequence[Update], now: int) -> None:
    states = [update.live.alarm_state for update in updates]
    changes = [update.live.begin(now) for update in updates]
    for update in updates:
        if update.disorder:
            _note_disorder(update.live, update.disorder)
    moving = [at for at, update in enumerate(updates) if update.times.size]
    if len(moving) == len(updates):
        _observe(updates, changes, now)
    elif moving:
        _observe([updates[at] for at in moving], [changes[at] for at in moving], now)
    for update, change, before in zip(updates, changes, states, strict=True):
        live, head = update.live, update.live.head
        if update.disorder and update.disorder.late:
            _judge_late(live, update.disorder.late, change)
            _store_late(update.disorder.late, head.history, change)
        if before.firing or not update.part.job.notify:
            apply_notify(update, change, before)
        if not head.ready and head.count >= min(head.ready_at, live.due):
            live.note_progress()
        if head.count >= live.due:
            live.checkpoint(change)
        update.change = change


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


def _observe(updates: Sequence[Update], changes: Sequence[Change], now: int) -> None:
    sizes = [update.times.size for update in updates]
    counts = np.array(sizes, np.int64)
    times = np.concatenate([update.times for update in updates])
    values = np.concatenate([update.values for update in updates])
    started = time.perf_counter()
    report = observe_many([update.live.model for update in updates], counts, values, times)
    metrics.DETECTOR_SECONDS.observe(time.perf_counter() - started)
    rows = scored_rows(times, values, report)
    last = counts.cumsum() - 1
    columns = (times[last], values[last], report.scores[last], report.ready, report.cadences)
    lasts = zip(*(column.tolist() for column in columns), strict=True)
    start = 0
    for update, change, size, latest in zip(updates, changes, sizes, lasts, strict=True):
        live, head = update.live, update.live.head
        notes = head.notes
        is_down = latest[1] == 0 and is_up_series(update.part.job.batch, live.address.name)
        if head.firing and not (is_down and not update.values.any()):
            first = Moment(head.count, update.times.item(0))
            live.apply(live.alarm_state.resolve_no_data(first), change)
        if notes is not NO_NOTES:
            _resume(update, change)
        if update.part.job.wants_scores or update.part.merged:
            update.scores = report.scores[start : start + size].tobytes()
        change.rows = rows[start * ROW.itemsize : (start + size) * ROW.itemsize]
        live.tail += change.rows
        start += size
        head.count += size
        skipped = update.times.item(0) - head.newest
        head.newest, head.value, head.score, head.ready, cadence = latest
        no_data.note_arrival(head, cadence, now, skipped)
        head.deadline = no_data.deadline_of(head, live.config.no_data_after)
        if is_down:
            note_failed_scrapes(live, update.values, notes.failed_checks, change)
    for at, findings in groupby(report.findings, attrgetter("series")):
        _raise_alarms(updates[at], changes[at], findings)


def _resume(update: Update, change: Change) -> None:
    """Accepted points end whatever was noted of the sender, but for a step back in time."""
    live, head = update.live, update.live.head
    if head.notes.has_ended:
        first = Moment(head.count, update.times.item(0))
        is_valid = not live.config.is_out_of_range(update.values.item(0))
        live.apply(live.alarm_state.resume(first, is_valid=is_valid), change)
    head.note(SenderNotes(head.notes.latest, head.notes.late_until))


def _raise_alarms(update: Update, change: Change, findings: Iterable[Finding]) -> None:
    live, events = update.live, change.more().events
    first = live.head.count - update.times.size
    causes = [0] * len(events)
    for finding in findings:
        is_late = finding.raised.time < live.head.notes.late_until
        name, labels = live.address.name, live.config.labels
        live.apply(live.alarm_state.observe(name, labels, [finding], late=is_late), change)
        causes += [finding.at.index - first] * (len(events) - len(causes))
    update.causes = causes
