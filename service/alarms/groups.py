"""Turns what a group found into alarms."""

from collections.abc import Iterable, Mapping

from detectors.group import ALARM_LEVEL, GroupFinding
from service.alarms.explain import explain_group
from service.alarms.findings import measured_fields
from service.alarms.models import Alarm, MemberShare, alarm_id
from service.alarms.state import Outcome, SeriesAlarms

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
    return Alarm(
        id=alarm_id(name, "group", finding.raised.index),
        series=name,
        group=name,
        members=tuple(
            MemberShare(series=series, share=round(share, 4)) for series, share in finding.members
        ),
        labels=dict(labels),
        kind="anomaly",
        severity="critical" if finding.score > CRITICAL_SCORE else "warning",
        reason=explain_group(finding),
        statistic="relation" if finding.implied_by else "level",
        **measured_fields(finding, finding.raised),
    )
