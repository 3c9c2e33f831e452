"""How long a series may be silent before that is an alarm. Times are nanoseconds."""

from service.formats.dates import SECOND
from service.store.encoding import Head

_SHORTEST = 30 * SECOND
_LONGEST = 10 * 365 * 86400 * SECOND
_POINTS_TO_KNOW_CADENCE = 32
# Points this close were stamped on arrival, and say nothing of when more will come.
_NO_CADENCE = SECOND // 1000


def note_arrival(head: Head, cadence: int, now: int) -> None:
    """Learn how a sender spaces its requests, which may each hold many points."""
    gap = now - head.arrived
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
    is_backfill = head.arrived - head.newest > wait or (
        head.cadence < _NO_CADENCE and head.arrived - head.created < wait
    )
    return 0 if is_backfill or head.count < _POINTS_TO_KNOW_CADENCE else wait


def deadline_of(head: Head, no_data_after: float | None) -> int:
    wait = wait_for(head, no_data_after)
    return wait and (head.arrived or head.created) + wait


def _usual_wait(head: Head) -> int:
    return min(max(_SHORTEST, 5 * head.cadence, 3 * head.pause), _LONGEST)
