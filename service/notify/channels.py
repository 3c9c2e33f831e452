"""The two ways to keep a receiver informed: a queue of messages, or a mirror of what is firing."""

import asyncio
import logging
import secrets
import time
from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from itertools import chain
from typing import Any

import msgspec

from service.formats.dates import SECOND
from service.incidents.reading import IncidentReader
from service.metrics import NOTIFICATIONS
from service.notify import bodies, texts, webhooks
from service.notify.budget import Budget
from service.notify.delivery import Backoff, Sender
from service.notify.digest import Digest
from service.notify.grouping import Group, Grouper
from service.notify.ledger import Ledger
from service.notify.settings import Receiver
from service.notify.tallies import tally_up
from service.store.outbox import Entry, Message, Outbox, Position, Tally

log = logging.getLogger(__name__)

# After this long a queue pauses, so that the alarm log is read.
_SENDING_SECONDS = 2.0
# Alertmanager ends an alert by itself after this many missed resends, which pages again later.
_RESENDS_AHEAD = 15
_RETRIES_AN_INTERVAL = 6
# Alertmanager asks for an end to be repeated, since it keeps alerts only in memory.
_ENDS_RESENT_FOR = 300 * SECOND
# How the ids of stored messages begin: an ended alert, a count of missed alarms, and a digest.
_END, _COUNT, _DIGEST = "end_", "msg_missed_", "msg_digest_"

# By a receiver's type. Each has the methods of a `TextFormat`.
FORMATS: dict[str, Any] = {"webhook": webhooks, "slack": texts.SLACK, "apprise": texts.APPRISE}


@dataclass
class _Channel:
    _receiver: Receiver
    _public_url: str
    _sender: Sender
    _outbox: Outbox
    _ledger: Ledger
    _messages: list[Message]
    _incidents: IncidentReader | None = None
    _budget: Budget = field(default_factory=lambda: Budget(0))
    _backoff: Backoff = field(default_factory=Backoff, init=False)
    _position: Position = field(default=Position(cursor=""), init=False)
    _judged_revision: int = field(default=-1, init=False)

    def abandon(self, tallies: Sequence[Tally]) -> None:
        """The receiver will hear of these alarms only as a count."""
        self._ledger.tallies.add(tallies)
        NOTIFICATIONS.labels(self._receiver.name, "abandoned").inc(sum(t.count for t in tallies))

    async def save(
        self,
        *,
        queued: Sequence[Message] = (),
        done: Sequence[Message] = (),
        cursor: str | None = None,
    ) -> None:
        """Store these, with whatever has changed in the ledger."""
        ledger = self._ledger
        entries, tallies = ledger.entries.take_changes(), ledger.tallies.take_changes()
        rows, claims = ledger.rows.take_changes(), self._budget.claims.take_changes()
        position = Position(
            cursor=cursor or self._position.cursor,
            digest_since=ledger.digest_since,
            credit=self._budget.credit,
        )
        if queued or done or entries or tallies or rows or claims or position != self._position:
            await self._outbox.save(
                queued=queued,
                tallies=tallies,
                rows=rows,
                claims=claims,
                done=done,
                entries=entries,
                position=position,
            )
            self._position = position

    async def _judge(self) -> None:
        """Have the budget pass or hold the new alarms, each with the rest of its incident."""
        if self._receiver.per_week is None or self._judged_revision == self._ledger.revision:
            return
        self._judged_revision = self._ledger.revision
        if not (ids := self._ledger.unjudged()):
            return
        cases = [[id_] for id_ in ids]
        if self._incidents is not None:
            await self._incidents.catch_up()
            homes = {each.id for each in (await self._incidents.of_alarms(ids)).values()}
            cases = [await self._incidents.alarm_ids(home) for home in homes]
            cases += [[id_] for id_ in set(ids).difference(*cases)]
        self._budget.judge(self._ledger, cases, time.time_ns())
        await self.save()

    async def _give_up(self, message: Message) -> None:
        """What it told of is owed again, as a count or in the next digest."""
        if message.id.startswith((_COUNT, _DIGEST, _END)):
            self._ledger.tallies.add(message.tallies)
            self._ledger.rows.add(message.rows)
        else:
            log.error("Gave up on a notification for %s: %s", self._receiver.name, message.body)
            # Format 2 stored no tallies with a message.
            self.abandon(
                message.tallies or [Tally(count=1, since=message.created, until=message.created)]
            )
        await self.save(done=[message])
        self._messages.remove(message)


