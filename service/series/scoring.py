"""Scoring a round's turns, and working out what each must write."""

import time
from collections.abc import Iterable, Sequence
from itertools import groupby
from operator import attrgetter

import numpy as np

from detectors.ensemble import Finding, Moment, observe_many
from service import metrics
from service.series import no_data
from service.series.pace import ROUND_SECONDS
from service.series.turns import Turn
from service.store.commit import Change
from service.store.encoding import ROW, scored_rows

# A point at which a series trains costs a hundred others, and a fleet trains all at once.
# So the clock is read between kernel calls, the first of which is short.
_FIRST_STEP_POINTS = 32
_MOST_STEP_POINTS = 256


def score(turns: Sequence[Turn], now: int) -> None:
    """Give turns their `change`, in order, until the round's time is up."""
    started = time.perf_counter()
    done = points = 0
    step = _FIRST_STEP_POINTS
    while done < len(turns) and step > 0:
        first, until = done, points + step
        while done < len(turns) and points < until:
            points += turns[done].times.size or 1
            done += 1
        _score_together(turns[first:done], now)
        spent = time.perf_counter() - started
        step = min(_MOST_STEP_POINTS, int((ROUND_SECONDS - spent) * points / spent))


def _score_together(turns: Sequence[Turn], now: int) -> None:
    changes = [turn.live.begin(now) for turn in turns]
    moving = [at for at, turn in enumerate(turns) if turn.times.size]
    if len(moving) == len(turns):
        _observe(turns, changes, now)
    elif moving:
        _observe([turns[at] for at in moving], [changes[at] for at in moving], now)
    for turn, change in zip(turns, changes, strict=True):
        live, head = turn.live, turn.live.head
        if not head.ready and head.count >= min(head.ready_at, live.due):
            live.note_progress()
        if head.count >= live.due:
            live.checkpoint(change)
        if turn.late_rows:
            change.more().late, change.more().replace_late = turn.late_rows, turn.replace_late
        turn.change = change


def _observe(turns: Sequence[Turn], changes: Sequence[Change], now: int) -> None:
    sizes = [turn.times.size for turn in turns]
    counts = np.array(sizes, np.int64)
    times = np.concatenate([turn.times for turn in turns])
    values = np.concatenate([turn.values for turn in turns])
    started = time.perf_counter()
    report = observe_many([turn.live.ensemble for turn in turns], counts, values, times)
    metrics.DETECTOR_SECONDS.observe(time.perf_counter() - started)
    rows = scored_rows(times, values, report)
    last = counts.cumsum() - 1
    columns = (times[last], values[last], report.scores[last], report.ready, report.cadences)
    lasts = zip(*(column.tolist() for column in columns), strict=True)
    start = 0
    for turn, change, size, latest in zip(turns, changes, sizes, lasts, strict=True):
        live, head = turn.live, turn.live.head
        if head.firing:
            first = Moment(head.count, turn.times.item(0))
            live.apply(live.incidents.resolve_no_data(first), change)
        if turn.piece.job.wants_scores or turn.piece.riders:
            turn.scores = report.scores[start : start + size].tobytes()
        change.rows = rows[start * ROW.itemsize : (start + size) * ROW.itemsize]
        live.tail += change.rows
        start += size
        head.count += size
        head.newest, head.value, head.score, head.ready, cadence = latest
        no_data.note_arrival(head, cadence, now)
        head.deadline = no_data.deadline_of(head, live.config.no_data_after)
    for at, findings in groupby(report.findings, attrgetter("series")):
        _raise_alarms(turns[at], changes[at], findings)


def _raise_alarms(turn: Turn, change: Change, findings: Iterable[Finding]) -> None:
    live, events = turn.live, change.more().events
    first = live.head.count - turn.times.size
    causes = [0] * len(events)
    for finding in findings:
        live.apply(live.incidents.observe(live.address.name, live.config.labels, [finding]), change)
        causes += [finding.at.index - first] * (len(events) - len(causes))
    turn.causes = causes
