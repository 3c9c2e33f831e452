"""Routine alarms are kept quiet, unless a person has said that their kind is real."""

from typing import TypeAlias

from detectors.ensemble import Routine
from service.alarms.feedback import MAX_MARKS
from service.alarms.likeness import departure
from service.alarms.models import Alarm, Frozen, Quiet
from service.text import count

# Alarms on the same side are of one kind within this factor of size.
_ALIKE = 4.0
_SCHEDULES = {
    "hour": "at this point of the hour",
    "day": "at this time of day",
    "week": "at this time of the week",
    "month": "at this point of the month",
}


class RealMark(Frozen):
    """What a series remembers of an anomaly that was marked as real."""

    id: str
    deviation: float


RealMarks: TypeAlias = tuple[RealMark, ...]


def quiet_for(routine: Routine | None, alarm_id: str) -> Quiet | None:
    if routine is None:
        return None
    when = f" {_SCHEDULES[routine.cycle]}" if routine.cycle else ""
    reason = f"It is routine: {count(routine.count, 'event')} like it came{when} and passed."
    return Quiet(cause="routine", id=alarm_id, reason=reason)


def is_routine(alarm: Alarm) -> bool:
    return alarm.quiet is not None and alarm.quiet.cause == "routine"


def record_real(marks: RealMarks, alarm: Alarm) -> RealMarks:
    """The marks once `alarm.feedback` has replaced any earlier verdict on that alarm."""
    kept = [mark for mark in marks if mark.id != alarm.id]
    if alarm.feedback == "real" and alarm.kind == "anomaly":
        kept.append(RealMark(id=alarm.id, deviation=departure(alarm.value, alarm.expected) or 0.0))
    return tuple(kept[-MAX_MARKS:])


def unless_real(alarm: Alarm, marks: RealMarks) -> Alarm:
    """The alarm, made loud if it is routine and like one that was marked as real."""
    if not is_routine(alarm):
        return alarm
    deviation = departure(alarm.value, alarm.expected) or 0.0
    ratios = (deviation / mark.deviation if mark.deviation else 1.0 for mark in marks)
    return alarm.with_quiet(None) if any(1 / _ALIKE < r < _ALIKE for r in ratios) else alarm
