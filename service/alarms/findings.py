"""Turns what the ensemble or a group found into an alarm."""

import math
from collections.abc import Iterable, Mapping
from typing import Any

from detectors.ensemble import Finding, Moment, Stretch
from detectors.group import GroupFinding
from service.alarms.explain import explain
from service.alarms.models import Alarm, Waveform, alarm_id, least_severity
from service.alarms.routine import quiet_for
from service.formats.timestamps import format_timestamp


def alarm_from(finding: Finding, series: str, labels: Mapping[str, str]) -> Alarm:
    """The alarm as it would be with no earlier step, feedback or silence."""
    own_id = alarm_id(series, finding.kind, finding.raised.index)
    quiet = quiet_for(finding.routine, own_id)
    return Alarm(
        id=own_id,
        series=series,
        labels=dict(labels),
        kind=finding.kind,
        severity="critical" if finding.severity == "critical" else least_severity(finding.kind),
        reason=explain(finding),
        detectors=finding.detectors,
        statistic=finding.statistic or None,
        precedent=waveform_from(finding.precedent, ()),
        silenced=quiet is not None,
        quiet=quiet,
        **measured_fields(finding, finding.start),
    )


def measured_fields(finding: Finding | GroupFinding, start: Moment) -> dict[str, Any]:
    """An alarm's state, times and figures, which a series and a group give alike."""
    resolved = finding.change == "resolved"
    return {
        "state": "resolved" if resolved else "firing",
        "raised_index": finding.raised.index,
        "updated_index": finding.at.index,
        "raised_at": format_timestamp(finding.raised.time),
        "resolved_at": format_timestamp(finding.at.time) if resolved else None,
        "start_index": start.index,
        "end_index": finding.end.index,
        "start": format_timestamp(start.time),
        "end": format_timestamp(finding.end.time),
        "score": finite(finding.score) or 0.0,
        "value": finite(finding.value),
        "expected": finite(finding.expected),
        "noise": finite(finding.noise),
        "waveform": waveform_from(finding.waveform, finding.baseline),
    }


def waveform_from(stretch: Stretch | None, baseline: tuple[float, ...]) -> Waveform | None:
    if stretch is None or not stretch.values:
        return None
    places = _decimal_places([*stretch.values, *baseline])
    return Waveform(
        start_index=stretch.start.index,
        end_index=stretch.end.index,
        start=format_timestamp(stretch.start.time),
        end=format_timestamp(stretch.end.time),
        step=stretch.step,
        values=_rounded(stretch.values, places),
        expected=_rounded(baseline, places) if any(map(math.isfinite, baseline)) else None,
    )


def _decimal_places(values: list[float]) -> int:
    """Enough for five digits of the values' range. More would only double an event's size."""
    finite = list(filter(math.isfinite, values)) or [0.0]
    spread = max(finite) - min(finite) or abs(finite[0]) / 100
    return max(0, 4 - math.floor(math.log10(spread))) if 0 < spread < math.inf else 0


def _rounded(values: Iterable[float], places: int) -> tuple[float | None, ...]:
    return tuple(finite(round(value, places)) for value in values)


def finite(value: float) -> float | None:
    return value if math.isfinite(value) else None
