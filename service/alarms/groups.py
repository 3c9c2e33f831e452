"""Turns what a group found into alarms."""

from collections.abc import Iterable, Mapping

from detectors.group import ALARM_LEVEL, GroupFinding
from service.alarms.explain import explain_group
from service.alarms.findings import finite, waveform_from
from service.alarms.models import Alarm, MemberShare, alarm_id
from service.alarms.state import Outcome, SeriesAlarms
from service.formats.timestamps import format_timestamp

CRITICAL_SCORE = 2 * ALARM_LEVEL


def observe_group(
    state: SeriesAlarms, name: str, labels: Mapping[str, str], findings: Iterable[GroupFinding]
) -> Outcome:
    events = []
    for finding in findings:
        state, caused = state.step(_alarm_from(finding, name, labels), finding.at)
        events += caused
    return Outcome(state, events)


def _alarm_from(finding: GroupFinding, name: str, labels: Mapping[str, str]) -> Alarm:
    resolved = finding.change == "resolved"
    return Alarm(
        id=alarm_id(name, "group", finding.raised.index),
        series=name,
        group=name,
        members=tuple(
            MemberShare(series=series, share=round(share, 4)) for series, share in finding.members
        ),
        labels=dict(labels),
        kind="anomaly",
        state="resolved" if resolved else "firing",
        severity="critical" if finding.score > CRITICAL_SCORE else "warning",
        reason=explain_group(finding),
        raised_index=finding.raised.index,
        updated_index=finding.at.index,
        raised_at=format_timestamp(finding.raised.time),
        resolved_at=format_timestamp(finding.at.time) if resolved else None,
        start_index=finding.raised.index,
        end_index=finding.end.index,
        start=format_timestamp(finding.raised.time),
        end=format_timestamp(finding.end.time),
        score=finding.score,
        statistic="relation" if finding.implied_by else "level",
        value=finite(finding.value),
        expected=finite(finding.expected),
        noise=finite(finding.noise),
        waveform=waveform_from(finding.waveform, finding.baseline),
    )
