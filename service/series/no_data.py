"""How long a series may be silent before that is an alarm. Times are nanoseconds.

Where a kernel calls one of these, the head is a row of `HEAD`.
"""

from collections.abc import Callable
from enum import IntEnum
from typing import TypeVar

from numba.extending import register_jitable

from service.alarms.explain import explain_no_data, explain_unusable
from service.formats.dates import SECOND
from service.store.encoding import Head

_SHORTEST = 30 * SECOND
_LONGEST = 10 * 365 * 86400 * SECOND
_POINTS_TO_KNOW_CADENCE = 32
# Points this close were stamped on arrival, and say nothing of when more will come.
_NO_CADENCE = SECOND // 1000
_SHORTEST_SLEEP = 600 * SECOND

_Function = TypeVar("_Function", bound=Callable[..., object])


def _also_in_kernels(function: _Function) -> _Function:
    register_jitable(function)
    return function


class Unused(IntEnum):
    """Why points that arrived were not accepted. The numbers are stored."""

    DUPLICATE = 1
    LATE = 2
    FUTURE = 3
    DAMAGED = 4


_OBSTACLES: dict[int, str] = {
    Unused.DUPLICATE: "points arrive, but only repeat stored ones. The sender may be stuck",
    Unused.LATE: "points arrive, but too late. Check the sender's clock",
    Unused.FUTURE: "points arrive, but are stamped in the future. Check the sender's clock",
    Unused.DAMAGED: "its stored configuration is damaged. Delete the series, or restore a backup",
}


@_also_in_kernels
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
        head.pause = min(gap, 4 * usual_wait(head))
    elif head.arrived and gap > 0:
        head.pause = max(gap, head.pause - gap // 8)
    head.arrived, head.cadence = now, cadence


@_also_in_kernels
def wait_for(head: Head, no_data_after: float | None) -> int:
    """The silence that is an alarm, or 0 if none is."""
    if no_data_after is not None:
        return int(no_data_after * SECOND)
    wait = usual_wait(head)
    is_backfill = head.arrived - head.lag - head.newest > wait or (
        head.cadence < _NO_CADENCE and head.arrived - head.created < wait
    )
    return 0 if is_backfill or head.count < _POINTS_TO_KNOW_CADENCE else wait


@_also_in_kernels
def deadline_of(head: Head, no_data_after: float | None) -> int:
    wait = wait_for(head, no_data_after)
    return wait and (head.arrived or head.created) + wait


def reason(head: Head, now: int, *, has_overslept: bool = False) -> str:
    """The sentence for a no-data alarm that is raised now."""
    notes, silent_for = head.notes, now - (head.arrived or head.created)
    # A retry, or a late point, straight after the last accepted one is no sign of life.
    is_retry = notes.unused_cause <= Unused.LATE and notes.unused_at < now - 7 * silent_for // 8
    if notes.unused_cause and not is_retry:
        return explain_unusable(silent_for, _OBSTACLES[notes.unused_cause])
    return explain_no_data(silent_for, has_overslept=has_overslept)


@_also_in_kernels
def usual_wait(head: Head) -> int:
    return min(max(_SHORTEST, 5 * min(head.cadence, _LONGEST), 3 * head.pause), _LONGEST)
