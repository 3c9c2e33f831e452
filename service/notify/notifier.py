"""Follows the alarm log for each receiver. Every worker runs this; one holds each lease."""

import asyncio
import logging
import time
from contextlib import suppress

from service.alarms.models import Alarm, AlarmEvent
from service.errors import NotFoundError, UnavailableError
from service.formats.timestamps import format_timestamp
from service.incidents.reading import IncidentReader
from service.jobs import keep_running
from service.metrics import JOB_UP, NOTIFICATIONS, NOTIFICATIONS_WAITING
from service.notify.budget import Budget
from service.notify.channels import AlertMirror, MessageQueue
from service.notify.delivery import Sender, sender_for
from service.notify.ledger import Ledger
from service.notify.settings import NotificationSettings, Receiver
from service.notify.tallies import tally_up
from service.store.outbox import LEASE_SECONDS, LeaseLostError, Outbox, Position
from service.store.relay import stream_place
from service.store.store import Store

log = logging.getLogger(__name__)

_TICK_SECONDS = 0.25
_STANDBY_SECONDS = 1.0
_PAGE = 256
# An event reaches the log within this many seconds of its commit's start.
_RELAY_SECONDS = 10


class Notifier:
    """Links begin with `default_url` unless `public_url` is set."""

    def __init__(self, store: Store, default_url: str) -> None:
        self._store = store
        self._default_url = default_url
        self._running: dict[str, tuple[tuple[Receiver, str], asyncio.Task[None]]] = {}

    async def configure(self, settings: NotificationSettings) -> None:
        """Serve just these receivers. One that has changed goes on from its outbox."""
        public_url = settings.public_url or self._default_url
        wanted = {receiver.name: (receiver, public_url) for receiver in settings.receivers}
        outdated = {n: task for n, (had, task) in self._running.items() if had != wanted.get(n)}
        # A library may swallow a cancellation.
        while unfinished := [task for task in outdated.values() if task.cancel()]:
            await asyncio.wait(unfinished, timeout=2)
        for name in outdated:
            del self._running[name]
            JOB_UP.labels(f"notify:{name}").set(1)
        for name in wanted.keys() - self._running.keys():
            job = keep_running(_Courier(*wanted[name], self._store).run, name=f"notify:{name}")
            self._running[name] = wanted[name], asyncio.create_task(job)

    async def aclose(self) -> None:
        await self.configure(NotificationSettings())


