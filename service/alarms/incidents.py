"""One series' alarm state: what is firing, and what people have said of earlier alarms."""

from collections.abc import Iterable, Mapping
from typing import NamedTuple

from pydantic import Field

from detectors.ensemble import Finding, Moment
from service.alarms.encoding import decode, encode
from service.alarms.explain import explain_no_data
from service.alarms.feedback import MAX_MARKS, Mark, judge
from service.alarms.findings import alarm_from
from service.alarms.models import Alarm, AlarmEvent, AlarmKind, Frozen, Verdict, alarm_id
from service.formats.timestamps import format_timestamp


class Outcome(NamedTuple):
    """Commit both together. `incidents` needs storing only when there are events."""

    incidents: "Incidents"
    events: list[AlarmEvent]


class Incidents(Frozen):
    """Immutable, so a failed commit needs no undoing. Start from the shared `NO_INCIDENTS`."""

    firing: dict[AlarmKind, Alarm] = Field(default_factory=dict)
    marks: tuple[Mark, ...] = ()

    def observe(
        self, series: str, labels: Mapping[str, str], findings: Iterable[Finding]
    ) -> Outcome:
        """Take one series' findings, in the ensemble's order."""
        firing = dict(self.firing)
        events = []
        for finding in findings:
            alarm = alarm_from(finding, series, labels)
            before = firing.pop(alarm.kind, None)
            if before is not None and before.id != alarm.id:
                # The ensemble was rebuilt or replaced, and no longer knows this incident.
                events.append(_resolution(before, finding.at.time))
                before = None
            if before is not None:
                alarm = alarm.model_copy(
                    update={"onset": before.onset, "feedback": before.feedback}
                )
            alarm = judge(alarm, self.marks)
            if alarm.state == "firing":
                firing[alarm.kind] = alarm
                events.append(AlarmEvent(type="updated" if before else "raised", alarm=alarm))
            elif before is not None:
                events.append(AlarmEvent(type="resolved", alarm=alarm))
        return self._then(firing, self.marks, events)

    def raise_no_data(
        self, series: str, labels: Mapping[str, str], last: Moment, silent_for: int, now: int
    ) -> Outcome:
        """Nothing has come since the point `last`, for `silent_for` nanoseconds."""
        if "no_data" in self.firing:
            return Outcome(self, [])
        alarm = Alarm(
            id=alarm_id(series, "no_data", last.index),
            series=series,
            labels=dict(labels),
            kind="no_data",
            state="firing",
            reason=explain_no_data(silent_for),
            raised_index=last.index,
            raised_at=format_timestamp(now),
            start_index=last.index,
            end_index=last.index,
            start=format_timestamp(last.time),
            end=format_timestamp(max(now, last.time)),
        )
        alarm = judge(alarm, self.marks)
        firing = {**self.firing, alarm.kind: alarm}
        return self._then(firing, self.marks, [AlarmEvent(type="raised", alarm=alarm)])

    def resolve_no_data(self, first: Moment) -> Outcome:
        """Data is back, beginning with the point `first`. Call this before `observe`."""
        if "no_data" not in self.firing:
            return Outcome(self, [])
        firing = dict(self.firing)
        alarm = firing.pop("no_data").model_copy(
            update={"end_index": first.index, "end": format_timestamp(first.time)}
        )
        return self._then(firing, self.marks, [_resolution(alarm, first.time)])

    def close(self, now: int, kinds: Iterable[AlarmKind] | None = None) -> Outcome:
        """Resolve what is firing (of `kinds`), when nothing else is left to do so."""
        firing = dict(self.firing)
        closing = list(firing) if kinds is None else [kind for kind in kinds if kind in firing]
        events = [_resolution(firing.pop(kind), now) for kind in closing]
        return self._then(firing, self.marks, events)

    def give_feedback(self, alarm: Alarm, verdict: Verdict | None) -> Outcome:
        """Record a verdict on a stored alarm of this series; None takes it back.

        The first event always carries that alarm as it now stands.
        """
        current = self.firing.get(alarm.kind)
        if current is not None and current.id == alarm.id:
            alarm = current
        marks = tuple(mark for mark in self.marks if mark.id != alarm.id)
        if verdict is not None:
            marks = (*marks, Mark.of(alarm, verdict))[-MAX_MARKS:]
        alarm = judge(alarm.model_copy(update={"feedback": verdict}), marks)
        firing = {
            kind: alarm if each.id == alarm.id else judge(each, marks)
            for kind, each in self.firing.items()
        }
        others = [
            each for kind, each in firing.items() if each is not alarm and each != self.firing[kind]
        ]
        events = [AlarmEvent(type="updated", alarm=each) for each in (alarm, *others)]
        return self._then(firing, marks, events)

    def to_bytes(self) -> bytes:
        """Empty when there is nothing to keep."""
        return encode(self) if self.firing or self.marks else b""

    @staticmethod
    def from_bytes(encoded: bytes | None) -> "Incidents":
        return decode(Incidents, encoded) if encoded else NO_INCIDENTS

    def _then(
        self, firing: dict[AlarmKind, Alarm], marks: tuple[Mark, ...], events: list[AlarmEvent]
    ) -> Outcome:
        if not events:
            return Outcome(self, events)
        return Outcome(
            Incidents(firing=firing, marks=marks) if firing or marks else NO_INCIDENTS, events
        )


NO_INCIDENTS = Incidents()


def _resolution(alarm: Alarm, time: int) -> AlarmEvent:
    resolved = alarm.model_copy(update={"state": "resolved", "resolved_at": format_timestamp(time)})
    return AlarmEvent(type="resolved", alarm=resolved)
