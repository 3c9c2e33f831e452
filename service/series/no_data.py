"""How long a series may be silent before that is an alarm. Times are nanoseconds.

Where a kernel calls one of these, the head is a row of `HEAD`.
"""

from collections.abc import Callable
from enum import IntEnum
from typing import TypeVar

from numba.extending import register_jitable

from service.alarms.explain import explain_no_data, explain_unusable
from service.formats.dates import SECOND
from service.series.live import Record
from service.store.commit import Change
from service.store.encoding import Head

SHORTEST_WAIT = 30 * SECOND
_LONGEST = 10 * 365 * 86400 * SECOND
_POINTS_TO_KNOW_CADENCE = 10
_SOONEST_CRITICAL, _LATEST_CRITICAL = 300 * SECOND, 3600 * SECOND
# Milliseconds of uptime are read as seconds, and so reach the year 2000 in eleven days.
_YEAR_2000 = 946_684_800 * SECOND

_Function = TypeVar("_Function", bound=Callable[..., object])


def also_in_kernels(function: _Function) -> _Function:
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


@also_in_kernels
def wait_for(head: Head, no_data_after: float | None) -> int:
    """The silence that is an alarm, or 0 if none is."""
    if no_data_after is not None:
        return int(no_data_after * SECOND)
    return usual_wait(head) if head.is_live and head.count >= _POINTS_TO_KNOW_CADENCE else 0


@also_in_kernels
def deadline_of(head: Head, no_data_after: float | None) -> int:
    wait = wait_for(head, no_data_after)
    return wait and (head.arrived or head.created) + wait


def rearm(record: Record, change: Change) -> None:
    """After a new configuration, which may no longer watch for what is firing."""
    head, no_data_after = record.head, record.config.no_data_after
    head.deadline = deadline_of(head, no_data_after)
    if no_data_after == 0 or not (head.deadline or head.missing or head.notes.failed_checks):
        record.apply(record.alarm_state.close(head.written, ["no_data"]), change)


def until_critical(wait: int) -> int:
    """How long the alarm that follows this wait stays a warning."""
    return min(max(_SOONEST_CRITICAL, 10 * wait), _LATEST_CRITICAL)


@also_in_kernels
def is_uptime(time: int) -> bool:
    """Whether a stamp may be no date, but count from a start in a unit of its own."""
    return 0 <= time < _YEAR_2000


def reason(head: Head, now: int, *, has_overslept: bool = False) -> str:
    """The sentence for a no-data alarm that is raised or escalated now."""
    notes, silent_for = head.notes, now - (head.arrived or head.created)
    # A retry, or a late point, straight after the last accepted one is no sign of life.
    is_retry = notes.unused_cause <= Unused.LATE and notes.unused_at < now - 7 * silent_for // 8
    if notes.unused_cause and not is_retry:
        return explain_unusable(silent_for, _OBSTACLES[notes.unused_cause])
    if head.missing:
        return explain_unusable(silent_for, "points stopped coming after a missing reading")
    return explain_no_data(silent_for, has_overslept=has_overslept)


@also_in_kernels
def usual_wait(head: Head) -> int:
    return min(max(SHORTEST_WAIT, 5 * min(head.cadence, _LONGEST), 3 * head.pause), _LONGEST)
