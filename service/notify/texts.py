"""Notifications as lines for people to read: for Slack, and for Apprise's services."""

from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Literal, NamedTuple, TypeAlias

import msgspec

from service.alarms.models import Alarm
from service.formats.timestamps import parse_timestamp
from service.incidents.models import endings, summarise
from service.notify.bodies import (
    TRIAL,
    alarm_url,
    digest_summary,
    headline,
    incident_url,
    incidents_in,
    list_url,
    missed_summary,
    time_of,
    when,
)
from service.notify.digest import Digest
from service.notify.grouping import Group
from service.store.outbox import DigestRow, Tally
from service.text import printable

# Apprise's types of notification, which set a colour or a priority.
_Tone: TypeAlias = Literal["info", "success", "warning", "failure"]

_ALARMS_LISTED = 10
_INCIDENTS_LISTED = 4
# Of further series' names, in characters. Slack cuts a message at 40,000.
_ROOM_FOR_NAMES = 6000
_ESCAPES = str.maketrans({"&": "&amp;", "<": "&lt;", ">": "&gt;"})
_SECTIONS = {"firing": "Still firing", "held": "Held back", "told": "Told", "quiet": "Quiet"}
_CAUSES = {
    "silence": "silenced",
    "expected": "marked as expected",
    "routine": "routine",
    "backfill": "in history",
    "group": "left to a group",
}


class Line(NamedTuple):
    """Plain text, and then a link if there is a `url`."""

    text: str
    url: str = ""
    label: str = "Open"


@dataclass(frozen=True)
class TextFormat:
    """`quote` sets off a name or a label. Each body comes with what it tells of."""

    quote: Callable[[str], str]
    encode: Callable[[Sequence[Line], _Tone], bytes]

    def news(self, group: Group, public_url: str, now: int) -> list[tuple[bytes, list[Alarm]]]:
        quote = self.quote
        shared = [
            quote(f"{key}={value}")
            for key, value in group.shared.items()
            if value and key not in ("series", "kind")
        ]
        incidents = incidents_in(group)[:_INCIDENTS_LISTED]
        texts = [" ".join([headline(group, quote, now), *shared])]
        texts += [f"Another incident: {summarise(each, quote)}" for each in incidents[1:]]
        urls = [incident_url(public_url, each) for each in incidents] or [""]
        lines = [Line(*pair, "Open the incident") for pair in zip(texts, urls, strict=True)]
        alarms = group.alarms
        if incidents:
            # An incident has its link, so it must not crowd out an alarm that is in none.
            alarms = sorted(
                alarms, key=lambda a: (a.id in group.incidents, parse_timestamp(a.start))
            )
        alarms = sorted(alarms, key=lambda alarm: alarm.severity != "critical")
        for alarm in alarms[:_ALARMS_LISTED]:
            text = self._reason(alarm)
            if len(alarms) > 1:
                at = when([time_of(alarm, group.news)], now)
                text = f"• {quote(alarm.series)}{at}{endings({alarm.resolution: 1})} {text}"
            lines.append(Line(text, alarm_url(public_url, alarm)))
        if rest := alarms[_ALARMS_LISTED:]:
            lines.append(Line("and", list_url(public_url), f"{len(rest):,} more"))
            lines += self._named("Critical", (a.series for a in rest if a.severity == "critical"))
        tone: _Tone = "failure" if alarms[0].severity == "critical" else "warning"
        return [(self.encode(lines, "success" if group.news == "resolved" else tone), alarms)]

    def missed(
        self, tallies: list[Tally], public_url: str, now: int
    ) -> list[tuple[bytes, list[Tally]]]:
        named = self._named("Critical", (tally.series for tally in tallies if tally.series))
        lines = [Line(missed_summary(tallies), list_url(public_url)), *named]
        return [(self.encode(lines, "failure" if named else "warning"), tallies)]

    def digest(self, digest: Digest, public_url: str) -> list[tuple[bytes, list[DigestRow]]]:
        return [(self.encode([*self.digest_lines(digest, public_url)], "info"), digest.rows)]

    def trial(self, public_url: str, now: int) -> bytes:
        return self.encode([Line(TRIAL), Line("Alarms will link to", list_url(public_url))], "info")

    def digest_lines(self, digest: Digest, public_url: str) -> Iterator[Line]:
        yield Line(digest_summary(digest), list_url(public_url))
        for section, heading in _SECTIONS.items():
            rows = [
                row
                for row in digest.rows
                if section == ("firing" if row.state == "firing" else row.outcome)
            ]
            causes: Counter[str] = Counter()
            for row in rows:
                causes.update({_CAUSES[row.quiet.cause]: row.count} if row.quiet else {})
            if rows:
                why = ", ".join(f"{number:,} {cause}" for cause, number in causes.most_common())
                yield Line(f"{heading}: {sum(r.count for r in rows):,}{why and f' ({why})'}")
            yield from (Line(self._row(r), alarm_url(public_url, r)) for r in rows[:_ALARMS_LISTED])
            if rest := rows[_ALARMS_LISTED:]:
                yield Line("and", list_url(public_url), f"{sum(r.count for r in rest):,} more")
                yield from self._named("Held back", (r.series for r in rest if r.outcome == "held"))

    def _row(self, row: DigestRow) -> str:
        text = f"• {self.quote(row.series)}"
        text += f", {row.count:,} times; the strongest:" if row.count > 1 else ""
        text += " [held back]" if (row.state, row.outcome) == ("firing", "held") else ""
        # A silence's reason has its comment in it.
        return f"{text} {self.quote(row.quiet.reason) if row.quiet else self._reason(row)}"

    def _reason(self, alarm: Alarm | DigestRow) -> str:
        # A group's reason has its members' names in it.
        reason = self.quote(alarm.reason) if alarm.group else alarm.reason
        return f"[critical] {reason}" if alarm.severity == "critical" else reason

    def _named(self, what: str, series: Iterable[str]) -> list[Line]:
        names, room = [*map(self.quote, dict.fromkeys(series))], _ROOM_FOR_NAMES
        for at, name in enumerate(names):
            if (room := room - len(name)) < 0:
                names[at:] = [f"and {len(names) - at:,} more series"]
                break
        return [Line(f"{what} among them: {', '.join(names)}")] if names else []


def plain_text(lines: Iterable[Line]) -> str:
    """No field can begin a line."""
    rows = (
        f"{text} {url}" if label.startswith("Open") else f"{text} {label}: {url}"
        for text, url, label in lines
    )
    return "\n".join(printable(row).strip() for row in rows)


def _apprise_body(lines: Sequence[Line], tone: _Tone) -> bytes:
    first, *rest = lines
    body = plain_text([first._replace(text=""), *rest]).strip()
    return msgspec.json.encode({"title": printable(first.text), "body": body, "type": tone})


def _code(text: str) -> str:
    """A code span, in which nothing is formatting."""
    return "`" + text.replace("`", "'") + "`"


def _slack_body(lines: Sequence[Line], tone: _Tone) -> bytes:
    """Only `text`, which Mattermost and Rocket.Chat read too.

    Every field is escaped here, so none can mention anyone, make a link or begin a line.
    """
    escaped = ([printable(part).translate(_ESCAPES) for part in line] for line in lines)
    rows = (f"{text} <{url}|{label}>" if url else text for text, url, label in escaped)
    return msgspec.json.encode({"text": "\n".join(rows), "unfurl_links": False})


SLACK = TextFormat(_code, _slack_body)
APPRISE = TextFormat(str, _apprise_body)
