"""What each series takes from its request in one round. Nothing is changed here."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from detectors._base import Floats, Integers
from service.formats.batch import NO_TIME
from service.series.admit import ARRIVAL_STEP, Admitted, Past, admit, first_arrival, forgotten
from service.series.live import Live
from service.series.pace import weight_of
from service.series.queue import Piece
from service.store.commit import Change
from service.store.encoding import Rows, late_rows, whole_rows
from service.store.receipts import Receipt
from service.store.ring import Ring
from service.store.series import RingQuery, SeriesStore

# Points that are not simply the next ones cost far more, so a round takes only so many series.
_MOST_SIFTED = 128
_MOST_RINGS = 16
_MOST_SHARED_POINTS = 64


@dataclass(slots=True)
class Turn:
    """`times` and `values` are the accepted points. Scoring fills in the last three fields.

    causes: the place in `times` of the point behind each of the change's events; else the first.
    """

    piece: Piece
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


async def plan(series: SeriesStore, pairs: Sequence[tuple[Piece, Live]], now: int) -> list[Turn]:
    """The turns of this round. A piece that gets none waits for the next."""
    turns = []
    unsure: list[tuple[Piece, Live]] = []
    sifted = 0
    for piece, live in pairs:
        turn = _plain_turn(piece, live, live.head.newest, now)
        if turn is not None and piece.follower is not None:
            _take_riders(turn, now)
        elif turn is None and sifted < _MOST_SIFTED and len(unsure) < _MOST_RINGS:
            sifted += 1
            turn = _turn_from_memory(piece, live, now)
            if turn is None:
                unsure.append((piece, live))
        if turn is not None:
            turns.append(turn)
    if unsure:
        rings = await series.rings([_ring_query(piece, live) for piece, live in unsure])
        found = zip(unsure, rings, strict=True)
        turns[:0] = [_turn_from_ring(*pair, ring, now) for pair, ring in found if ring]
    return turns


def _slice(piece: Piece, live: Live, skip: int = 0) -> tuple[Integers, Floats]:
    size = piece.allowance
    if size > 1:
        size = max(1, size // weight_of(live.head.history))
    points, start = piece.job.points, piece.start + skip
    end = min(start + size, piece.end)
    return points.times[start:end], points.values[start:end]


def _plain_turn(piece: Piece, live: Live, newest: int, now: int) -> Turn | None:
    """The usual case: every point is newer than the one before, or none has a time."""
    times, values = _slice(piece, live)
    first = times.item(0)
    if first == NO_TIME:
        first = first_arrival(newest, now)
        times = np.arange(first, first + ARRIVAL_STEP * times.size, ARRIVAL_STEP)
    elif first <= newest or (
        times.size > 1 and (piece.job.repeats_times or times.item(-1) == NO_TIME)
    ):
        return None
    return Turn(piece, live, times, values)


def _take_riders(turn: Turn, now: int) -> None:
    """Let many small requests for one series share a commit."""
    last, turns, room = turn, [turn], _MOST_SHARED_POINTS - turn.times.size
    while _is_whole(last) and isinstance(rider := last.piece.follower, Piece):
        rider.allowance = rider.end - rider.start
        if rider.allowance > room or rider.job.error:
            break
        following = _plain_turn(rider, turn.live, last.times.item(-1), now)
        if following is None or not _is_whole(following):
            break
        turns.append(last := following)
        room -= rider.allowance
    if len(turns) > 1:
        turn.piece.riders = [each.piece for each in turns[1:]]
        turn.times = np.concatenate([each.times for each in turns])
        turn.values = np.concatenate([each.values for each in turns])


def _is_whole(turn: Turn) -> bool:
    """Whether the turn ends its piece, and needs no receipt of its own."""
    return turn.times.size == turn.piece.end - turn.piece.start and not turn.piece.job.digest


def shares(turn: Turn) -> Iterator[tuple[Piece, Receipt]]:
    """A scored turn with riders, split between the requests that it served."""
    assert turn.change is not None
    events, start = turn.change.more().events, 0
    causes = turn.causes or [0] * len(events)
    for piece in (turn.piece, *turn.piece.riders):
        end = start + piece.end - piece.start
        own = [event for event, at in zip(events, causes, strict=True) if start <= at < end]
        scores = turn.scores[4 * start : 4 * end] if piece.job.wants_scores else b""
        yield piece, Receipt(end - start, 0, 0, scores, own)
        start = end


def _turn_from_memory(piece: Piece, live: Live, now: int) -> Turn | None:
    """A retry mostly repeats points that are still in memory."""
    if not live.stored:
        return _turn_from_ring(piece, live, Ring(piece.name, live.head, [], b"", b""), now)
    times, values = _slice(piece, live)
    if times[0] <= live.head.newest and not _is_within_tail(piece, live):
        return None
    tail = whole_rows(live.tail)
    past = Past(tail["time"], tail["value"])
    admitted = admit(times, values, newest=live.head.newest, arrival=now, past=past)
    return None if admitted.late.size else _turn(piece, live, values, admitted)


def _turn_from_ring(piece: Piece, live: Live, ring: Ring, now: int) -> Turn:
    points, whole = piece.job.points, slice(piece.start, piece.end)
    duplicates = late = 0
    if points.times[piece.start] < ring.horizon:
        oldest = _past(ring, ring.horizon, ring.horizon)
        duplicates, late = forgotten(points.times[whole], points.values[whole], oldest)
    times, values = _slice(piece, live, duplicates + late)
    past = _past(ring, int(times.min(initial=ring.head.newest)), int(times.max(initial=NO_TIME)))
    admitted = admit(times, values, newest=live.head.newest, arrival=now, past=past)
    turn = _turn(piece, live, values, admitted)
    turn.duplicates += duplicates
    turn.late += late
    if admitted.late.size:
        _keep_late(turn, late_rows(times[admitted.late], values[admitted.late]), ring)
    return turn


def _turn(piece: Piece, live: Live, values: Floats, admitted: Admitted) -> Turn:
    accepted = values[admitted.accepted]
    return Turn(piece, live, admitted.times, accepted, admitted.duplicates, admitted.late.size)


def _keep_late(turn: Turn, rows: Rows, ring: Ring) -> None:
    history = ring.head.history
    if ring.stored_late.size + rows.size > history + history // 4:
        rows = np.concatenate((ring.stored_late, rows))
        rows = rows[np.argsort(rows["time"], kind="stable")][-history:]
        turn.replace_late = True
    turn.late_rows = rows.tobytes()


def _past(ring: Ring, since: int, until: int) -> Past:
    rows, late = ring.accepted(since, until).rows, ring.late(since, until)
    times, values = (np.concatenate((rows[name], late[name])) for name in ("time", "value"))
    return Past(times, values, ring.horizon)


def _is_within_tail(piece: Piece, live: Live) -> bool:
    rows = whole_rows(live.tail)
    return bool(rows.size and piece.job.points.times[piece.start] >= rows["time"][0])


def _ring_query(piece: Piece, live: Live) -> RingQuery:
    return RingQuery(live.address, first=live.head.sealed if _is_within_tail(piece, live) else 0)
