"""Moves alarm events from their shards into the one ordered log, each exactly once.

A commit cannot reach the log's slot on a Cluster. Any number of processes may relay at once:
the log notes the last event it took from each shard, and an event leaves its shard only after.
With `wait_replicas`, each step is on a replica before the next, so a failover undoes none.
On a single primary a commit takes all the steps along, so an alarm waits for one disk sync only.
"""

import asyncio
import contextlib
import time
from collections.abc import Collection, Iterable

from service.alarms.models import EventType
from service.errors import UnavailableError
from service.store.database import Database, Script
from service.store.keys import ALARM_LOG, RELAYED, SHARDS, Address, Shard
from service.store.links import Argument, Command
from service.store.outbox import UNUSED_SECONDS, start_key
from service.store.settings import StoreSettings
from service.store.workers import Workers

# How soon the events of a process that died before relaying them are found.
_SWEEP_SECONDS = 1.0
_EVENTS_A_STEP = 256

# KEYS: the log, what was relayed, each receiver's start, then any shards' events. ARGV: the most
# events kept, the oldest millisecond kept, the seconds a start is kept, and the last start's place.
_BEGIN = """#!lua flags=allow-oom
local last_start = tonumber(ARGV[4])
local function note_starts()
  for i = 3, last_start do
    if redis.call('EXISTS', KEYS[i]) == 0 then
      local last = redis.call('XREVRANGE', KEYS[1], '+', '-', 'COUNT', 1)[1]
      redis.call('SET', KEYS[i], last and last[1] or '0-0', 'EX', ARGV[3])
    end
  end
end
local function append(shard, id, type, series, alarm)
  local milliseconds, sequence = string.match(id, '(%d+)-(%d+)')
  local place = string.rep('0', 20 - #milliseconds) .. milliseconds
    .. string.rep('0', 20 - #sequence) .. sequence
  if place > (redis.call('HGET', KEYS[2], shard) or '') then
    redis.call('XADD', KEYS[1], '*', 'type', type, 'series', series, 'alarm', alarm)
    redis.call('HSET', KEYS[2], shard, place)
  end
end
-- The newest event always stays, so a reader can be told what it missed.
local function trim()
  local length = redis.call('XLEN', KEYS[1])
  local dropped = redis.call('XRANGE', KEYS[1], '-', '(' .. ARGV[2] .. '-1', 'COUNT', 256)
  local excess = math.min(length - tonumber(ARGV[1]), 1024)
  if excess > #dropped then dropped = redis.call('XRANGE', KEYS[1], '-', '+', 'COUNT', excess) end
  local count = math.min(#dropped, length - 1)
  if count > 0 then
    redis.call('XTRIM', KEYS[1], 'MAXLEN', length - count)
    redis.call('HSET', KEYS[2], 'dropped', dropped[count][1])
  end
  return count
end
"""

# Further ARGV: each event's shard, id in it, type, series and alarm.
_APPEND = Script(f"""{_BEGIN}
note_starts()
for i = 5, #ARGV, 5 do append(unpack(ARGV, i, i + 4)) end
return trim()
""")

# Further ARGV: each shard's number. An error must not fail the commit; `drain` will meet it too.
_MOVE = Script(f"""{_BEGIN}
pcall(function()
  note_starts()
  local room = {_EVENTS_A_STEP}
  for i = last_start + 1, #KEYS do
    for _, entry in ipairs(redis.call('XRANGE', KEYS[i], '-', '+', 'COUNT', room)) do
      local id, fields = unpack(entry)
      append(ARGV[4 + i - last_start], id, fields[2], fields[4], fields[6])
      redis.call('XDEL', KEYS[i], id)
      room = room - 1
    end
    if room == 0 then break end
  end
  trim()
end)
""")


def event_write(address: Address, event_type: EventType, record: bytes) -> Command:
    """What a commit does with an event."""
    fields = ("type", event_type, "series", address.field, "alarm", record)
    return ("XADD", address.shard.events, "*", *fields)


