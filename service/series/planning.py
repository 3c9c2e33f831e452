"""What each series takes from its request in one round. Nothing is changed here."""

import asyncio
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from detectors._base import Floats, Integers
from service.formats.batch import NO_TIME
from service.series.admit import ARRIVAL_STEP, first_arrival
from service.series.budget import ROUND_POINTS
from service.series.clock_steps import CLOCK_TOLERANCE, stepped_back
from service.series.history import History, find_history, may_be_history
from service.series.late import LEAST_CONTEXT
from service.series.live import Live
from service.series.methods import is_slow
from service.series.out_of_order import Disorder, needs_summary, ring_query, sift, sift_in_memory
from service.series.work import Part
from service.store.commit import Change
from service.store.receipts import Receipt
from service.store.series import RingQuery, SeriesStore
from service.store.summary import HourlySummary

# Points that are not simply the next ones cost far more, so a round takes only so many series.
_MOST_OUT_OF_ORDER = 128
_MOST_RINGS = 16
_MOST_MERGED_POINTS = 64
_MOST_HISTORY_POINTS = 4 * ROUND_POINTS


@dataclass(slots=True)
class Update:
    """What one series takes in one round. `times` and `values` are the accepted points.

    Scoring fills in the last three fields.
    causes: the place in `times` of the point behind each of the change's events; else the first.
    """

    part: Part
    live: Live
    times: Integers
    values: Floats
    duplicates: int = 0
    late: int = 0
    disorder: Disorder | None = None
    history: History | None = None
    change: Change | None = None
    scores: bytes = b""
    causes: Sequence[int] = ()

    @property
    def cost(self) -> int:
        if self.history:
            return self.live.model.cost(self.history.rows.size + LEAST_CONTEXT)
        judged = self.late and self.late + LEAST_CONTEXT
        return self.live.model.cost(self.times.size + judged) or 1


async def plan(series: SeriesStore, pairs: Sequence[tuple[Part, Live]], now: int) -> list[Update]:
    """The updates of this round. A part that gets none waits for the next."""
    updates = []
    need_ring: list[tuple[Part, Live]] = []
    out_of_order = 0
    for part, live in pairs:
        if not part.is_slow and is_slow(live.model, _size(part, live)):
            part.is_slow = True
            continue
        update = _in_order_update(part, live, live.head.newest, now)
        if update is not None and part.next is not None:
            _merge_following(update, now)
        elif update is None and out_of_order < _MOST_OUT_OF_ORDER and len(need_ring) < _MOST_RINGS:
            out_of_order += 1
            if sifted := sift_in_memory(part, live, _size(part, live), now):
                update = Update(part, live, *sifted)
            elif not part.is_slow and is_slow(live.model, LEAST_CONTEXT):
                part.is_slow = True
            else:
                need_ring.append((part, live))
        if update is not None:
            updates.append(update)
    if need_ring:
        updates[:0] = await _updates_from_rings(series, need_ring, now)
    return updates


async def _updates_from_rings(
    series: SeriesStore, pairs: list[tuple[Part, Live]], now: int
) -> list[Update]:
    rings = await series.rings([ring_query(part, live) for part, live in pairs])
    found = [(*pair, ring) for pair, ring in zip(pairs, rings, strict=True) if ring]
    old = [live.address for part, live, ring in found if needs_summary(part, ring)]
    summaries = dict(zip(old, await series.summaries(old), strict=True))
    updates, room = [], _MOST_HISTORY_POINTS
    for part, live, ring in found:
        summary = summaries.get(live.address)
        update = Update(part, live, *sift(part, live, ring, summary, _size(part, live), now))
        late = update.disorder.late if update.disorder else None
        if not (late and may_be_history(part, live, ring, late)):
            updates.append(update)
        elif part.is_slow and room > 0:
            updates.append(await _as_history(series, update, summary))
            room -= live.head.count + part.end - part.start
        else:
            part.is_slow = True
    return updates


async def _as_history(series: SeriesStore, late: Update, summary: HourlySummary | None) -> Update:
    """If another replica has written meanwhile this is wrong, and the commit is refused."""
    part, live = late.part, late.live
    assert late.disorder is not None
    (ring,) = await series.rings([RingQuery(live.address, older=True)])
    if ring is None or ring.head.count != live.head.count:
        return late
    history = await asyncio.to_thread(find_history, part, live, ring, summary, late.disorder.notes)
    if history is None:
        return late
    sent = history.rows[history.is_sent]
    counts = history.duplicates, history.dropped
    return Update(part, live, sent["time"], sent["value"], *counts, history=history)


def _size(part: Part, live: Live) -> int:
    """How many of the part's points this round takes: fewer, the more each one costs."""
    if part.quota == 1:
        return 1
    budget = ROUND_POINTS if part.is_slow else part.quota
    return max(1, min(part.quota, budget // live.model.point_cost))


def _slice(part: Part, live: Live) -> tuple[Integers, Floats]:
    points, start = part.job.points, part.start
    end = min(start + _size(part, live), part.end)
    return points.times[start:end], points.values[start:end]


def _in_order_update(part: Part, live: Live, newest: int, now: int) -> Update | None:
    """The usual case: every point is newer than the one before, or none has a time."""
    times, values = _slice(part, live)
    first = times.item(0)
    if first == NO_TIME:
        disorder, head = None, live.head
        if newest > now + CLOCK_TOLERANCE:
            newest, disorder = NO_TIME, Disorder(stepped_back(head), head.lag, steps_back=True)
        first = first_arrival(newest, now)
        times = np.arange(first, first + ARRIVAL_STEP * times.size, ARRIVAL_STEP)
        return Update(part, live, times, values, disorder=disorder)
    if first <= newest or first <= live.head.notes.latest or times.item(-1) == NO_TIME:
        return None
    return Update(part, live, times, values)


def _merge_following(update: Update, now: int) -> None:
    """Let many small requests for one series share a commit."""
    if update.disorder or is_slow(update.live.model, _MOST_MERGED_POINTS):
        return
    last, updates, room = update, [update], _MOST_MERGED_POINTS - update.times.size
    while _is_whole(last) and isinstance(queued := last.part.next, Part):
        if queued.quota > room or queued.job.error or queued.job.notify != update.part.job.notify:
            break
        following = _in_order_update(queued, update.live, last.times.item(-1), now)
        if following is None or following.disorder or not _is_whole(following):
            break
        updates.append(last := following)
        room -= queued.quota
    if len(updates) > 1:
        update.part.merged = [each.part for each in updates[1:]]
        update.times = np.concatenate([each.times for each in updates])
        update.values = np.concatenate([each.values for each in updates])


def _is_whole(update: Update) -> bool:
    """Whether the update ends its part, and needs no receipt of its own."""
    return update.times.size == update.part.end - update.part.start and not update.part.job.digest


def split_receipt(update: Update) -> Iterator[tuple[Part, Receipt]]:
    """A scored update of merged parts, split between the requests that it served."""
    assert update.change is not None
    events, start = update.change.more().events, 0
    causes = update.causes or [0] * len(events)
    for part in (update.part, *update.part.merged):
        end = start + part.end - part.start
        own = [event for event, at in zip(events, causes, strict=True) if start <= at < end]
        scores = update.scores[4 * start : 4 * end] if part.job.wants_scores else b""
        yield part, Receipt(end - start, 0, 0, scores, own)
        start = end
