"""Sorting points that are not simply a series' next ones into accepted, duplicate and late."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from detectors._base import Floats, Integers
from service.formats.batch import NO_TIME
from service.series.admit import NO_PAST, STAMP_REACH, Admitted, Past, admit, is_stored
from service.series.clock_steps import Behind, decide
from service.series.late import MOST_CONTEXT
from service.series.live import Live
from service.series.no_data import Unused
from service.series.work import Part
from service.store.encoding import Rows, SenderNotes, late_rows, whole_rows
from service.store.ring import END_OF_TIME, Ring, Run
from service.store.series import RingQuery
from service.store.summary import HourlySummary

# Late points are judged together, so how many go at once must not depend on how busy a round is.
LATE_SLICE = 1024


class LatePoints(NamedTuple):
    """`new` late points, the `stored` ones, and the accepted points that surround the new."""

    new: Rows
    stored: Rows
    around: Run


@dataclass(slots=True)
class Disorder:
    """What an update does besides adding accepted points. `notes` and `lag` are for the head."""

    notes: SenderNotes
    lag: int
    steps_back: bool = False
    late: LatePoints | None = None


class Sifted(NamedTuple):
    """`times` and `values` are the accepted points."""

    times: Integers
    values: Floats
    duplicates: int = 0
    late: int = 0
    disorder: Disorder | None = None


def sift_in_memory(part: Part, live: Live, size: int, now: int) -> Sifted | None:
    """None if it takes the ring. A retry mostly repeats points that are still in the tail."""
    head = live.head
    if not live.stored:
        return sift(part, live, Ring(part.name, head, [], b"", b""), None, size, now)
    times, values = _points(part, size)
    if times[0] > head.newest and head.notes.latest <= head.newest:
        past = NO_PAST
    elif times[0] > head.newest and live.ahead is not None:
        first, end = live.ahead.times.searchsorted([times[0], times.max() + STAMP_REACH])
        past = Past(live.ahead.times[first:end], live.ahead.values[first:end])
    elif _is_within_tail(part, live):
        tail = whole_rows(live.tail)
        past = Past(tail["time"], tail["value"])
    else:
        return None
    admitted = admit(times, values, newest=head.newest, arrival=now, past=past)
    if admitted.late.size:
        return None
    return _sifted(values, admitted, Disorder(head.notes, head.lag), now)


def ring_query(part: Part, live: Live) -> RingQuery:
    first = max(0, live.head.sealed - MOST_CONTEXT) if _is_within_tail(part, live) else 0
    return RingQuery(live.address, first=first, older=True)


def needs_summary(part: Part, ring: Ring) -> bool:
    """Whether it has points so old that the ring may have had them and let them go."""
    return NO_TIME < part.job.points.times.item(part.start) < _forgotten_before(ring)


def sift(
    part: Part, live: Live, ring: Ring, summary: HourlySummary | None, size: int, now: int
) -> Sifted:
    """Take the points behind the newest, if there are any, and else the next `size`."""
    head = live.head
    disorder = Disorder(head.notes, head.lag)
    if head.notes.latest > head.newest and ring.head.count == head.count:
        _remember_ahead(live, ring, disorder)
    all_times, all_values = points_behind(part, live, part.end - part.start)
    behind = all_times.size
    is_old = may_be_forgotten(all_times, all_values, ring, summary)
    is_resend = is_old.any() and _repeats_oldest(part, ring)
    most = max(1, LATE_SLICE // live.model.point_cost)
    times, values = _points(part, min(behind, most) or size)
    past = past_of(ring, times)
    admitted = admit(times, values, newest=head.newest, arrival=now, past=past)
    if admitted.late.size and behind == part.end - part.start and not is_resend:
        first = int(admitted.late[0])
        request = Behind(int(times[first]), int(all_times[-1]), _sent(part), not is_old[first])
        stored = np.sort(ring.around(request.first, MOST_CONTEXT).rows["time"])
        disorder.steps_back, disorder.notes, disorder.lag = decide(head, request, stored, now)
        if disorder.steps_back:
            admitted = admit(times, values, newest=request.first - 1, past=past)
    is_dropped = np.zeros(admitted.late.size, np.bool_)
    if behind and not disorder.steps_back:
        is_dropped = is_old[admitted.late]
    kept = admitted.late[~is_dropped]
    if kept.size:
        around = ring.around(int(times[kept[0]]), MOST_CONTEXT)
        disorder.late = LatePoints(late_rows(times[kept], values[kept]), ring.stored_late, around)
    dropped = int(is_dropped.sum())
    if dropped == times.size:
        # A large resend need not go a slice at a time.
        beyond_ring = is_old & (all_times < ring.horizon)
        dropped = max(dropped, int(np.append(beyond_ring, False).argmin()))
    duplicates, late = (dropped, 0) if is_resend else (0, dropped)
    admitted = admitted._replace(late=kept, duplicates=admitted.duplicates + duplicates)
    return _sifted(values, admitted, disorder, now, late)


def _sifted(
    values: Floats, admitted: Admitted, disorder: Disorder, now: int, dropped: int = 0
) -> Sifted:
    late = admitted.late.size + dropped
    if not admitted.accepted.size:
        cause = Unused.LATE if late else Unused.DUPLICATE
        disorder.notes = disorder.notes._replace(unused_at=now, unused_cause=cause)
    return Sifted(admitted.times, values[admitted.accepted], admitted.duplicates, late, disorder)


def _points(part: Part, size: int) -> tuple[Integers, Floats]:
    """Stamps and values. Readings that share a stamp go together, to be told from stored ones."""
    points, end = part.job.points, min(part.start + size, part.end)
    if points.stamps is not points.times and points.stamps[end - 1] != NO_TIME:
        following = points.stamps[end : min(end + LATE_SLICE, part.end)]
        end += int(np.count_nonzero(following == points.stamps[end - 1]))
    return points.stamps[part.start : end], points.values[part.start : end]


def points_behind(part: Part, live: Live, size: int) -> tuple[Integers, Floats]:
    """About so many, of those that are not after the series' newest."""
    stamps, values = _points(part, size)
    end = np.count_nonzero((stamps <= live.head.newest) & (stamps != NO_TIME))
    return stamps[:end], values[:end]


