"""Verdicts on earlier alarms, and what they mean for later ones."""

from collections.abc import Sequence

from service.alarms.models import Alarm, AlarmKind, Frozen, Quiet, Verdict

MAX_MARKS = 32


class Mark(Frozen):
    """What a series remembers of an alarm that was given a verdict."""

    id: str
    kind: AlarmKind
    verdict: Verdict

    @classmethod
    def of(cls, alarm: Alarm, verdict: Verdict) -> "Mark":
        return cls(id=alarm.id, kind=alarm.kind, verdict=verdict)


def judge(alarm: Alarm, marks: Sequence[Mark]) -> Alarm:
    """The alarm, quiet or not as the marks have it."""
    if any(mark.id == alarm.id and mark.verdict == "expected" for mark in marks):
        return alarm.with_quiet(Quiet(cause="expected", id=alarm.id, reason="Marked as expected."))
    return alarm.with_quiet(None)
