"""One series' alarm state: what is firing, and what people have said of earlier alarms."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import NamedTuple

from pydantic import Field

from detectors.ensemble import Finding, Moment
from service.alarms.feedback import Marks, follow, judge, record
from service.alarms.findings import alarm_from
from service.alarms.late import LateFault, ToldSpans, as_late, remember
from service.alarms.models import (
    Alarm,
    AlarmEvent,
    AlarmKind,
    Frozen,
    Resolution,
    Verdict,
    alarm_id,
)
from service.alarms.routine import RealMarks, record_real, unless_real
from service.formats.timestamps import format_timestamp, parse_timestamp
from service.records import decode, encode

_OVER_AFTER_POINTS = 24


class Outcome(NamedTuple):
    """Commit both together. `state` needs storing unless it is the same object as before."""

    state: "SeriesAlarms"
    events: list[AlarmEvent]

    @property
    def incidents(self) -> "SeriesAlarms":
        """The earlier name of `state`."""
        return self.state


class SeriesAlarms(Frozen):
    """Immutable, so a failed commit needs no undoing. Start from the shared `NO_ALARMS`.

    interrupted: the out-of-range alarm that was firing when the sender ended the series.
    missing_due: once readings have been missing for long, the time from which that is an alarm.
    outages: the times from and to which they were before.
    """

    firing: dict[AlarmKind, Alarm] = Field(default_factory=dict)
    marks: Marks = ()
    real_marks: RealMarks = ()
    late_spans: ToldSpans = ()
    interrupted: Alarm | None = None
    missing_due: int | None = None
    outages: tuple[tuple[int, int], ...] = ()

    def observe(
        self,
        series: str,
        labels: Mapping[str, str],
        findings: Iterable[Finding],
        *,
        late: bool = False,
    ) -> Outcome:
        """Take one series' findings, in the order they arose. `late` marks what they raise."""
        state, events = self, []
        for finding in findings:
            if _is_old_news(finding) and finding.kind not in state.firing:
                continue
            alarm = alarm_from(_as_told(finding, state.firing.get(finding.kind)), series, labels)
            state, caused = state.step(alarm, finding.at, late=late)
            events += caused
        return Outcome(state, events)

    def step(self, alarm: Alarm, at: Moment, *, late: bool = False) -> Outcome:
        """Take an alarm as a detector sees it at the point `at`."""
        firing, marks = dict(self.firing), self.marks
        events, alarm = [], unless_real(alarm, self.real_marks)
        before = firing.pop(alarm.kind, None)
        if before is not None and before.id != alarm.id:
            # The model was rebuilt or replaced, and no longer knows this alarm.
            before = before.model_copy(update={"updated_index": at.index})
            events.append(_resolution(before, at.time, "closed"))
            before = None
        if before.late if before else late:
            alarm = alarm.model_copy(update={"late": True})
        if before is None:
            alarm = judge(alarm, marks)
        else:
            alarm, marks = follow(before, alarm.as_severe_as(before), marks)
        if alarm.state == "firing":
            firing[alarm.kind] = alarm
            events.append(AlarmEvent(type="updated" if before else "raised", alarm=alarm))
        elif before is not None:
            events.append(AlarmEvent(type="resolved", alarm=alarm))
        return self._then(firing, marks, events)

    def observe_late(
        self, series: str, labels: Mapping[str, str], faults: Iterable[LateFault], newest_index: int
    ) -> Outcome:
        """Raise and resolve an alarm for each fault in late points. What is firing is left be."""
        spans, events = self.late_spans, []
        for fault in faults:
            apart = SeriesAlarms(marks=self.marks, real_marks=self.real_marks)
            steps = apart.observe(series, labels, fault.findings).events
            if not steps:
                continue
            alarm = as_late(steps[-1].alarm, newest_index)
            spans, is_news = remember(spans, fault, alarm)
            if is_news:
                firing = {"state": "firing", "resolved_at": None, "resolution": None}
                raised = alarm.model_copy(update=firing)
                events.append(AlarmEvent(type="raised", alarm=raised))
                events.append(_resolution(alarm, fault.findings[-1].at.time))
        is_same = spans == self.late_spans
        return Outcome(self if is_same else self.model_copy(update={"late_spans": spans}), events)

    def raise_no_data(
        self, series: str, labels: Mapping[str, str], start: Moment, at: Moment, reason: str
    ) -> Outcome:
        """There has been no reading from `start` until `at`, whose time may be the clock's."""
        if "no_data" in self.firing:
            return Outcome(self, [])
        alarm = Alarm(
            id=alarm_id(series, "no_data", at.index),
            series=series,
            labels=dict(labels),
            kind="no_data",
            state="firing",
            reason=reason,
            raised_index=at.index,
            raised_at=format_timestamp(at.time),
            start_index=start.index,
            end_index=at.index,
            start=format_timestamp(start.time),
            end=format_timestamp(max(at.time, start.time)),
        )
        firing = {**self.firing, alarm.kind: alarm}
        return self._then(firing, self.marks, [AlarmEvent(type="raised", alarm=alarm)])

    def update_no_data(self, reason: str, at: Moment, *, is_critical: bool = False) -> Outcome:
        """The silence has another cause by now, or has become critical, which is told once."""
        alarm = self.firing.get("no_data")
        if alarm is None or (is_critical and alarm.severity == "critical"):
            return Outcome(self, [])
        severity = "critical" if is_critical else alarm.severity
        alarm = _lasting_until(alarm, at, reason).model_copy(update={"severity": severity})
        firing = {**self.firing, alarm.kind: alarm}
        return self._then(firing, self.marks, [AlarmEvent(type="updated", alarm=alarm)])

    def resolve_no_data(self, first: Moment, reason: str = "") -> Outcome:
        """Data is back, beginning with the point `first`."""
        if "no_data" not in self.firing:
            return Outcome(self, [])
        firing = dict(self.firing)
        alarm = firing.pop("no_data")
        alarm = _lasting_until(alarm, first, reason or alarm.reason)
        return self._then(firing, self.marks, [_resolution(alarm, parse_timestamp(alarm.end))])

    def close(self, now: int, kinds: Iterable[AlarmKind] | None = None) -> Outcome:
        """Resolve what is firing (of `kinds`), when nothing else is left to do so."""
        firing = dict(self.firing)
        closing = list(firing) if kinds is None else [kind for kind in kinds if kind in firing]
        events = [_resolution(firing.pop(kind), now, "closed") for kind in closing]
        return self._then(firing, self.marks, events)

    def end(self, now: int) -> Outcome:
        """Resolve everything, as the sender has ended the series."""
        state, events = self.close(now)
        if alarm := self.firing.get("out_of_range"):
            state = state.model_copy(update={"interrupted": alarm})
        return Outcome(state, events)

    def resume(self, first: Moment, *, is_valid: bool) -> Outcome:
        """An ended series is back. Its model does not tell twice of a limit that is broken."""
        alarm, state = self.interrupted, self.model_copy(update={"interrupted": None})
        if alarm is None or is_valid or alarm.kind in self.firing:
            return Outcome(self if alarm is None else state, [])
        changes = {
            "id": alarm_id(alarm.series, alarm.kind, first.index),
            "raised_at": format_timestamp(first.time),
            "raised_index": first.index,
            "updated_index": first.index,
            "feedback": None,
        }
        alarm = judge(alarm.model_copy(update=changes), self.marks)
        firing = {**self.firing, alarm.kind: alarm}
        return state._then(firing, self.marks, [AlarmEvent(type="raised", alarm=alarm)])

    def give_feedback(self, alarm: Alarm, verdict: Verdict | None) -> Outcome:
        """Record a verdict on a stored alarm of this series; None takes it back.

        The first event always carries that alarm as it now stands.
        """
        current = self.firing.get(alarm.kind)
        if current is not None and current.id == alarm.id:
            alarm = current
        alarm = alarm.model_copy(update={"feedback": verdict})
        marks, real_marks = record(self.marks, alarm), record_real(self.real_marks, alarm)
        alarm = judge(alarm, marks)
        events = [AlarmEvent(type="updated", alarm=alarm)]
        firing = dict(self.firing)
        if current is not None and current.id == alarm.id:
            firing[alarm.kind] = alarm
        elif current is not None and current.feedback is None:
            judged = firing[alarm.kind] = judge(unless_real(current, real_marks), marks)
            if judged != current:
                events.append(AlarmEvent(type="updated", alarm=judged))
        return self.model_copy(update={"real_marks": real_marks})._then(firing, marks, events)

    def to_bytes(self) -> bytes:
        """Empty when there is nothing to keep."""
        return b"" if self == NO_ALARMS else encode(self)

    @staticmethod
    def from_bytes(encoded: bytes | None) -> "SeriesAlarms":
        return decode(SeriesAlarms, encoded) if encoded else NO_ALARMS

    def _then(
        self, firing: dict[AlarmKind, Alarm], marks: Marks, events: list[AlarmEvent]
    ) -> Outcome:
        if not events:
            return Outcome(self, events)
        state = self.model_copy(update={"firing": firing, "marks": marks})
        return Outcome(NO_ALARMS if state == NO_ALARMS else state, events)


