"""History that comes behind newer points. The series is scored again with it, in order of time.

So the series ends up as if its points had come in order, indexes included.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from detectors._base import Flags, Integers
from detectors.ensemble import Finding
from service.alarms.late import LateFault
from service.series.admit import is_stored, spread
from service.series.clock_steps import usual_step
from service.series.late import GAP_STEPS, LEAST_CONTEXT, by_alarm
from service.series.live import Live
from service.series.methods import keeps_exact_scores
from service.series.out_of_order import LatePoints, may_be_forgotten, past_of, points_behind
from service.series.replay import Mismatch, mismatch_of
from service.series.work import Part
from service.store.commit import Change
from service.store.encoding import CHUNK_ROWS, Rows, SenderNotes, scored_rows, whole_rows
from service.store.ring import Ring, unscored
from service.store.rows import round_ordinary
from service.store.summary import HourlySummary

# At the cost of a usual point: the most that one step takes in, and keeps for the next.
_MOST_POINTS = 65_536
# Fewer in one gap were only held up. A series that is under way takes more for a backlog.
_SHORTEST_RUN, _LONGEST_BACKLOG = 16, 255
# History waits as late points until each is worth scoring this many stored ones again.
_MOST_RESCORED = 64
# A model that has seen fewer points than this is often wrong, but not by so many thresholds.
_COLD_POINTS, _GROSS = 2048, 10


class History(NamedTuple):
    """A series' `rows` with the history in place, and which of them are a request's or were late.

    late: the stored late points that stay so.
    duplicates, dropped: the request's other points; the dropped ones may have been sent before.
    notes: for the head, as the request may yet prove the first from a clock that was set back.
    goes_backwards: it comes before earlier history, so more may yet come before it.
    """

    rows: Rows
    is_sent: Flags
    was_late: Flags
    late: Rows
    duplicates: int
    dropped: int
    notes: SenderNotes
    goes_backwards: bool


def may_be_history(part: Part, live: Live, ring: Ring, late: LatePoints) -> bool:
    """A quick look at a part that begins with `late` points. `ring` need not be whole."""
    stamps, _ = points_behind(part, live, _most_points(live))
    if live.head.was_fitted or stamps.size + late.stored.size < _SHORTEST_RUN:
        return False
    waiting = np.concatenate((late.new["time"], stamps[late.new.size :], late.stored["time"]))
    runs = _run_lengths(late.around.rows["time"], waiting)
    if runs[: late.new.size].max() < _SHORTEST_RUN:
        return False
    return _is_worth_it(waiting, runs, live.head.count - live.head.history, live, ring)


def find_history(
    part: Part, live: Live, ring: Ring, summary: HourlySummary | None, notes: SenderNotes
) -> History | None:
    """Among the part's next points and the stored late ones. None leaves them to be late."""
    stamps, values = points_behind(part, live, _most_points(live))
    is_duplicate = is_stored(stamps, values, past_of(ring, stamps))
    is_dropped = ~is_duplicate & may_be_forgotten(stamps, values, ring, summary)
    is_new = ~(is_duplicate | is_dropped)
    accepted, late = ring.accepted().rows, ring.stored_late
    # Once some have been dropped, the others show how far back a resend may reach.
    can_join = (late["time"] < live.head.newest) & (not ring.has_dropped_late)
    waiting = np.concatenate((stamps[is_new], late["time"]))
    runs = _run_lengths(accepted["time"], waiting) * np.append(is_new[is_new], can_join)
    if not _is_worth_it(waiting, runs, live.head.count - accepted.size, live, ring):
        return None
    joins = runs[np.count_nonzero(is_new) :] >= _SHORTEST_RUN
    sent = unscored(stamps[is_new], values[is_new])
    added = np.concatenate((unscored(late["time"][joins], late["value"][joins]), sent))
    order = np.argsort(added["time"], kind="stable")
    places = _places(accepted["time"], added["time"][order])
    rows = np.insert(accepted, places, added[order])
    rows["time"] = spread(rows["time"])
    is_old, is_sent = np.zeros(accepted.size, np.bool_), order >= added.size - sent.size
    marks = np.insert(is_old, places, is_sent), np.insert(is_old, places, ~is_sent)
    counts = int(is_duplicate.sum()), int(is_dropped.sum())
    notes = notes._replace(unused_at=0, unused_cause=0)
    goes_backwards = ring.has_older_chunks and not places.item(0)
    return History(rows, *marks, late[~joins], *counts, notes, goes_backwards)