@dataclass
class MessageQueue(_Channel):
    """Grouped notifications, delivered in order. While one waits, later alarms gather."""

    def __post_init__(self) -> None:
        self._grouper = Grouper(self._receiver, self._ledger)
        self._refused: dict[str, Backoff] = defaultdict(Backoff)

    @property
    def is_failing(self) -> bool:
        return self._backoff.failures > 0

    @property
    def is_behind(self) -> bool:
        return len(self._messages) > len(self._refused)

    @property
    def waiting(self) -> int:
        return len(self._messages)

    async def send_due(self) -> None:
        await self._judge()
        if not self.is_behind:
            await self._queue_due(time.time_ns())
        pause_at = time.monotonic() + _SENDING_SECONDS
        for message in list(self._messages):
            if time.monotonic() > pause_at:
                return
            is_expired = time.time_ns() > message.created + self._receiver.retry_for * SECOND
            if is_expired or self._is_for_another_type(message):
                await self._give_up(message)
                self._refused.pop(message.id, None)
            elif self._backoff.is_over and self._refused.get(message.id, Backoff()).is_over:
                await self._attempt(message)

    def _is_for_another_type(self, message: Message) -> bool:
        if message.type is None:
            return message.id.startswith(_END) or self._receiver.type == "apprise"
        return message.type != self._receiver.type

    async def _queue_due(self, now: int) -> None:
        tallies = self._ledger.tallies.owed
        self._ledger.tallies.drop(*self._ledger.tallies)
        # A count alone tries a receiver that is down: a message with alarms would only expire.
        groups = [] if tallies and self.is_failing else self._grouper.take_due(now)
        if digest := self._ledger.due_digest(now):
            self._ledger.begin_period(now)
        queued = []
        if groups or tallies or digest:
            groups = await self._with_incidents(groups)
            queued = await asyncio.to_thread(self._compose, groups, tallies, digest, now)
        await self.save(queued=queued)
        self._messages += queued

    async def _with_incidents(self, groups: list[Group]) -> list[Group]:
        if not groups or self._incidents is None:
            return groups
        await self._incidents.catch_up()
        homes = await self._incidents.of_alarms([a.id for group in groups for a in group.alarms])
        return [group._replace(incidents=homes) for group in groups]

    def _compose(
        self, groups: list[Group], tallies: list[Tally], digest: Digest | None, now: int
    ) -> list[Message]:
        render, url = FORMATS[self._receiver.type], self._public_url
        messages: list[Message] = []

        def add(id_: str, body: bytes, **owed: Any) -> None:
            created, type_ = now + len(messages), self._receiver.type
            messages.append(
                Message(id=id_, created=created, body=body.decode(), type=type_, **owed)
            )

        for group in groups:
            for body, alarms in render.news(group, url, now):
                add(new_id(), body, tallies=tally_up(alarms))
        for body, own in render.missed(tallies, url, now) if tallies else ():
            add(new_id(_COUNT), body, tallies=own)
        for body, rows in render.digest(digest, url) if digest else ():
            # Those that still fire will be in the next digest anyway.
            add(new_id(_DIGEST), body, rows=[row for row in rows if row.state == "resolved"])
        return messages

    async def _attempt(self, message: Message) -> None:
        attempt = await self._sender.post(message.id, message.body.encode())
        if attempt.outcome == "failed":
            self._backoff.extend(attempt)
            return
        self._backoff = Backoff()
        if attempt.outcome == "refused":
            self._refused[message.id].extend(attempt)
        else:
            await self.save(done=[message])
            self._messages.remove(message)
            self._refused.pop(message.id, None)