def stream_place(entry_id: bytes | str) -> tuple[int, int]:
    """A stream id as a pair that sorts as the stream does."""
    text = entry_id if isinstance(entry_id, str) else entry_id.decode()
    milliseconds, _, sequence = text.partition("-")
    return int(milliseconds), int(sequence or 0)


class Relay:
    """Notes where the log stood for each of `receivers`, in the write that adds its first event.

    A receiver's own position is stored later, so a crash can come before it.
    """

    def __init__(
        self,
        database: Database,
        workers: Workers,
        settings: StoreSettings,
        receivers: Iterable[str] = (),
    ) -> None:
        self._database = database
        self._sweeps = workers.sweeps()
        self._settings = settings
        self.set_receivers(receivers)
        self._written: set[Shard] = set()
        self._woken = asyncio.Event()
        self._is_running = False

    def set_receivers(self, receivers: Iterable[str]) -> None:
        self._keys = (ALARM_LOG, RELAYED, *map(start_key, receivers))

    def after_commit(self, shards: Collection[Shard]) -> list[Command]:
        """What to send behind a commit that may leave events in `shards`. Call `wake` as well."""
        # A process that does not relay, such as a restore, does not know the receivers.
        if not (shards and self._is_running and self._database.is_one_server):
            return []
        keys = (*self._keys, *(shard.events for shard in shards))
        return [_MOVE.command(keys, (*self._first_args(), *(shard.number for shard in shards)))]

    def wake(self, shard: Shard) -> None:
        """An event was just committed in `shard`."""
        self._written.add(shard)
        self._woken.set()

    async def run(self) -> None:
        """Relay until cancelled."""
        self._is_running, next_sweep = True, 0.0
        while True:
            if time.monotonic() >= next_sweep:
                next_sweep = time.monotonic() + _SWEEP_SECONDS
                self._written.update(next(self._sweeps))
            shards, self._written = self._written, set()
            self._woken.clear()
            with contextlib.suppress(UnavailableError):
                await self.drain(shards)
            with contextlib.suppress(TimeoutError):
                async with asyncio.timeout(next_sweep - time.monotonic()):
                    await self._woken.wait()

    async def drain(self, shards: Iterable[Shard] = SHARDS) -> None:
        """Relay what waits in these shards."""
        waiting = list(shards)
        count = max(4, _EVENTS_A_STEP // max(1, len(waiting)))
        while waiting:
            commands = [("XRANGE", shard.events, "-", "+", "COUNT", count) for shard in waiting]
            replies = await self._database.find_durable("relay", commands)
            found = {shard: run for shard, run in zip(waiting, replies, strict=True) if run}
            if found:
                await self._move(found)
            waiting = [shard for shard, run in found.items() if len(run) == count]
            count = max(4, _EVENTS_A_STEP // max(1, len(waiting)))

    async def trim(self) -> None:
        """Drop what has aged out of the log."""
        while await self._append([]) > 0:
            pass

    async def _move(self, found: dict[Shard, list[tuple[bytes, list[bytes]]]]) -> None:
        events = sorted(
            (stream_place(entry_id), shard.number, entry_id, fields[1::2])
            for shard, run in found.items()
            for entry_id, fields in run
        )
        args: list[Argument] = []
        for _, number, entry_id, values in events:
            args += (number, entry_id, *values)
        await self._append(args)
        removals: list[Command] = [
            ("XDEL", shard.events, *(entry_id for entry_id, _ in run))
            for shard, run in found.items()
        ]
        await self._database.call_many("relay", removals)

    async def _append(self, events: list[Argument]) -> int:
        command = _APPEND.command(self._keys, (*self._first_args(), *events))
        return int(await self._database.call("relay", *command, durable=bool(events)))

    def _first_args(self) -> tuple[int, ...]:
        oldest = max(1, int((time.time() - self._settings.alarm_log_days * 86400) * 1000))
        return self._settings.alarm_log_events, oldest, UNUSED_SECONDS, len(self._keys)