class _Courier:
    """Serves one receiver while it holds the lease. After any fault it starts again from Redis."""

    def __init__(self, receiver: Receiver, public_url: str, store: Store) -> None:
        self._receiver = receiver
        self._public_url = public_url
        self._store = store
        self._outbox = Outbox(store.database, receiver.name)
        self._started = time.time_ns()
        self._next_report = 0.0
        self._is_failing = False
        self._waiting = NOTIFICATIONS_WAITING.labels(receiver.name)
        for outcome in ("delivered", "failed", "refused", "abandoned"):
            NOTIFICATIONS.labels(receiver.name, outcome)

    async def run(self) -> None:
        try:
            async with sender_for(self._receiver) as sender:
                while True:
                    await self._take_turn(sender)
                    self._report(waiting=0, is_failing=False)
                    await asyncio.sleep(_STANDBY_SECONDS)
        finally:
            self._waiting.set(0)
            with suppress(UnavailableError, TimeoutError):
                await asyncio.wait_for(self._outbox.release(), 1)

    async def _take_turn(self, sender: Sender) -> None:
        try:
            if await self._outbox.acquire():
                async with asyncio.TaskGroup() as tasks:
                    tasks.create_task(self._keep_lease())
                    tasks.create_task(self._serve(sender))
        except* (UnavailableError, LeaseLostError) as errors:
            self._report_pause(str(errors.exceptions[0]))

    def _report(self, waiting: int, is_failing: bool) -> None:
        self._waiting.set(waiting)
        if is_failing or self._is_failing:
            JOB_UP.labels(f"notify:{self._receiver.name}").set(not is_failing)
        self._is_failing = is_failing

    def _report_pause(self, cause: str) -> None:
        if time.monotonic() > self._next_report:
            self._next_report = time.monotonic() + 60
            log.warning("Notifying %s is paused: %s", self._receiver.name, cause)

    async def _keep_lease(self) -> None:
        while True:
            await asyncio.sleep(LEASE_SECONDS / 4)
            await self._outbox.save()

    async def _serve(self, sender: Sender) -> None:
        position, entries, messages, tallies, rows, claims = await self._outbox.load()
        position = position or Position(cursor=await self._first_cursor())
        receiver, since = self._receiver, position.digest_since or time.time_ns()
        ledger = Ledger(receiver, entries, tallies, rows, since)
        budget = Budget(receiver.per_week or 0, claims, position.credit)
        parts = self._outbox, ledger, messages, IncidentReader(self._store), budget
        kind = AlertMirror if receiver.type == "alertmanager" else MessageQueue
        channel = kind(receiver, self._public_url, sender, *parts)
        cursor = await self._follow(ledger, position.cursor, reconcile=True)
        await channel.save(cursor=cursor)
        while True:
            if ledger.entries:
                now = time.time_ns()
                ledger.set_silences(await self._store.silences.list(now), now)
            await channel.send_due()
            self._report(channel.waiting, channel.is_failing)
            await asyncio.sleep(_TICK_SECONDS)
            before, cursor = cursor, await self._follow(ledger, cursor)
            if cursor != before:
                if channel.is_behind:
                    channel.abandon(tally_up(ledger.take_excess()))
                await channel.save(cursor=cursor)

    async def _first_cursor(self) -> str:
        """With no position stored, a receiver hears all since a process first ran with it."""
        newest = await self._store.log.newest()
        noted = await self._outbox.start() or newest
        return min(newest, noted, f"{self._started // 1_000_000}-0", key=stream_place)

    async def _follow(self, ledger: Ledger, cursor: str, *, reconcile: bool = False) -> str:
        """Take in the events after a cursor, and return the new cursor."""
        while True:
            page = await self._store.log.read(cursor, limit=_PAGE)
            if page.missed:
                log.warning("The alarm log dropped events before %s had them", self._receiver.name)
                await self._recover(ledger, cursor, page.events[0].cursor)
            reconcile |= page.missed or any(logged.restored for logged in page.events)
            for logged in page.events:
                if not logged.restored:
                    ledger.note(logged.event)
                cursor = logged.cursor
            if len(page.events) < _PAGE:
                break
            await asyncio.sleep(0)
        if reconcile:
            await self._reconcile(ledger)
        return cursor

    async def _recover(self, ledger: Ledger, after: str, before: str) -> None:
        """Take from the stored alarms those that ended between two cursors."""
        since, until = (stream_place(cursor)[0] / 1000 for cursor in (after, before))
        async for alarms in self._store.alarms.resolved_between(since - _RELAY_SECONDS, until + 1):
            for alarm in alarms:
                ledger.note(AlarmEvent(type="resolved", alarm=alarm))

    async def _reconcile(self, ledger: Ledger) -> None:
        """Compare with the stored alarms, for what the log no longer holds or never held."""
        firing, cursor = await self._store.alarms.list(state="firing", limit=_PAGE)
        while cursor is not None:
            page, cursor = await self._store.alarms.list(state="firing", cursor=cursor, limit=_PAGE)
            firing += page
        for alarm in ledger.reconcile(firing):
            ledger.note(AlarmEvent(type="updated", alarm=await self._outcome_of(alarm)))

    async def _outcome_of(self, alarm: Alarm) -> Alarm:
        try:
            return await self._store.alarms.get(alarm.id)
        except NotFoundError:
            now = format_timestamp(time.time_ns())
            closed = {"state": "resolved", "resolved_at": now, "resolution": "closed"}
            return alarm.model_copy(update=closed)