@dataclass
class AlertMirror(_Channel):
    """Keeps Alertmanager's alerts equal to the alarms that fire aloud. It does its own grouping.

    Alertmanager passes on only what still fires at its next flush, which a spike would not, so
    an alert stays for at least `min_firing`. It knows an alert by its labels, so an escalation
    starts a new alert and ends the old one.
    """

    def __post_init__(self) -> None:
        self._resend_at = self._wake_at = self._revision = 0
        self._ends = {each.id: each for each in self._messages if each.id.startswith(_END)}
        self._messages = [each for each in self._messages if each.id not in self._ends]
        self._backoff = Backoff(self._receiver.resend_interval / _RETRIES_AN_INTERVAL)
        self.waiting = 0

    @property
    def is_failing(self) -> bool:
        return self._backoff.failures > 0

    is_behind = is_failing

    async def send_due(self) -> None:
        await self._judge()
        for queued_for_another_type in list(self._messages):
            await self._give_up(queued_for_another_type)
        now = time.time_ns()
        is_resend = now >= self._resend_at
        is_idle = not is_resend and self._revision == self._ledger.revision and now < self._wake_at
        if is_idle or not self._backoff.is_over:
            return
        interval = round(self._receiver.resend_interval * SECOND)
        starting, going_on, ending = self._sort(now)
        firing = [Entry(alarm=each.alarm, told_severity=each.alarm.severity) for each in starting]
        firing += going_on if is_resend else []
        over = [*ending, *(entry for entry in starting if entry.told_at is not None)]
        ends = [self._end(entry, now) for entry in over]
        # An alert that fires again must not be ended by its earlier end.
        stale = {*map(_end_id, firing)}
        stale |= {id_ for id_, end in self._ends.items() if now > end.created + _ENDS_RESENT_FOR}
        resent = [end for id_, end in self._ends.items() if is_resend and id_ not in stale]
        tallies = self._ledger.tallies.owed
        shown_until = now + max(round(self._receiver.min_firing * SECOND), interval)
        digest = self._ledger.due_digest(now)
        self.waiting = len(firing) + len(over) + len(tallies)
        alerts = chain(
            (self._alert(entry, now, now + _RESENDS_AHEAD * interval) for entry in firing),
            (msgspec.Raw(end.body) for end in (*ends, *resent)),
            (bodies.missed_alert(tally, self._public_url, now, shown_until) for tally in tallies),
            [self._digest_alert(digest, shown_until)] if digest else [],
        )
        if not await self._post(alerts):
            # It may come back empty.
            self._resend_at = now
            return
        self.waiting = 0
        if digest:
            self._ledger.begin_period(now)
        self._record(starting, ending, now)
        done = [self._ends.pop(id_) for id_ in stale & self._ends.keys()]
        self._ends |= {end.id: end for end in ends}
        await self.save(queued=ends, done=done)
        if is_resend:
            self._resend_at = now + interval
        self._revision = self._ledger.revision
        lingering = (self._lingers_until(entry) for entry in self._ledger.entries.values())
        self._wake_at = min(filter(None, lingering), default=self._resend_at)

    def _sort(self, now: int) -> tuple[list[Entry], list[Entry], list[Entry]]:
        starting, going_on, ending = [], [], []
        for entry in self._ledger.entries.values():
            if entry.told_at is None:
                if self._ledger.is_untold(entry):
                    starting.append(entry)
            elif self._ledger.is_escalated(entry):
                starting.append(entry)
            elif self._ledger.is_firing_aloud(entry) or now < self._lingers_until(entry):
                going_on.append(entry)
            else:
                ending.append(entry)
        return starting, going_on, ending

    def _lingers_until(self, entry: Entry) -> int:
        """When the alert of an alarm that is over may end; 0 for any other."""
        if entry.told_at is None or entry.alarm.state == "firing" or entry.alarm.silenced:
            return 0
        return entry.told_at + round(self._receiver.min_firing * SECOND)

    def _alert(self, entry: Entry, now: int, ends: int) -> dict[str, object]:
        starts = entry.told_at or now
        return bodies.alertmanager_alert(
            entry.alarm, self._public_url, starts, max(starts, ends), entry.told_severity
        )

    def _digest_alert(self, digest: Digest, ends: int) -> dict[str, object]:
        first, *rest = texts.APPRISE.digest_lines(digest, self._public_url)
        labels = {"alertname": "OffbeatDigest", "severity": "info"}
        annotations = {"summary": first.text, "description": texts.plain_text(rest)}
        return bodies.alert(labels, annotations, first.url, digest.until, ends)

    def _end(self, entry: Entry, now: int) -> Message:
        # A little in the past, in case Alertmanager's clock is behind.
        alert = self._alert(entry, now, now - SECOND)
        return Message(id=_end_id(entry), created=now, body=msgspec.json.encode(alert).decode())

    async def _post(self, alerts: Iterable[object]) -> bool:
        for part in bodies.in_parts(alerts):
            attempt = await self._sender.post(new_id(), msgspec.json.encode(part))
            if attempt.outcome != "delivered":
                self._backoff.extend(attempt._replace(outcome="failed"))
                return False
        self._backoff = Backoff(self._backoff.longest)
        return True

    def _record(self, started: list[Entry], ended: list[Entry], now: int) -> None:
        self._ledger.tallies.drop(*self._ledger.tallies)
        for entry in started:
            self._ledger.set_told(entry, now)
        for entry in ended:
            if entry.alarm.state == "resolved":
                self._ledger.forget(entry)
            else:
                self._ledger.set_told(entry, None)


def new_id(prefix: str = "msg_") -> str:
    return f"{prefix}{secrets.token_hex(12)}"


def _end_id(entry: Entry) -> str:
    return f"{_END}{entry.alarm.id}_{entry.told_severity}"
