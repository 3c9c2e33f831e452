"""Incidents as users see them, and the sentence that sums one up."""

from collections import Counter
from collections.abc import Callable, Mapping

from pydantic import Field

from service.alarms.models import (
    KIND_WORDS,
    AlarmKind,
    AlarmState,
    Frozen,
    Resolution,
    Severity,
    Verdict,
)
from service.formats.timestamps import format_timestamp
from service.incidents.clusters import Cluster

_LABELS_NAMED = 3
_ENDINGS: dict[Resolution, str] = {
    "recovered": "recovered",
    "new_normal": "accepted as the new normal, so the fault may still be there",
    "replaced": "replaced by a new alarm, so the fault goes on",
    "closed": "closed without a recovery",
}


class Incident(Frozen):
    """Related alarms that began close together."""

    id: str = Field(description="That of the alarm it formed around.")
    state: AlarmState = Field(description="Firing while any of its alarms is.")
    severity: Severity = Field(description="The highest of its alarms'.")
    summary: str = Field("", description="One plain sentence.")
    start: str = Field(description="The earliest onset.")
    first_seen: str = Field(
        format_timestamp(0), description="When the service first saw any of its alarms."
    )
    resolved_at: str | None
    resolutions: dict[Resolution, int] = Field(
        {}, description="How many of its alarms ended in each way."
    )
    alarm_count: int
    firing_count: int
    series_count: int
    kinds: dict[AlarmKind, int] = Field(description="How many of its alarms are of each kind.")
    first: str = Field(description="The series that moved first.")
    first_is_tied: bool = Field(description="Whether another moved at the very same time.")
    labels: dict[str, str] = Field(description="Those that all its alarms share.")
    prefix: str | None = Field(description="What all their names begin with.")
    group: str | None = Field(description="A group that all are in.")
    feedback: Verdict | None = Field(description="The verdict on all of its alarms, if one.")
    silenced: bool = Field(description="All that fire are quiet; once it is over, all were.")
    merged: tuple[str, ...] = Field(description="Ids of incidents that became part of this one.")


def describe(cluster: Cluster) -> Incident:
    members = list(cluster.members.values())
    firing = [member for member in members if member.resolved is None]
    # A group's alarm only follows its members'.
    first = min(members, key=lambda member: (member.is_group, member.order))
    starts = (each.start for each in members if each.series != first.series and not each.is_group)
    shared = sorted(cluster.shared)
    verdicts = {member.feedback for member in members}
    is_critical = any(member.severity == "critical" for member in members)
    incident = Incident(
        id=cluster.id or first.id,
        state="firing" if firing else "resolved",
        severity="critical" if is_critical else "warning",
        start=format_timestamp(cluster.start),
        first_seen=format_timestamp(min(member.seen for member in members)),
        resolved_at=None if firing else format_timestamp(max(m.resolved or 0 for m in members)),
        resolutions=dict(
            Counter(m.resolution or "recovered" for m in members if m.resolved is not None)
        ),
        alarm_count=len(members),
        firing_count=len(firing),
        series_count=len({member.series for member in members if not member.is_group}),
        kinds=dict(Counter(member.kind for member in members).most_common()),
        first=first.series,
        first_is_tied=first.start in starts,
        labels={trait.name: trait.value for trait in shared if trait.kind == "label"},
        prefix=max((trait.name for trait in shared if trait.kind == "prefix"), default=None),
        group=next((trait.name for trait in shared if trait.kind == "group"), None),
        feedback=verdicts.pop() if len(verdicts) == 1 else None,
        silenced=all(member.is_quiet for member in firing or members),
        merged=tuple(each.id for each in members if each.is_founder and each.id != cluster.id),
    )
    return incident.model_copy(update={"summary": summarise(incident)})


def summarise(incident: Incident, quote: Callable[[str], str] = str) -> str:
    """Such as "9 alarms in 9 series (no data), all with site=north; pump/7 moved first"."""
    kinds = ", ".join(KIND_WORDS[kind] for kind in incident.kinds)
    where = f" in {incident.series_count:,} series" if incident.series_count else ""
    what = f"{incident.alarm_count:,} alarms{where} ({kinds})"
    ended = endings(dict([(None, incident.firing_count), *incident.resolutions.items()]))
    return f"{what}{ended}{in_common(incident, quote)}; {first_mover(incident, quote)}."


def endings(counts: Mapping[Resolution | None, int]) -> str:
    """Words to append that say how some alarms ended. None counts those that still fire."""
    ended = [(counts[way], words) for way, words in _ENDINGS.items() if counts.get(way)]
    if sum(counts.values()) > 1:
        return f" [{'; '.join(f'{n:,} {words}' for n, words in ended)}]" if ended else ""
    return "".join(f" [{words}]" for _, words in ended)


def first_mover(incident: Incident, quote: Callable[[str], str]) -> str:
    how = "was among the first" if incident.first_is_tied else "moved first"
    return f"{quote(incident.first)} {how}"


def in_common(incident: Incident, quote: Callable[[str], str]) -> str:
    """Words to append, which are none if they share only their past."""
    labels = [quote(f"{key}={value}") for key, value in incident.labels.items()]
    if len(labels) > _LABELS_NAMED:
        labels[_LABELS_NAMED:] = [f"and {len(labels) - _LABELS_NAMED} more"]
    text = ""
    if incident.group:
        text = f", all in the group {quote(incident.group)}"
    elif incident.prefix:
        text = f", all named {quote(incident.prefix + '*')}"
    return f"{text or ', all'} with {', '.join(labels)}" if labels else text
