"""Reading the alarm log. One reader follows Redis for all the subscribers of a process."""

import asyncio
import re
from bisect import bisect_right
from dataclasses import dataclass
from functools import cached_property
from operator import attrgetter
from typing import NamedTuple

from service.alarms.models import Alarm, AlarmEvent
from service.errors import InvalidError
from service.jobs import repeat
from service.store.database import Database, Script
from service.store.encoding import unversioned
from service.store.keys import ALARM_LOG, RELAYED
from service.store.links import Command, Reply
from service.store.relay import Relay, stream_place
from service.store.settings import StoreSettings

OLDEST = "0"

_CURSOR = re.compile(r"[0-9]{1,18}(-[0-9]{1,18})?")
# Events are passed on unparsed, unless a release without severity stored them. No text matches.
_HAS_NEWEST_FIELDS = re.compile(r'"updated_index":-?[0-9]')
_RECENT_EVENTS = 1024
_BLOCK_SECONDS = 2
_PAUSE_SECONDS = 0.25

_READ = Script("""#!lua flags=no-writes
local entries = redis.call('XRANGE', KEYS[1], '(' .. ARGV[1], '+', 'COUNT', ARGV[2])
if #entries == 0 then return false end
local first = redis.call('XRANGE', KEYS[1], '-', '+', 'COUNT', 1)[1][1]
return {redis.call('HGET', KEYS[2], 'dropped') or '', first, entries}
""")


@dataclass
class LoggedEvent:
    """`text` is the event's JSON, ready to send. `restored` ones came from a backup."""

    cursor: str
    type: str
    series: str
    text: str
    restored: bool

    @cached_property
    def event(self) -> AlarmEvent:
        return AlarmEvent.model_validate_json(self.text)

    @cached_property
    def place(self) -> tuple[int, int]:
        return stream_place(self.cursor)


class LogPage(NamedTuple):
    """`missed`: events after the cursor have been dropped, and these start at the oldest kept."""

    events: list[LoggedEvent]
    missed: bool


class AlarmLog:
    def __init__(self, database: Database, relay: Relay, settings: StoreSettings) -> None:
        self._database = database
        self._relay = relay
        self._capacity = min(_RECENT_EVENTS, settings.alarm_log_events)
        self._follower: asyncio.Task[None] | None = None
        self._waiters: dict[asyncio.Future[None], None] = {}
        self._growths = 0
        # Every event after `_floor` that the follower has seen.
        self._recent: list[LoggedEvent] = []
        self._floor: tuple[int, int] | None = None

    async def newest(self) -> str:
        """A cursor that lies after every event committed so far."""
        await self._relay.drain()
        return await self._last_cursor()

    async def read(self, after: str, *, limit: int = 256, wait: float = 0.0) -> LogPage:
        """The events that follow a cursor, waiting up to `wait` seconds for the first."""
        if not _CURSOR.fullmatch(after):
            raise InvalidError("The cursor is not one of an event: pass one as it is, or 0.")
        if not wait:
            return await self._fetch(after, limit)
        if self._follower is None or self._follower.done():
            self._follower = asyncio.create_task(
                repeat(self._follow, _PAUSE_SECONDS, name="alarm_streams")
            )
        loop = asyncio.get_running_loop()
        deadline = loop.time() + wait
        while True:
            growths = self._growths
            page = self._from_recent(after, limit) or await self._fetch(after, limit)
            if page.events or loop.time() >= deadline:
                return page
            if growths == self._growths:
                await self._wait_for_growth(loop, deadline)

    async def _wait_for_growth(self, loop: asyncio.AbstractEventLoop, deadline: float) -> None:
        """Every subscriber comes here after every event, and `asyncio.timeout` costs far more."""
        waiter = loop.create_future()
        self._waiters[waiter] = None
        timer = loop.call_at(deadline, _wake, waiter)
        try:
            await waiter
        finally:
            timer.cancel()
            del self._waiters[waiter]

    async def close(self) -> None:
        while self._follower is not None and self._follower.cancel():
            await asyncio.wait([self._follower], timeout=1)

    def _from_recent(self, after: str, limit: int) -> LogPage | None:
        place = stream_place(after)
        if self._floor is None or place < self._floor:
            return None
        start = bisect_right(self._recent, place, key=attrgetter("place"))
        return LogPage(self._recent[start : start + limit], False)

    async def _fetch(self, after: str, limit: int) -> LogPage:
        # An event that a failover took back would be logged again, and so heard twice.
        (found,) = await self._database.find_durable("log", [_read_command(after, limit)])
        return _page(after, found)

    async def _last_cursor(self) -> str:
        last = await self._database.call("log", "XREVRANGE", ALARM_LOG, "+", "-", "COUNT", 1)
        return str(last[0][0].decode()) if last else "0-0"

    async def _follow(self) -> None:
        try:
            await self._follow_from(await self._last_cursor())
        finally:
            self._recent, self._floor = [], None

    async def _follow_from(self, cursor: str) -> None:
        self._floor = stream_place(cursor)
        self._announce()
        wait = ("XREAD", "COUNT", 1, "BLOCK", _BLOCK_SECONDS * 1000, "STREAMS", ALARM_LOG)
        while True:
            read = _read_command(cursor, _RECENT_EVENTS // 4)
            found = await self._database.find_after("log", (*wait, cursor), _BLOCK_SECONDS, read)
            events, missed = _page(cursor, found)
            if not events:
                continue
            cursor = events[-1].cursor
            self._recent += events
            excess = len(self._recent) if missed else len(self._recent) - self._capacity
            if excess > 0:
                self._floor = self._recent[excess - 1].place
                del self._recent[:excess]
            self._announce()

    def _announce(self) -> None:
        self._growths += 1
        for waiter in self._waiters:
            _wake(waiter)


def _read_command(after: str, limit: int) -> Command:
    return _READ.command((ALARM_LOG, RELAYED), ("{}-{}".format(*stream_place(after)), limit))


def _page(after: str, found: Reply) -> LogPage:
    if not found:
        return LogPage([], False)
    place, (dropped, first, entries) = stream_place(after), found
    if dropped:
        missed = after != OLDEST and place < stream_place(dropped)
    else:
        # A cursor from before a log that has dropped nothing: Redis was emptied since.
        missed = (0, 0) < place < stream_place(first)
    return LogPage([_logged(*entry) for entry in entries], missed)


def _wake(waiter: asyncio.Future[None]) -> None:
    if not waiter.done():
        waiter.set_result(None)


def _logged(entry_id: bytes, flat: list[bytes]) -> LoggedEvent:
    fields = dict(zip(flat[::2], flat[1::2], strict=True))
    cursor, event_type = entry_id.decode(), fields[b"type"].decode()
    alarm = unversioned(fields[b"alarm"], "an alarm event").decode()
    if not _HAS_NEWEST_FIELDS.search(alarm):
        alarm = Alarm.model_validate_json(alarm).model_dump_json()
    text = f'{{"type":"{event_type}","cursor":"{cursor}","alarm":{alarm}}}'
    return LoggedEvent(cursor, event_type, fields[b"series"].decode(), text, b"restored" in fields)