NO_ALARMS = SeriesAlarms()


def _is_old_news(finding: Finding) -> bool:
    """An update on an anomaly that is over, which only a replay can have left untold."""
    is_update = finding.kind == "anomaly" and finding.change == "updated"
    return is_update and finding.at.index - finding.end.index > _OVER_AFTER_POINTS


def _as_told(finding: Finding, firing: Alarm | None) -> Finding:
    """A model that has replayed points may have raised a fault elsewhere than people were told."""
    if finding.change == "raised" or (firing and firing.raised_index == finding.raised.index):
        return finding
    if firing is None:
        return replace(finding, raised=finding.at)
    return replace(finding, raised=Moment(firing.raised_index, parse_timestamp(firing.raised_at)))


def _lasting_until(alarm: Alarm, at: Moment, reason: str) -> Alarm:
    # A sender that was cut off may come back with points from before the alarm.
    end = format_timestamp(max(at.time, parse_timestamp(alarm.end)))
    changes = {"reason": reason, "end": end, "end_index": at.index, "updated_index": at.index}
    return alarm.model_copy(update=changes)


def _resolution(alarm: Alarm, time: int, how: Resolution = "recovered") -> AlarmEvent:
    changes = {"state": "resolved", "resolved_at": format_timestamp(time), "resolution": how}
    return AlarmEvent(type="resolved", alarm=alarm.model_copy(update=changes))
