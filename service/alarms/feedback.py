"""Verdicts on earlier alarms, and what they mean for later ones."""

from typing import TypeAlias

from service.alarms.likeness import Course, has_outgrown, is_at_the_same_time_of_day, is_repeat
from service.alarms.models import Alarm, AlarmKind, Frozen, Quiet

MAX_MARKS = 32


class Mark(Frozen):
    """What a series remembers of an alarm that was marked as expected.

    seen: the alarm when it was marked, if it has gone on since.
    overruled_by: look-alikes since marked as real. While there are any, the mark has no effect.
    member: for a group's alarm, the guiltiest one.
    """

    id: str
    kind: AlarmKind
    start: str
    course: Course
    seen: Course | None = None
    overruled_by: tuple[str, ...] = ()
    member: str | None = None

    def covers(self, alarm: Alarm) -> bool:
        is_same_kind = alarm.kind == self.kind and _guiltiest(alarm) == self.member
        return (
            is_same_kind
            and is_at_the_same_time_of_day(alarm, self.start)
            and is_repeat(alarm, self.course)
        )


Marks: TypeAlias = tuple[Mark, ...]


def record(marks: Marks, alarm: Alarm) -> Marks:
    """The marks once `alarm.feedback` has replaced any earlier verdict on that alarm."""
    kept = []
    for mark in marks:
        if mark.id != alarm.id:
            objectors = [each for each in mark.overruled_by if each != alarm.id]
            if alarm.feedback == "real" and mark.covers(alarm):
                objectors.append(alarm.id)
            kept.append(mark.model_copy(update={"overruled_by": tuple(objectors[-MAX_MARKS:])}))
    # Every outage begins like any other, so a mark on one would hide a sensor that has died.
    if alarm.feedback == "expected" and alarm.kind != "no_data":
        kept.append(
            Mark(
                id=alarm.id,
                kind=alarm.kind,
                start=alarm.start,
                course=Course.of(alarm),
                member=_guiltiest(alarm),
            )
        )
    return tuple(kept[-MAX_MARKS:])


def judge(alarm: Alarm, marks: Marks) -> Alarm:
    """The alarm, quiet or not as its own verdict and the marks have it."""
    if alarm.feedback == "expected":
        return alarm.with_quiet(Quiet(cause="expected", id=alarm.id, reason="Marked as expected."))
    if alarm.feedback is None:
        for mark in reversed(marks):
            if not mark.overruled_by and mark.covers(alarm):
                when = mark.start[:19].replace("T", " ")
                reason = f"It looks like the alarm of {when} UTC, which was marked as expected."
                return alarm.with_quiet(Quiet(cause="expected", id=mark.id, reason=reason))
        if alarm.quiet is not None and alarm.quiet.cause in ("backfill", "routine"):
            return alarm
    return alarm.with_quiet(None)


def follow(before: Alarm, alarm: Alarm, marks: Marks) -> tuple[Alarm, Marks]:
    """Carry a verdict over to an alarm's next step. A loud alarm never goes quiet by itself."""
    alarm = alarm.model_copy(update={"feedback": before.feedback})
    if before.quiet is None:
        return alarm.with_quiet(None), marks
    own = next((mark for mark in marks if mark.id == alarm.id), None)
    if own is None:
        return judge(alarm, marks), marks
    course, seen = Course.of(alarm), own.seen or own.course
    if has_outgrown(course, seen):
        return alarm.with_quiet(None), marks
    grown = own.model_copy(update={"course": course, "seen": None if course.is_over else seen})
    return judge(alarm, marks), tuple(grown if mark is own else mark for mark in marks)


def _guiltiest(alarm: Alarm) -> str | None:
    return alarm.members[0].series if alarm.members else None
