"""What webhooks are sent: one body, or several if that is too large, each with what is in it."""

from itertools import islice

import msgspec

from service.alarms.models import Alarm
from service.formats.timestamps import format_timestamp
from service.notify.bodies import (
    TRIAL,
    alarm_url,
    digest_summary,
    headline,
    in_parts,
    incident_url,
    incidents_in,
    list_url,
    missed_summary,
)
from service.notify.digest import Digest
from service.notify.grouping import Group
from service.store.outbox import DigestRow, Tally

_TALLIES_A_BODY = 250


def news(group: Group, public_url: str, now: int) -> list[tuple[bytes, list[Alarm]]]:
    alarms = (
        alarm.model_dump(exclude={"waveform", "precedent"})
        | {"url": alarm_url(public_url, alarm)}
        | ({"incident": home.id} if (home := group.incidents.get(alarm.id)) else {})
        for alarm in group.alarms
    )
    data = {"summary": headline(group, str, now), "group": group.shared, "total": len(group.alarms)}
    if incidents := incidents_in(group):
        data["incidents"] = [
            each.model_dump(exclude={"merged"}) | {"url": incident_url(public_url, each)}
            for each in incidents
        ]
    rest = iter(group.alarms)
    return [
        (_body(group.news, now, **data, alarms=part), [*islice(rest, len(part))])
        for part in in_parts(alarms)
    ]


def missed(tallies: list[Tally], public_url: str, now: int) -> list[tuple[bytes, list[Tally]]]:
    parts = []
    for start in range(0, len(tallies), _TALLIES_A_BODY):
        part = tallies[start : start + _TALLIES_A_BODY]
        data = {
            "summary": missed_summary(part),
            "total": sum(tally.count for tally in part),
            "since": format_timestamp(min(tally.since for tally in part)),
            "until": format_timestamp(max(tally.until for tally in part)),
            "url": list_url(public_url),
            "critical": {tally.series: tally.count for tally in part if tally.series},
        }
        parts.append((_body("missed", now, **data), part))
    return parts


def digest(digest: Digest, public_url: str) -> list[tuple[bytes, list[DigestRow]]]:
    data = {
        "summary": digest_summary(digest),
        "total": sum(row.count for row in digest.rows),
        "since": format_timestamp(digest.since),
        "until": format_timestamp(digest.until),
        "url": list_url(public_url),
        "counts": digest.counts(),
    }
    rows = (
        r.model_dump(exclude={"since"}) | {"url": alarm_url(public_url, r)} for r in digest.rows
    )
    rest = iter(digest.rows)
    return [
        (_body("digest", digest.until, **data, rows=part), [*islice(rest, len(part))])
        for part in [*in_parts(rows)] or [[]]
    ]


def trial(public_url: str, now: int) -> bytes:
    return _body("test", now, summary=TRIAL, url=list_url(public_url))


def _body(type_: str, now: int, /, **data: object) -> bytes:
    """Every body has `group`, `total` and `alarms`, for programs that read them all alike."""
    head = {"type": f"alarms.{type_}", "timestamp": format_timestamp(now)}
    return msgspec.json.encode(head | {"data": {"group": {}, "total": 0, "alarms": []} | data})
