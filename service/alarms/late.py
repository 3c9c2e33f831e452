"""Alarms about points that came late. They tell of the past, so each is over when it is raised."""

from typing import NamedTuple, TypeAlias

from detectors.ensemble import Finding
from service.alarms.models import Alarm, AlarmKind, Frozen, alarm_id

_MOST_SPANS = 32
# Within a span that has been told, only a departure this many times as large is told again.
_MUCH_WORSE = 4


class LateFault(NamedTuple):
    """The steps of one alarm, and the times within which another would be the same fault."""

    findings: list[Finding]
    since: int
    until: int


class ToldSpan(Frozen):
    """A late alarm is remembered, since the rest of its points may come in later requests."""

    kind: AlarmKind
    since: int
    until: int
    departure: float


ToldSpans: TypeAlias = tuple[ToldSpan, ...]


def remember(spans: ToldSpans, fault: LateFault, alarm: Alarm) -> tuple[ToldSpans, bool]:
    """The spans with this fault's, and whether it is news."""
    same = [
        span
        for span in spans
        if span.kind == alarm.kind and span.since <= fault.until and fault.since <= span.until
    ]
    departure = min(abs((alarm.value or 0.0) - (alarm.expected or 0.0)), 1e300)
    told = max((span.departure for span in same), default=0.0)
    is_news = not same or (alarm.kind != "stuck" and departure > _MUCH_WORSE * told)
    joined = ToldSpan(
        kind=alarm.kind,
        since=min([fault.since, *(span.since for span in same)]),
        until=max([fault.until, *(span.until for span in same)]),
        departure=departure if is_news else told,
    )
    return (*(span for span in spans if span not in same), joined)[-_MOST_SPANS:], is_news


def as_late(alarm: Alarm, newest_index: int) -> Alarm:
    """Late points have no index of their own, so its id is made from its times."""
    changes = {
        "id": alarm_id(alarm.series, alarm.kind, f"{alarm.raised_at} {alarm.end}"),
        "late": True,
        "reason": f"{alarm.reason} These points arrived late.",
        "updated_index": newest_index,
    }
    return alarm.model_copy(update=changes)
