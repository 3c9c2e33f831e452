"""Remembers what a series has been through, and recognises an alarm that is more of the same.

An alarm is routine if its like keeps to a schedule or comes often, and it is no larger, longer or
more frequent than they were. Each day's largest error counts too, alarmed or not: that shows when
an alarm is only the end of a long tail.
"""

import numpy as np

from detectors._jit import kernel
from detectors._records import Record, Records, array
from detectors.ensemble._alarms.cycles import HOURLY, MONTHLY, NO_CYCLE, is_in_step
from detectors.ensemble._alarms.tail import Extremes, days_reaching, is_in_tail, note_extreme
from detectors.ensemble._readings.buckets import DAY, HOUR, is_dated

_KEPT, _KEPT_ALIKE = 40, 14
_MINUTE = HOUR // 60
# An earlier event on the same side is alike from this share to this multiple of the size.
_SMALLEST, _LARGEST = 0.3, 5.0
# How much larger and longer than the second largest and longest a routine alarm may be.
_LARGER, _LONGER = 1.5, 2.0
# Nor is it too long before it is this many times the very longest.
_BEYOND_LONGEST = 1.5
_SLACK_POINTS = 5
_SEVERAL = 3
# Often is any of these counts within its time.
_OFTEN = ((3, 3 * DAY // 2), (5, 5 * DAY), (12, 14 * DAY))
_SAME_SIZE = 0.06
# A tail reaches at least this multiple of an ordinary day's largest error.
_SHORTEST_TAIL, _SPIKY_TAIL = 1.8, 2.5
_SOME_DAYS, _MOST_DAYS = 5, 10
_BURST = 2 * HOUR
# This many in a row that come this many times faster than ever are no routine.
_RUN, _FASTER = 3, 8.0
# By cycle: how close in it two events must be to share a schedule, how close an alarm must be to
# keep that schedule, and how many events within what time make it routine.
_SAME_TIME = np.array([0, 2 * _MINUTE, 30 * _MINUTE, 30 * _MINUTE, DAY // 2])
_ON_TIME = np.array([0, 3 * _MINUTE, 90 * _MINUTE, 90 * _MINUTE, DAY])
_FEWEST = np.array([0, 5, 3, 2, 2])
_WITHIN = np.array([35 * DAY, 25 * HOUR, 6 * DAY, 22 * DAY, 100 * DAY])


class Event(Record):
    """An alarm, as far as it matters for telling like from unlike."""

    time: int
    duration: int
    side: int  # 1 above, -1 below, 0 for a change of shape
    size: float  # its deviation, or for a shape its score; 0 in an empty place
    value: float
    is_sudden: bool  # its size is why it was noticed
    is_lone: bool  # it did not go on jumping
    was_routine: bool
    has_stayed: bool  # the series did not come back
    has_departed: bool  # it was far from what is usual at that time
    has_stopped: bool


class Routine(Record):
    """`count` is how many like events make `latest` routine, and is 0 if it is not."""

    latest: Event
    count: int
    cycle: int
    is_spiky: bool  # large errors are the rule
    extremes: Records[Extremes] = array(2)  # below and above
    events: Records[Event] = array(_KEPT)  # the last to be remembered comes first


@kernel
def note_error(routine: Routine, time: int, error: float) -> None:
    """Take in the forecast's error at a point that is part of no anomaly."""
    if is_dated(time):
        note_extreme(routine.extremes[int(error > 0)], time, abs(error))


@kernel
def remember(routine: Routine, event: Event) -> None:
    """Keep it in place of the oldest event: of its own kind, if that has plenty."""
    dropped, alike = _KEPT - 1, 0
    for at in range(_KEPT):
        alike += _is_alike(routine.events[at], event)
        if alike == _KEPT_ALIKE:
            dropped = at
            break
    for at in range(dropped, 0, -1):
        routine.events[at] = routine.events[at - 1]
    routine.events[0] = event
    if event.side:
        note_error(routine, event.time, event.side * event.size)


@kernel
def recognise(routine: Routine, latest: Event, step: int) -> tuple[int, int]:
    """How many like events make it routine, or 0, and their cycle.

    `step` is the usual time between points.
    """
    for cycle in range(HOURLY, MONTHLY + 1):
        if _is_scheduled(routine, latest, cycle, _WITHIN[cycle]):
            count, largest, is_beyond = _compare(routine, latest, cycle, step)
            if count >= _FEWEST[cycle] and latest.size <= _LARGER * largest and not is_beyond:
                return count, cycle
    days = _count_like_spikes(routine, latest, step)
    if days:
        return days, NO_CYCLE
    count, largest, is_beyond = _compare(routine, latest, NO_CYCLE, step)
    # Several times, and not all in the last half day.
    is_known = count >= _SEVERAL and count_recent(routine, latest, DAY // 2) < count
    if (
        not is_known
        or is_beyond
        or _is_mistimed(routine, latest)
        or _is_more_frequent(routine, latest)
    ):
        return 0, NO_CYCLE
    is_usual = latest.size <= _LARGER * largest and _comes_often(routine, latest)
    is_tail = latest.is_sudden and _is_in_tail(routine, latest, _SHORTEST_TAIL)
    return count if is_usual or is_tail else 0, NO_CYCLE


@kernel
def count_recent(routine: Routine, latest: Event, within: int) -> int:
    """Of like events. Those that come in a burst count once."""
    count, later = 0, latest.time + _BURST
    for event in routine.events:
        if _is_recent(event, latest, within):
            count, later = count + (later - event.time > _BURST), event.time
    return count


@kernel
def is_flapping(routine: Routine, latest: Event) -> bool:
    """Whether its like has been told several times in the last few hours."""
    count = 0
    for event in routine.events:
        count += _is_recent(event, latest, 3 * _BURST) and not event.was_routine
    return count >= _SEVERAL and not routine.count and not _is_hourly(routine, latest)


@kernel
def _is_hourly(routine: Routine, latest: Event) -> bool:
    """A job that runs each hour must be remembered run by run, until its schedule is known."""
    return is_in_step(routine.events[0].time, latest.time, HOURLY, _SAME_TIME[HOURLY])


@kernel
def _is_alike(event: Event, latest: Event) -> bool:
    is_sized = _SMALLEST * latest.size < event.size < _LARGEST * latest.size
    return is_sized and event.side == latest.side


@kernel
def _is_recent(event: Event, latest: Event, within: int) -> bool:
    """And alike."""
    return _is_alike(event, latest) and 0 < latest.time - event.time <= within


@kernel
def _comes_often(routine: Routine, latest: Event) -> bool:
    """About daily or more; or again and again at one size, as when a machine does one thing."""
    for fewest, within in _OFTEN:
        if count_recent(routine, latest, within) >= fewest:
            return True
    alike = same = 0
    for event in routine.events:
        if _is_precedent(event, latest, NO_CYCLE):
            alike += 1
            is_burst = latest.time - event.time < _BURST
            same += abs(event.size / latest.size - 1) < _SAME_SIZE and not is_burst
    return same >= max(_SEVERAL, 0.6 * alike)


@kernel
def _is_in_tail(routine: Routine, latest: Event, shortest: float) -> bool:
    extremes = routine.extremes[int(latest.side > 0)]
    return latest.side != 0 and is_in_tail(extremes, latest.time, latest.size, shortest)


@kernel
def _count_like_spikes(routine: Routine, latest: Event, step: int) -> int:
    """The days that make a lone spike routine in a spiky series, though none alarmed; or 0."""
    is_brief = latest.is_lone and latest.duration <= _SLACK_POINTS * step and not latest.has_stopped
    if not (routine.is_spiky and is_brief and _is_in_tail(routine, latest, _SPIKY_TAIL)):
        return 0
    # One that is wrong for its time as well must be smaller than most days' largest.
    share, fewest = (1.0, _MOST_DAYS) if latest.has_departed else (_SMALLEST, _SOME_DAYS)
    days = days_reaching(routine.extremes[int(latest.side > 0)], latest.time, share * latest.size)
    return days if days >= fewest else 0


@kernel
def _compare(routine: Routine, latest: Event, cycle: int, step: int) -> tuple[int, float, bool]:
    """How many precedents it has, their second largest size, and whether it is beyond them."""
    count = departed = stopped = 0
    sizes, durations = (0.0, 0.0), (0.0, 0.0)
    for event in routine.events:
        if _is_precedent(event, latest, cycle):
            count, departed = count + 1, departed + event.has_departed
            stopped += event.has_stopped
            sizes = _two_largest(sizes, event.size)
            durations = _two_largest(durations, float(event.duration))
    longest = max(_LONGER * durations[1], _BEYOND_LONGEST * durations[0]) + _SLACK_POINTS * step
    is_graver = (latest.has_departed and departed < 2) or (latest.has_stopped and stopped < 2)
    return count, sizes[1], latest.duration > longest or is_graver


@kernel
def _is_precedent(event: Event, latest: Event, cycle: int) -> bool:
    if not _is_recent(event, latest, _WITHIN[cycle]):
        return False
    # A step that stayed excuses only a step to the same level, or a leak would become routine.
    if event.has_stayed and latest.side * (latest.value - event.value) > event.size / 2:
        return False
    return cycle == NO_CYCLE or is_in_step(event.time, latest.time, cycle, _ON_TIME[cycle])


@kernel
def _is_scheduled(routine: Routine, latest: Event, cycle: int, within: int) -> bool:
    """Whether nearly all like events came at the same point of the cycle as another."""
    alike = paired = 0
    for event in routine.events:
        if _is_recent(event, latest, within):
            alike += 1
            for other in routine.events:
                is_pair = _is_recent(other, latest, within)
                if is_pair and is_in_step(event.time, other.time, cycle, _SAME_TIME[cycle]):
                    paired += 1
                    break
    return bool(paired >= _FEWEST[cycle] and 10 * paired >= 9 * alike)


@kernel
def _is_mistimed(routine: Routine, latest: Event) -> bool:
    """Whether its like keeps to a schedule, lately or over all their time, and it does not."""
    for cycle in range(HOURLY, MONTHLY + 1):
        for within in _WITHIN[cycle], max(_WITHIN[cycle], _WITHIN[NO_CYCLE]):
            on_time = 0
            for event in routine.events:
                is_timely = is_in_step(event.time, latest.time, cycle, _ON_TIME[cycle])
                on_time += is_timely and _is_recent(event, latest, within)
            if not on_time and _is_scheduled(routine, latest, cycle, within):
                return True
    return False


@kernel
def _is_more_frequent(routine: Routine, latest: Event) -> bool:
    """Whether the latest few came far closer together than any few before."""
    times = np.empty(_KEPT + 1, np.int64)
    times[0], count = latest.time, 1
    for event in routine.events:
        if _is_alike(event, latest):
            at, count = count, count + 1
            while at > 1 and times[at - 1] < event.time:
                times[at], at = times[at - 1], at - 1
            times[at] = event.time
    closest = 0
    for at in range(_RUN + 1, count - _RUN):
        span = times[at] - times[at + _RUN]
        closest = min(closest, span) if closest else span
    return count > 3 * _RUN and _FASTER * (times[0] - times[_RUN]) < closest


@kernel
def _two_largest(largest: tuple[float, float], value: float) -> tuple[float, float]:
    return max(largest[0], value), max(largest[1], min(largest[0], value))
