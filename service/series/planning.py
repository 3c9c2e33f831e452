"""What each series takes from its request in one round. Nothing is changed here."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from detectors._base import Floats, Integers
from service.formats.batch import NO_TIME
from service.series.admit import ARRIVAL_STEP, Admitted, Past, admit, first_arrival, forgotten
from service.series.budget import ROUND_POINTS
from service.series.live import Live
from service.series.methods import is_slow
from service.series.queue import Part
from service.store.commit import Change
from service.store.encoding import Rows, late_rows, whole_rows
from service.store.receipts import Receipt
from service.store.ring import Ring
from service.store.series import RingQuery, SeriesStore

# Points that are not simply the next ones cost far more, so a round takes only so many series.
_MOST_OUT_OF_ORDER = 128
_MOST_RINGS = 16
_MOST_MERGED_POINTS = 64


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
    late_rows: bytes = b""
    replace_late: bool = False
    change: Change | None = None
    scores: bytes = b""
    causes: Sequence[int] = ()

    @property
    def cost(self) -> int:
        return self.live.model.cost(self.times.size) or 1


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
            update = _update_from_memory(part, live, now)
            if update is None:
                need_ring.append((part, live))
        if update is not None:
            updates.append(update)
    if need_ring:
        rings = await series.rings([_ring_query(part, live) for part, live in need_ring])
        found = zip(need_ring, rings, strict=True)
        updates[:0] = [_update_from_ring(*pair, ring, now) for pair, ring in found if ring]
    return updates


def _size(part: Part, live: Live) -> int:
    """How many of the part's points this round takes: fewer, the more each one costs."""
    if part.quota == 1:
        return 1
    budget = ROUND_POINTS if part.is_slow else part.quota
    return max(1, min(part.quota, budget // live.model.point_cost))


def _slice(part: Part, live: Live, skip: int = 0) -> tuple[Integers, Floats]:
    points, start = part.job.points, part.start + skip
    end = min(start + _size(part, live), part.end)
    return points.times[start:end], points.values[start:end]


def _in_order_update(part: Part, live: Live, newest: int, now: int) -> Update | None:
    """The usual case: every point is newer than the one before, or none has a time."""
    times, values = _slice(part, live)
    first = times.item(0)
    if first == NO_TIME:
        first = first_arrival(newest, now)
        times = np.arange(first, first + ARRIVAL_STEP * times.size, ARRIVAL_STEP)
    elif first <= newest or (
        times.size > 1 and (part.job.repeats_times or times.item(-1) == NO_TIME)
    ):
        return None
    return Update(part, live, times, values)


def _merge_following(update: Update, now: int) -> None:
    """Let many small requests for one series share a commit."""
    if is_slow(update.live.model, _MOST_MERGED_POINTS):
        return
    last, updates, room = update, [update], _MOST_MERGED_POINTS - update.times.size
    while _is_whole(last) and isinstance(queued := last.part.next, Part):
        queued.quota = queued.end - queued.start
        if queued.quota > room or queued.job.error or queued.job.notify != update.part.job.notify:
            break
        following = _in_order_update(queued, update.live, last.times.item(-1), now)
        if following is None or not _is_whole(following):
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


def _update_from_memory(part: Part, live: Live, now: int) -> Update | None:
    """A retry mostly repeats points that are still in memory."""
    if not live.stored:
        return _update_from_ring(part, live, Ring(part.name, live.head, [], b"", b""), now)
    times, values = _slice(part, live)
    if times[0] <= live.head.newest and not _is_within_tail(part, live):
        return None
    tail = whole_rows(live.tail)
    past = Past(tail["time"], tail["value"])
    admitted = admit(times, values, newest=live.head.newest, arrival=now, past=past)
    return None if admitted.late.size else _update(part, live, values, admitted)


def _update_from_ring(part: Part, live: Live, ring: Ring, now: int) -> Update:
    points, whole = part.job.points, slice(part.start, part.end)
    duplicates = late = 0
    if points.times[part.start] < ring.horizon:
        oldest = _past(ring, ring.horizon, ring.horizon)
        duplicates, late = forgotten(points.times[whole], points.values[whole], oldest)
    times, values = _slice(part, live, duplicates + late)
    past = _past(ring, int(times.min(initial=ring.head.newest)), int(times.max(initial=NO_TIME)))
    admitted = admit(times, values, newest=live.head.newest, arrival=now, past=past)
    update = _update(part, live, values, admitted)
    update.duplicates += duplicates
    update.late += late
    if admitted.late.size:
        _keep_late(update, late_rows(times[admitted.late], values[admitted.late]), ring)
    return update


def _update(part: Part, live: Live, values: Floats, admitted: Admitted) -> Update:
    accepted = values[admitted.accepted]
    return Update(part, live, admitted.times, accepted, admitted.duplicates, admitted.late.size)


def _keep_late(update: Update, rows: Rows, ring: Ring) -> None:
    history = ring.head.history
    if ring.stored_late.size + rows.size > history + history // 4:
        rows = np.concatenate((ring.stored_late, rows))
        rows = rows[np.argsort(rows["time"], kind="stable")][-history:]
        update.replace_late = True
    update.late_rows = rows.tobytes()


def _past(ring: Ring, since: int, until: int) -> Past:
    rows, late = ring.accepted(since, until).rows, ring.late(since, until)
    times, values = (np.concatenate((rows[name], late[name])) for name in ("time", "value"))
    return Past(times, values, ring.horizon)


def _is_within_tail(part: Part, live: Live) -> bool:
    rows = whole_rows(live.tail)
    return bool(rows.size and part.job.points.times[part.start] >= rows["time"][0])


def _ring_query(part: Part, live: Live) -> RingQuery:
    return RingQuery(live.address, first=live.head.sealed if _is_within_tail(part, live) else 0)
