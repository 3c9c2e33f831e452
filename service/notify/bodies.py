"""The words of notifications, and what Alertmanager is sent."""

import re
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from urllib.parse import urlencode

import msgspec
import numpy as np

from service.alarms.models import KIND_WORDS, Alarm, Severity
from service.formats.dates import SECOND
from service.formats.timestamps import are_dates, format_timestamp, parse_timestamp
from service.incidents.models import Incident, endings, first_mover, in_common, summarise
from service.notify.digest import Digest
from service.notify.grouping import Group, News
from service.store.outbox import DigestRow, Tally
from service.store.ring import END_OF_TIME
from service.text import count

# Under the 1 MB that nginx and most hosted functions take by default.
MAX_BODY_BYTES = 512 * 1024
_INCIDENTS_LISTED = 20

# Longer than a point takes to be sent, grouped and told.
_PRESENT = 300 * SECOND
TRIAL = "A trial from Offbeat: this receiver works, and nothing is wrong"
_HEADINGS: dict[News, str] = {"raised": "", "escalated": "Now critical: ", "resolved": "Resolved: "}


def alarm_url(public_url: str, alarm: Alarm | DigestRow) -> str:
    return f"{public_url.rstrip('/')}/#/alarms/{alarm.id}"


def incident_url(public_url: str, incident: Incident) -> str:
    return f"{public_url.rstrip('/')}/#/incidents/{incident.id}"


def list_url(public_url: str, critical_in: str = "") -> str:
    query = f"?{urlencode({'severity': 'critical', 'q': critical_in})}" if critical_in else ""
    return f"{public_url.rstrip('/')}/#/alarms{query}"


def summary(group: Group, quote: Callable[[str], str] = str, now: int = 0) -> str:
    """Such as "Anomaly in pump/3" or "Resolved: No data in pump/3 [recovered]".

    It gives the time if the news is well before `now`.
    """
    first = group.alarms[0]
    if len(group.alarms) == 1:
        text = f"{KIND_WORDS[first.kind].capitalize()} in {quote(first.series)}"
    else:
        series = {alarm.series for alarm in group.alarms}
        where = quote(first.series) if len(series) == 1 else f"{len(series):,} series"
        kinds = Counter(KIND_WORDS[alarm.kind] for alarm in group.alarms).most_common()
        what = ", ".join(f"{kind}: {count:,}" if len(kinds) > 1 else kind for kind, count in kinds)
        text = f"{len(group.alarms):,} alarms in {where} ({what})"
    times = [time_of(alarm, group.news) for alarm in group.alarms]
    resolutions = Counter(alarm.resolution for alarm in group.alarms)
    heading = _HEADINGS[group.news]
    if group.news == "resolved" and resolutions.keys() != {"recovered"}:
        heading = "No longer firing: "
    return f"{heading}{text}{when(times, now)}{endings(resolutions)}"


def incidents_in(group: Group) -> list[Incident]:
    """Those with the most of the group's alarms first."""
    homes = [group.incidents[alarm.id] for alarm in group.alarms if alarm.id in group.incidents]
    by_id = {incident.id: incident for incident in homes}
    ranked = Counter(incident.id for incident in homes).most_common(_INCIDENTS_LISTED)
    return [by_id[id_] for id_, _ in ranked]


def headline(group: Group, quote: Callable[[str], str], now: int) -> str:
    """The summary, and then what its main incident's alarms share and which came first."""
    text, incidents = summary(group, quote, now), incidents_in(group)
    if not incidents:
        return text
    main = incidents[0]
    inside = [
        alarm.id in group.incidents and group.incidents[alarm.id] is main for alarm in group.alarms
    ]
    if all(inside) and len(inside) == main.alarm_count:
        return f"{text}{in_common(main, quote)}; {first_mover(main, quote)}"
    how = "Part of" if all(inside) else f"{sum(inside):,} of them in"
    return f"{text}. {how} an incident: {summarise(main, quote)}"


