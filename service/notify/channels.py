"""The two ways to keep a receiver informed: a queue of messages, or a mirror of what is firing."""

import asyncio
import logging
import secrets
import time
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, field
from itertools import chain

import msgspec

from service.formats.dates import SECOND
from service.incidents.reading import IncidentReader
from service.metrics import NOTIFICATIONS
from service.notify.bodies import alertmanager_alert, in_parts, slack_bodies, webhook_bodies
from service.notify.delivery import Backoff, Sender
from service.notify.grouping import Group, Grouper
from service.notify.ledger import Ledger
from service.notify.settings import Receiver
from service.store.outbox import Entry, Message, Outbox

log = logging.getLogger(__name__)

# Alertmanager ends an alert by itself after this many missed resends.
_RESENDS_AHEAD = 4


@dataclass
class _Channel:
    _receiver: Receiver
    _public_url: str
    _sender: Sender
    _outbox: Outbox
    _ledger: Ledger
    _backoff: Backoff = field(default_factory=Backoff, init=False)


@dataclass
class MessageQueue(_Channel):
    """Grouped notifications, delivered in order. While one fails, later alarms gather."""

    _messages: list[Message]
    _incidents: IncidentReader | None = None

    def __post_init__(self) -> None:
        self._grouper = Grouper(self._receiver, self._ledger)
        self._refused: dict[str, Backoff] = defaultdict(Backoff)

    @property
    def is_failing(self) -> bool:
        return self._backoff.failures > 0 and len(self._messages) > len(self._refused)

    @property
    def waiting(self) -> int:
        return len(self._messages)

    async def send_due(self) -> None:
        if not self.is_failing:
            await self._queue_due(time.time_ns())
        for message in list(self._messages):
            if time.time_ns() > message.created + self._receiver.retry_for * SECOND:
                log.error("Gave up on a notification for %s: %s", self._receiver.name, message.body)
                NOTIFICATIONS.labels(self._receiver.name, "abandoned").inc()
                await self._finish(message)
            elif self._backoff.is_over and self._refused.get(message.id, Backoff()).is_over:
                await self._attempt(message)

    async def _queue_due(self, now: int) -> None:
        groups = await self._with_incidents(self._grouper.take_due(now))
        queued = await asyncio.to_thread(self._compose, groups, now) if groups else []
        if entries := self._ledger.take_changes():
            await self._outbox.save(entries=entries, queued=queued)
        self._messages += queued

    async def _with_incidents(self, groups: list[Group]) -> list[Group]:
        if not groups or self._incidents is None:
            return groups
        await self._incidents.catch_up()
        homes = await self._incidents.of_alarms([a.id for group in groups for a in group.alarms])
        return [group._replace(incidents=homes) for group in groups]

    def _compose(self, groups: list[Group], now: int) -> list[Message]:
        render = slack_bodies if self._receiver.type == "slack" else webhook_bodies
        bodies = (body for group in groups for body in render(group, self._public_url, now))
        return [
            Message(id=_new_id(), created=now + order, body=body.decode())
            for order, body in enumerate(bodies)
        ]

    async def _attempt(self, message: Message) -> None:
        attempt = await self._sender.post(message.id, message.body.encode())
        if attempt.outcome == "failed":
            self._backoff.extend(attempt)
            return
        self._backoff = Backoff()
        if attempt.outcome == "refused":
            self._refused[message.id].extend(attempt)
        else:
            await self._finish(message)

    async def _finish(self, message: Message) -> None:
        await self._outbox.save(done=[message])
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
        self.waiting = 0

    @property
    def is_failing(self) -> bool:
        return self._backoff.failures > 0

    async def send_due(self) -> None:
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
        self.waiting = len(firing) + len(over)
        alerts = chain(
            (self._alert(entry, now, now + _RESENDS_AHEAD * interval) for entry in firing),
            # A little in the past, in case Alertmanager's clock is behind.
            (self._alert(entry, now, now - SECOND) for entry in over),
        )
        if not await self._post(alerts):
            self._wake_at = now
            return
        self.waiting = 0
        await self._record(starting, ending, now)
        if is_resend:
            self._resend_at = now + interval
        self._revision = self._ledger.revision
        ends = (self._lingers_until(entry) for entry in self._ledger.entries.values())
        self._wake_at = min(filter(None, ends), default=self._resend_at)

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
        return alertmanager_alert(
            entry.alarm, self._public_url, starts, max(starts, ends), entry.told_severity
        )

    async def _post(self, alerts: Iterable[dict[str, object]]) -> bool:
        for part in in_parts(alerts):
            attempt = await self._sender.post(_new_id(), msgspec.json.encode(part))
            if attempt.outcome != "delivered":
                self._backoff.extend(attempt._replace(outcome="failed"))
                return False
        self._backoff = Backoff()
        return True

    async def _record(self, started: list[Entry], ended: list[Entry], now: int) -> None:
        for entry in started:
            self._ledger.set_told(entry, now)
        for entry in ended:
            if entry.alarm.state == "resolved":
                self._ledger.forget(entry)
            else:
                self._ledger.set_told(entry, None)
        if entries := self._ledger.take_changes():
            await self._outbox.save(entries=entries)


def _new_id() -> str:
    return f"msg_{secrets.token_hex(12)}"
