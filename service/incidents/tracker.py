"""Follows the alarm log and keeps the stored incidents current. One process at a time does."""

import asyncio
import contextlib
import time
from collections.abc import Sequence

from service.alarms.models import Alarm
from service.errors import UnavailableError
from service.formats.timestamps import parse_timestamp
from service.incidents.census import CensusTaker
from service.incidents.correlator import Correlator
from service.incidents.ledger import Ledger
from service.incidents.members import Member, Onsets, unpack
from service.incidents.retention import Retention
from service.store.alarms import address_of
from service.store.encoding import Head, readable_head
from service.store.incidents import LEASE_SECONDS, IncidentLease, IncidentWrites
from service.store.log import OLDEST
from service.store.store import Store

_STANDBY_SECONDS = 0.5
_WAIT_SECONDS = 1.0
_PAGE = 256
_PAGES_A_WRITE = 4
_ALARMS_A_PAUSE = 32


class _LeaseLostError(Exception):
    pass


async def track_incidents(store: Store, census: CensusTaker) -> None:
    """Run until cancelled. After any fault it starts again from what Redis has."""
    lease = IncidentLease(store.database)
    try:
        while not _is_cancelled():
            with contextlib.suppress(UnavailableError, _LeaseLostError):
                if (cursor := await lease.acquire()) is not None:
                    await _take_turn(store, census, lease, cursor)
            await asyncio.sleep(_STANDBY_SECONDS)
    finally:
        with contextlib.suppress(UnavailableError, TimeoutError):
            await asyncio.wait_for(lease.release(), 1)


def _is_cancelled() -> bool:
    """A call to Redis that ends just as it is cancelled may swallow that."""
    task = asyncio.current_task()
    return task is not None and task.cancelling() > 0


async def _take_turn(store: Store, census: CensusTaker, lease: IncidentLease, cursor: str) -> None:
    async def keep_lease() -> None:
        while True:
            await asyncio.sleep(LEASE_SECONDS / 3)
            with contextlib.suppress(UnavailableError):
                await lease.renew()

    keeper = asyncio.create_task(keep_lease())
    try:
        correlator = await _load(store)
        ledger = Ledger(correlator, await store.incidents.listings())
        await _Tracker(store, census, lease, correlator, ledger, cursor).run()
    finally:
        keeper.cancel()


async def _load(store: Store) -> Correlator:
    members: dict[str, Member] = {}
    onsets: dict[str, list[int]] = {}
    async for run in store.incidents.scan("incident-members"):
        members |= {id_: found for id_, each in run.items() if (found := unpack(Member, each))}
    async for run in store.incidents.scan("alarm-onsets"):
        onsets |= {name: own.times for name, each in run.items() if (own := unpack(Onsets, each))}
    return await asyncio.to_thread(Correlator, members.values(), onsets)


class _Tracker:
    def __init__(
        self,
        store: Store,
        census: CensusTaker,
        lease: IncidentLease,
        correlator: Correlator,
        ledger: Ledger,
        cursor: str,
    ) -> None:
        self._store = store
        self._census = census
        self._lease = lease
        self._correlator = correlator
        self._ledger = ledger
        self._cursor = cursor
        self._retention = Retention(store, correlator)
        # The silences in force when the stored alarms were last compared with.
        self._silences: set[str] | None = None

    async def run(self) -> None:
        if not self._cursor:
            for writes in self._ledger.rewrites():
                await self._write(writes)
            self._cursor = OLDEST
        while not _is_cancelled():
            is_caught_up = await self._follow()
            if is_caught_up:
                await self._save()
                await self._reconcile_if_due()
                await self._retention.step()
            await self._save()

    async def _follow(self) -> bool:
        """Take in some events, and say whether those were all."""
        for turn in range(_PAGES_A_WRITE):
            wait = 0 if turn else _WAIT_SECONDS
            events, missed = await self._store.log.read(self._cursor, limit=_PAGE, wait=wait)
            if missed or any(logged.restored for logged in events):
                self._silences = None
            await self._note([logged.event.alarm for logged in events if not logged.restored])
            self._cursor = events[-1].cursor if events else self._cursor
            if len(events) < _PAGE:
                return True
        return False

    async def _reconcile_if_due(self) -> None:
        """Compare with the stored alarms, for what the log never held, such as a silence's end."""
        now, alarms = time.time_ns(), self._store.alarms
        active = {each.id for each in await self._store.silences.list(now) if each.is_active(now)}
        if active == self._silences:
            return
        self._silences = active
        members = self._correlator.members
        unseen = {id_ for id_, member in members.items() if member.resolved is None}
        cursor = None
        while True:
            firing, cursor = await alarms.list(state="firing", cursor=cursor, limit=4 * _PAGE)
            unseen -= {alarm.id for alarm in firing}
            await self._note(firing[::-1])
            await self._save()
            if cursor is None:
                break
        await self._note(await alarms.get_many(sorted(unseen)))

    async def _note(self, alarms: Sequence[Alarm]) -> None:
        correlator = self._correlator
        stored = await self._store.series.heads([*map(address_of, alarms)])
        pairs = [*zip(alarms, map(readable_head, stored), strict=True)]
        if any(not self._knows(a, head) or correlator.members[a.id].is_quiet for a, head in pairs):
            correlator.census = await self._census.current()
        now = time.time_ns()
        for place, (alarm, head) in enumerate(pairs, 1):
            if self._knows(alarm, head):
                correlator.note(correlator.members[alarm.id].following(alarm))
            elif head:
                correlator.forget([alarm.id])
                memberships = self._store.memberships.of(alarm.series, head)
                groups = tuple(each.group for each in memberships if each.group)
                correlator.note(Member.of(alarm, groups, head.cadence, max(now, head.created)))
            if not place % _ALARMS_A_PAUSE:
                await asyncio.sleep(0)

    def _knows(self, alarm: Alarm, head: Head | None) -> bool:
        """A series that was deleted and begun again gives its alarms the ids of its former ones."""
        member = self._correlator.members.get(alarm.id)
        if member is None or (head and head.created > member.seen):
            return False
        return member.raised == parse_timestamp(alarm.raised_at)

    async def _save(self) -> None:
        await self._write(self._ledger.writes_for(self._correlator.take_changes()))

    async def _write(self, writes: IncidentWrites) -> None:
        if not await self._lease.write(self._cursor, writes):
            raise _LeaseLostError
