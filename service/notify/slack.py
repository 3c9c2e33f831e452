"""What Slack is sent: only `text`, which Mattermost and Rocket.Chat read too."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import msgspec

from service.alarms.models import Alarm
from service.formats.timestamps import parse_timestamp
from service.incidents.models import endings, summarise
from service.notify.bodies import (
    alarm_url,
    headline,
    incident_url,
    incidents_in,
    list_url,
    missed_summary,
    time_of,
    when,
)
from service.notify.grouping import Group
from service.store.outbox import Tally
from service.text import printable

_ALARMS_LISTED = 10
_INCIDENTS_LISTED = 4
# Of critical alarms' names, in characters. Slack cuts a message at 40,000.
_ROOM_FOR_NAMES = 6000
_ESCAPES = str.maketrans({"&": "&amp;", "<": "&lt;", ">": "&gt;"})


class _Line(NamedTuple):
    """Plain text, and then a link if there is a `url`."""

    text: str
    url: str = ""
    label: str = "Open"


def bodies(group: Group, public_url: str, now: int) -> list[tuple[bytes, list[Alarm]]]:
    shared = [
        _code(f"{key}={value}")
        for key, value in group.shared.items()
        if value and key not in ("series", "kind")
    ]
    incidents = incidents_in(group)[:_INCIDENTS_LISTED]
    texts = [" ".join([headline(group, _code, now), *shared])]
    texts += [f"Another incident: {summarise(each, _code)}" for each in incidents[1:]]
    urls = [incident_url(public_url, each) for each in incidents] or [""]
    lines = [_Line(*pair, "Open the incident") for pair in zip(texts, urls, strict=True)]
    alarms = group.alarms
    if incidents:
        # An incident has its link, so it must not crowd out an alarm that is in none.
        alarms = sorted(alarms, key=lambda a: (a.id in group.incidents, parse_timestamp(a.start)))
    alarms = sorted(alarms, key=lambda alarm: alarm.severity != "critical")
    for alarm in alarms[:_ALARMS_LISTED]:
        text = "[critical] " if alarm.severity == "critical" else ""
        # A group's reason has its members' names in it.
        text += _code(alarm.reason) if alarm.group else alarm.reason
        if len(alarms) > 1:
            at = when([time_of(alarm, group.news)], now)
            text = f"• {_code(alarm.series)}{at}{endings({alarm.resolution: 1})} {text}"
        lines.append(_Line(text, alarm_url(public_url, alarm)))
    if rest := alarms[_ALARMS_LISTED:]:
        lines.append(_Line("and", list_url(public_url), f"{len(rest):,} more"))
        lines += _critical(alarm.series for alarm in rest if alarm.severity == "critical")
    return [(_body(lines), alarms)]


def missed_bodies(
    tallies: list[Tally], public_url: str, now: int
) -> list[tuple[bytes, list[Tally]]]:
    named = _critical(tally.series for tally in tallies if tally.series)
    return [(_body([_Line(missed_summary(tallies), list_url(public_url)), *named]), tallies)]


def _critical(series: Iterable[str]) -> list[_Line]:
    names, room = [*map(_code, dict.fromkeys(series))], _ROOM_FOR_NAMES
    for at, name in enumerate(names):
        if (room := room - len(name)) < 0:
            names[at:] = [f"and {len(names) - at:,} more series"]
            break
    return [_Line(f"Critical among them: {', '.join(names)}")] if names else []


def _code(text: str) -> str:
    """A code span, in which nothing is formatting."""
    return "`" + text.replace("`", "'") + "`"


def _body(lines: Sequence[_Line]) -> bytes:
    """Every field is escaped here, so none can mention anyone, make a link or begin a line."""
    escaped = ([printable(part).translate(_ESCAPES) for part in line] for line in lines)
    rows = (f"{text} <{url}|{label}>" if url else text for text, url, label in escaped)
    return msgspec.json.encode({"text": "\n".join(rows), "unfurl_links": False})
