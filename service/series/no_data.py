"""How long a series may be silent before that is an alarm. Times are nanoseconds."""

from enum import IntEnum

from service.formats.dates import SECOND
from service.store.encoding import Head

_SHORTEST = 30 * SECOND
_LONGEST = 10 * 365 * 86400 * SECOND
_POINTS_TO_KNOW_CADENCE = 32
# Points this close were stamped on arrival, and say nothing of when more will come.
_NO_CADENCE = SECOND // 1000
_SHORTEST_SLEEP = 600 * SECOND


class Unused(IntEnum):
    """Why points that arrived were not accepted. The numbers are stored."""

    DUPLICATE = 1
    LATE = 2
    FUTURE = 3


_OBSTACLES: dict[int, str] = {
    Unused.DUPLICATE: "they only repeat stored ones, so the sender or its clock may be stuck",
    Unused.LATE: "they are no later than the newest stored one, so check the sender's clock",
    Unused.FUTURE: "they are stamped in the future, so check the sender's clock and time zone",
}


def note_arrival(head: Head, cadence: int, now: int, skipped: int = 0) -> None:
    """Learn how a sender spaces its requests, which may each hold many points.

    `skipped` is the time from the point before to the first of these.
    """
    gap = now - head.arrived
    # A sleep shows in the summary, and to learn it here would excuse it at any time of day.
    if skipped > _SHORTEST_SLEEP and _NO_CADENCE <= head.cadence < skipped // 5:
        gap -= skipped
    if head.arrived and gap > head.pause:
        # One outage must not teach that outages are normal.
        head.pause = min(gap, 4 * _usual_wait(head))
    elif head.arrived and gap > 0:
        head.pause = max(gap, head.pause - gap // 8)
    head.arrived, head.cadence = now, cadence


def wait_for(head: Head, no_data_after: float | None) -> int:
    """The silence that is an alarm, or 0 if none is."""
    if no_data_after is not None:
        return int(no_data_after * SECOND)
    wait = _usual_wait(head)
    is_backfill = head.arrived - head.lag - head.newest > wait or (
        head.cadence < _NO_CADENCE and head.arrived - head.created < wait
    )
    return 0 if is_backfill or head.count < _POINTS_TO_KNOW_CADENCE else wait


def deadline_of(head: Head, no_data_after: float | None) -> int:
    wait = wait_for(head, no_data_after)
    return wait and (head.arrived or head.created) + wait


def obstacle(head: Head, wait: int) -> str:
    """Why the points that have come since the last accepted one are of no use, if any have."""
    notes = head.notes
    # A retry, or a late point, straight after the last accepted one is no sign of life.
    is_alive = notes.unused_cause == Unused.FUTURE or notes.unused_at > head.arrived + wait // 8
    return _OBSTACLES.get(notes.unused_cause, "") if is_alive else ""


def _usual_wait(head: Head) -> int:
    return min(max(_SHORTEST, 5 * head.cadence, 3 * head.pause), _LONGEST)