def _sent(part: Part) -> int:
    """How many points the request had for this series."""
    bounds = part.job.points.bounds
    return part.end - int(bounds[bounds.searchsorted(part.start, "right") - 1])


def _is_within_tail(part: Part, live: Live) -> bool:
    """Whether every accepted point that it could repeat is in the tail."""
    rows = whole_rows(live.tail)
    is_in_order = live.head.notes.latest == NO_TIME
    return bool(is_in_order and rows.size and part.job.points.stamps[part.start] >= rows["time"][0])


def past_of(ring: Ring, stamps: Integers) -> Past:
    """The stored points that these could repeat."""
    return _past(ring, int(stamps[0]), int(stamps.max()) + STAMP_REACH)


def _past(ring: Ring, since: int, until: int) -> Past:
    rows, late = ring.accepted(since, until).rows, ring.stored_late
    late = late[(late["time"] >= since) & (late["time"] <= until)]
    times, values = (np.concatenate((rows[name], late[name])) for name in ("time", "value"))
    return Past(times, values)


def _remember_ahead(live: Live, ring: Ring, disorder: Disorder) -> None:
    """After a step back, a resend may lie ahead of the newest point. This saves asking again."""
    times, values = _past(ring, live.head.newest + 1, END_OF_TIME)
    order = np.argsort(times)
    live.ahead = Past(times[order], values[order])
    if not times.size:
        disorder.notes = disorder.notes._replace(latest=live.head.newest, late_until=NO_TIME)


def _forgotten_before(ring: Ring) -> int:
    oldest_late = int(ring.stored_late["time"].min()) if ring.has_dropped_late else NO_TIME
    return max(ring.horizon, oldest_late)


def may_be_forgotten(
    times: Integers, values: Floats, ring: Ring, summary: HourlySummary | None
) -> NDArray[np.bool_]:
    """Whether each point could be a resend of one that is no longer stored."""
    is_old = times < _forgotten_before(ring)
    if summary is not None:
        before_any = times < ring.head.earliest
        if ring.has_dropped_late:
            before_any &= times < summary.complete_from
        is_old &= summary.may_hold(times, values) & ~before_any
    return is_old


def _repeats_oldest(part: Part, ring: Ring) -> bool:
    """If points that are no longer stored go on to repeat the oldest that is, they are a resend."""
    points, own = part.job.points, slice(part.start, part.end)
    times, values = points.times[own], points.values[own]
    is_oldest, oldest = times == ring.horizon, _past(ring, ring.horizon, ring.horizon)
    is_repeat = is_stored(times[is_oldest], values[is_oldest], oldest)
    return bool(times[0] < ring.horizon and is_repeat.any())