def digest_summary(digest: Digest) -> str:
    counts, span = digest.counts(), when([digest.since, digest.until], END_OF_TIME)
    total = counts["told"] + counts["held"] + counts["quiet"]
    words = {"firing": "still firing", "told": "told", "held": "held back", "quiet": "quiet"}
    parts = ", ".join(f"{counts[key]:,} {word}" for key, word in words.items() if counts[key])
    return (
        f"Digest{span}: {count(total, 'alarm')} ({parts})" if total else f"Digest{span}: no alarms"
    )


def missed_summary(tallies: Sequence[Tally]) -> str:
    total = sum(tally.count for tally in tallies)
    critical = sum(tally.count for tally in tallies if tally.series)
    span = when([time for tally in tallies for time in (tally.since, tally.until)], END_OF_TIME)
    of_them = f" ({critical:,} critical)" if critical else ""
    return (
        f"News of {count(total, 'alarm')}{of_them} raised{span or ' earlier'} did not get through"
    )


def missed_alert(tally: Tally, public_url: str, starts: int, ends: int) -> dict[str, object]:
    named = {"severity": "critical", "series": tally.series} if tally.series else {}
    labels = {"alertname": "OffbeatMissedAlarms", "severity": "warning"} | named
    annotations = {"summary": missed_summary([tally]), "count": str(tally.count)}
    return alert(labels, annotations, list_url(public_url, tally.series), starts, ends)


def alert(
    labels: dict[str, str], annotations: dict[str, str], url: str, starts: int, ends: int
) -> dict[str, object]:
    return {
        "labels": labels,
        "annotations": annotations,
        "startsAt": format_timestamp(starts),
        "endsAt": format_timestamp(ends),
        "generatorURL": url,
    }


def alertmanager_alert(
    alarm: Alarm, public_url: str, starts: int, ends: int, severity: Severity | None = None
) -> dict[str, object]:
    """The labels are the alert's identity, so `severity` is the one that it began with."""
    labels = {
        "alertname": "Offbeat" + alarm.kind.title().replace("_", ""),
        "alarm_id": alarm.id,
        "kind": alarm.kind,
        "series": alarm.series,
    }
    for name, value in sorted(alarm.labels.items()):
        labels[_free_label_name(name, labels)] = value
    if severity is not None:
        # The series' own label keeps its name, since routes may depend on it.
        name = "offbeat_severity" if "severity" in labels else "severity"
        labels[_free_label_name(name, labels)] = severity
    figures = {"score": alarm.score, "value": alarm.value, "expected": alarm.expected}
    annotations = {
        "summary": summary(Group("raised", {}, [alarm]), now=starts),
        "description": alarm.reason,
        "start": alarm.start,
        **({"resolution": alarm.resolution} if alarm.resolution else {}),
        **{name: f"{figure:.10g}" for name, figure in figures.items() if figure is not None},
    }
    return alert(labels, annotations, alarm_url(public_url, alarm), starts, ends)


def in_parts(items: Iterable[object]) -> Iterator[list[msgspec.Raw]]:
    """The items as JSON, in runs that each fit in one request."""
    part: list[msgspec.Raw] = []
    size = 0
    for item in items:
        encoded = msgspec.json.encode(item)
        if part and size + len(encoded) > MAX_BODY_BYTES:
            yield part
            part, size = [], 0
        part.append(msgspec.Raw(encoded))
        size += len(encoded) + 1
    if part:
        yield part


def time_of(alarm: Alarm, news: News) -> int:
    """When it happened, by the points' own times."""
    times = {"raised": alarm.raised_at, "escalated": alarm.end, "resolved": alarm.resolved_at}
    return parse_timestamp(times[news] or alarm.end)


def when(times: list[int], now: int) -> str:
    """Words to append, or none for the present and for times that only number the points."""
    span = np.array([min(times), max(times)])
    if span[0] > now - _PRESENT or not are_dates(span):
        return ""
    first, last = (format_timestamp(time)[:16].replace("T", " ") for time in span.tolist())
    return f" at {first} UTC" if first == last else f" from {first} to {last} UTC"


def _free_label_name(name: str, taken: dict[str, str]) -> str:
    name = re.sub(r"[^A-Za-z0-9_]", "_", name)
    while name in taken or not re.match(r"[A-Za-z]|_[^_]", name):
        name = f"label_{name}"
    return name