def learn_history(live: Live, history: History, now: int) -> tuple[Change, bytes]:
    """Replace the series' model and points. Returns the change, and the sent points' scores."""
    head, name, labels = live.head, live.address.name, live.config.labels
    times, values = history.rows["time"].copy(), history.rows["value"].copy()
    added = int(np.count_nonzero(history.is_sent | history.was_late))
    first = head.count + added - times.size
    model = live.config.new_model(first_index=first)
    report = model.observe(values, times)
    rows = scored_rows(times, values, report)
    round_ordinary(rows, keep=keeps_exact_scores(live.config.method))

    news = list(_news(history, report.findings, first, model.settings.sigmas))
    mismatch = mismatch_of(model, report, rows, live.alarm_state.firing, known=0)
    is_news = {(steps[0].kind, steps[0].raised) for steps in news}
    untold = (each for each in mismatch.untold if (each.kind, each.raised) in is_news)
    live.mismatch = Mismatch(untold=tuple(untold))
    change = live.begin(now)
    live.apply(live.alarm_state.close(head.newest, mismatch.orphaned), change)
    faults = list(_past_faults(news, history, rows, first, model.settings.sigmas))
    live.apply(live.alarm_state.observe_late(name, labels, faults, head.count + added - 1), change)

    live.model, head.count = model, head.count + added
    head.backfilled += added if head.backfilled else 0
    head.newest, head.value = times.item(-1), values.item(-1)
    head.note_scored(report, 0, -1)
    head.note(history.notes)
    head.cadence = report.cadences.item(0)
    # Groups and streams go by indexes, and start again on any change of this. A later time
    # would disown the notes and incidents that the series has.
    head.created -= 1
    live.note_progress()
    _store(live, rows, history, change)
    return change, report.scores[history.is_sent].tobytes()


def _store(live: Live, rows: Rows, history: History, change: Change) -> None:
    head, extras, unsealed = live.head, change.more(), whole_rows(live.tail)
    live.tail[:], head.sealed = rows.tobytes(), head.count - rows.size
    live.checkpoint(change)
    assert extras.checkpoint is not None
    extras.older_chunks = extras.checkpoint.chunks[-1 - _most_points(live) // CHUNK_ROWS :]
    extras.late, extras.replace_late = history.late.tobytes(), True
    # The summary has the others already.
    extras.buckets = b""
    extras.summarise(np.concatenate((unsealed, rows[history.is_sent])), after=0)


def _news(
    history: History, findings: list[Finding], first: int, sigmas: float
) -> Iterator[list[Finding]]:
    """The steps of each alarm that nobody has been told of. `first` is the first row's index."""
    times, values, scores = (history.rows[name] for name in ("time", "value", "score"))
    is_added = history.is_sent | history.was_late
    # Until the rest of the history comes, a gap's far side only seems to be a fault.
    after_gaps = np.flatnonzero(np.diff(times) // GAP_STEPS > usual_step(times)) + 1
    is_unjudged = np.isnan(scores) & ~np.isnan(values)
    for at in after_gaps.tolist():
        is_unjudged[at : at + LEAST_CONTEXT // 2] = False
    for steps in by_alarm(findings):
        last = steps[-1]
        end = last.end.index + 1 - first if last.change == "resolved" else None
        span = slice(max(0, last.start.index - first), end)
        is_unheard = last.kind == "anomaly" and is_unjudged[span].any()
        was_told = last.kind == "anomaly" and (scores[span] > sigmas).any()
        if (is_added[span].any() or is_unheard) and not was_told:
            yield steps


def _past_faults(
    news: list[list[Finding]], history: History, rows: Rows, first: int, sigmas: float
) -> Iterator[LateFault]:
    """Those that are over. One that is held back loses its scores, and so is judged again."""
    for steps in news:
        last = steps[-1]
        if last.change != "resolved":
            continue
        # Newest first, each request begins a new model, whose early mistakes would add up.
        is_mild = last.kind == "anomaly" and last.score < _GROSS * sigmas
        if history.goes_backwards and is_mild and last.raised.index - first < _COLD_POINTS:
            rows["score"][max(0, last.start.index - first) : last.at.index + 1 - first] = np.nan
        else:
            yield LateFault(steps, last.start.time, last.end.time)


def _is_worth_it(times: Integers, runs: Integers, forgotten: int, live: Live, ring: Ring) -> bool:
    """Whether the history among these outweighs the work, and the points no longer kept."""
    head, times = live.head, times[runs >= _SHORTEST_RUN]
    if times.size * _MOST_RESCORED < min(head.count, _most_points(live)) or not times.size:
        return False
    if ring.has_older_chunks:
        return True
    is_backlog = head.ready and runs.max() <= _LONGEST_BACKLOG and times.min() > head.earliest
    return not is_backlog and times.size >= forgotten


def _run_lengths(accepted: Integers, times: Integers) -> Integers:
    """For each, how many stamps lie with it between two accepted points."""
    distinct, own = np.unique(times, return_inverse=True)
    gaps = _places(accepted, distinct)
    return np.bincount(gaps)[gaps][own]


def _places(accepted: Integers, times: Integers) -> Integers:
    """Where these belong. Accepted points keep their order, even where a clock stepped back."""
    return np.minimum.accumulate(accepted[::-1])[::-1].searchsorted(times, "right")


def _most_points(live: Live) -> int:
    return max(live.head.history, _MOST_POINTS // live.model.point_cost)
