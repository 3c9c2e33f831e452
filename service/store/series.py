"""Reading series. Whatever one call says of one series was true at a single moment."""

from collections import defaultdict
from collections.abc import AsyncIterator, Callable, Sequence
from operator import attrgetter
from typing import NamedTuple

import msgspec

from service.store.database import Database, Script
from service.store.encoding import readable_head, recent_rows, unversioned
from service.store.keys import SHARDS, Address, Shard
from service.store.links import Command
from service.store.ring import Ring
from service.store.scan import scan_sorted
from service.store.summary import HourlySummary, buckets_of

# ARGV: the name; the epoch whose snapshot the reader has, or 'none' for no snapshot or tail.
_LOAD = Script("""#!lua flags=no-writes
local function get(key)
  local value = redis.pcall('GET', key)
  return type(value) == 'string' and value or ''
end
local head = redis.call('HGET', KEYS[1], ARGV[1]) or ''
local whole = ARGV[2] ~= 'none'
local snapshot = whole and string.sub(head, 10, 17) ~= ARGV[2] and get(KEYS[5]) or ''
local config = redis.call('HGET', KEYS[2], ARGV[1]) or ''
return {head, config, get(KEYS[3]), snapshot, whole and get(KEYS[4]) or nil}
""")

# ARGV: a RingQuery. A head has its count at byte 24.
_RING = Script("""#!lua flags=no-writes
local head = redis.call('HGET', KEYS[1], ARGV[1])
if not head then return false end
local first, last = tonumber(ARGV[2]), tonumber(ARGV[3])
if last > 0 and #head >= 31 then first = struct.unpack('<i8', head, 24) - last end
local function chunks(key)
  return redis.call('ZRANGE', key, string.format('(%.0f', first), '+inf', 'BYSCORE')
end
return {head, chunks(KEYS[2]), redis.call('GET', KEYS[3]) or '',
  ARGV[4] == '1' and redis.call('GET', KEYS[4]) or '',
  ARGV[5] == '1' and redis.call('GET', KEYS[5]) or '', ARGV[6] == '1' and chunks(KEYS[6]) or {}}
""")

# ARGV: the first and last millisecond wanted, and the name. A chunk has its span at byte 14.
_STRETCH = Script("""#!lua flags=no-writes
local chunks, place = {}, -1
while true do
  local chunk = redis.call('ZRANGE', KEYS[1], place, place)[1]
  if not chunk or #chunk < 29 then break end
  local earliest, latest = struct.unpack('<i8i8', chunk, 14)
  if latest / 1e6 < tonumber(ARGV[1]) then break end
  if earliest / 1e6 <= tonumber(ARGV[2]) then chunks[#chunks + 1] = chunk end
  place = place - 1
end
return {chunks, redis.call('GET', KEYS[2]) or '', redis.call('HGET', KEYS[3], ARGV[3]) or ''}
""")

# KEYS: each shard's deadlines and heads. ARGV: a millisecond; how many to give from a shard.
# A deadline in the index may be earlier than the true one, which is the last 8 bytes of the head.
_OVERDUE = Script("""#!lua
local overdue, now = {}, tonumber(ARGV[1])
for i = 1, #KEYS, 2 do
  local enough = #overdue + ARGV[2]
  for _, name in ipairs(redis.call('ZRANGE', KEYS[i], 0, ARGV[1], 'BYSCORE', 'LIMIT', 0, 256)) do
    local head = redis.call('HGET', KEYS[i + 1], name) or ''
    local deadline = #head >= 8 and math.floor(struct.unpack('<i8', head, #head - 7) / 1e6) or 0
    if deadline <= 0 then redis.call('ZREM', KEYS[i], name)
    elseif deadline > now then redis.call('ZADD', KEYS[i], string.format('%.0f', deadline), name)
    else overdue[#overdue + 1] = name end
    if #overdue >= enough then break end
  end
end
return overdue
""")

_OVERDUE_A_SHARD = 4
_NAMES_A_STEP = 512
_WITHOUT_MODEL = b"none"
_PAST_EVERY_CHUNK = 1 << 52


class Stored(NamedTuple):
    """A series' parts, each empty if it is absent or was not asked for."""

    head: bytes
    config: bytes
    alarm_state: bytes
    tail: bytes
    snapshot: bytes


class RingQuery(NamedTuple):
    """At least the points from index `first` on, or else the `last` newest ones."""

    address: Address
    first: int = 0
    last: int = 0
    late: bool = True
    summary: bool = False
    older: bool = False


class _Labelled(msgspec.Struct):
    labels: dict[str, str] = {}


def _labels_in(config: bytes) -> dict[str, str]:
    try:
        return msgspec.json.decode(unversioned(config, "a series"), type=_Labelled).labels
    except ValueError:
        return {}


class SeriesStore:
    """Everything about a series but its alarm records. `Committer` does the writing."""

    def __init__(self, database: Database) -> None:
        self._database = database

    async def heads(self, addresses: Sequence[Address]) -> list[bytes]:
        """Encoded, so that a cache can compare them cheaply. Empty for no such series."""
        return await self._fields("check", attrgetter("heads"), addresses)

    async def load(self, wanted: Sequence[tuple[Address, bytes]]) -> list[Stored]:
        """Each series, without its snapshot if that is still of the epoch given."""
        commands = [
            _LOAD.command(
                (at.shard.heads, at.shard.configs, at.alarm_state, at.tail, at.snapshot),
                (at.field, epoch),
            )
            for at, epoch in wanted
        ]
        replies = await self._database.call_many("load", commands)
        return [
            Stored(head, config, alarms, tail[0] + recent_rows(head) if tail else b"", snapshot)
            for head, config, alarms, snapshot, *tail in replies
        ]

    async def records(self, addresses: Sequence[Address]) -> list[Stored]:
        """Each series without its snapshot and tail."""
        return await self.load([(address, _WITHOUT_MODEL) for address in addresses])

    async def rings(self, queries: Sequence[RingQuery]) -> list[Ring | None]:
        """None for a series that is not stored, or whose head is damaged."""
        commands = [
            _RING.command(
                (at.shard.heads, at.chunks, at.tail, at.late, at.summary, at.older_chunks),
                (at.field, first, last, int(late), int(summary), int(older)),
            )
            for at, first, last, late, summary, older in queries
        ]
        rings: list[Ring | None] = []
        replies = await self._database.call_many("read", commands)
        for query, parts in zip(queries, replies, strict=True):
            if parts and (head := readable_head(parts[0])):
                tail = parts[2] + recent_rows(parts[0])
                rings.append(Ring(query.address.name, head, parts[1], tail, *parts[3:]))
            else:
                rings.append(None)
        return rings

    async def summaries(
        self, addresses: Sequence[Address], *, with_tail: bool = True
    ) -> list[HourlySummary | None]:
        """Current to each series' latest point. None for a series that is not stored."""
        queries = [RingQuery(at, _PAST_EVERY_CHUNK, late=False, summary=True) for at in addresses]
        rings = await self.rings(queries)
        found = [ring.stored_summary() if ring else None for ring in rings]
        lacking = [place for place, ring in enumerate(rings) if ring and found[place] is None]
        wholes = await self.rings([RingQuery(addresses[place]) for place in lacking])
        for place, ring in zip(lacking, wholes, strict=True):
            rings[place], found[place] = ring, ring.summary_from_points() if ring else None
        return [
            summary.plus(buckets_of(ring.tail)) if summary and ring and with_tail else summary
            for summary, ring in zip(found, rings, strict=True)
        ]

    async def names(self, prefix: bytes, after: bytes | None) -> AsyncIterator[list[str]]:
        """Runs of the names that begin with `prefix`, in the order of their UTF-8 bytes."""
        keys = [shard.names for shard in SHARDS]
        async for run in scan_sorted(self._database, keys, after, prefix=prefix):
            yield [name.decode() for name in run]

    async def scan_heads(self) -> AsyncIterator[dict[str, bytes]]:
        """Every series' encoded head, a run at a time and in no order."""
        for shard in SHARDS:
            async for run in self._scan(shard.heads):
                yield run

    async def configs(self, addresses: Sequence[Address]) -> list[bytes]:
        return await self._fields("list", attrgetter("configs"), addresses)

    async def labels(self, names: Sequence[str]) -> dict[str, dict[str, str]]:
        """By name; none for a series that is absent or damaged."""
        labels: dict[str, dict[str, str]] = {}
        for start in range(0, len(names), _NAMES_A_STEP):
            some = names[start : start + _NAMES_A_STEP]
            configs = await self.configs([Address(name) for name in some])
            labels.update(zip(some, map(_labels_in, configs), strict=True))
        return labels

    async def sample_labels(self, enough: int) -> AsyncIterator[dict[str, dict[str, str]]]:
        """Runs of those of every series, or of whole shards until there are `enough`."""
        for shard in SHARDS:
            async for run in self._scan(shard.configs):
                enough -= len(run)
                yield dict(zip(run, map(_labels_in, run.values()), strict=True))
            if enough <= 0:
                break

    async def stretches(
        self, names: Sequence[str], since: int, until: int
    ) -> list[tuple[list[bytes], bytes]]:
        """Each series' chunks that overlap a span of time, and its tail."""
        span = since // 10**6 - 1, until // 10**6 + 1
        commands = [
            _STRETCH.command((at.chunks, at.tail, at.shard.heads), (*span, at.field))
            for at in map(Address, names)
        ]
        replies = await self._database.call_many("read", commands)
        return [(chunks, tail + recent_rows(head)) for chunks, tail, head in replies]

    async def count(self) -> int:
        commands = [("HLEN", shard.heads) for shard in SHARDS]
        return sum(await self._database.call_many("count", commands))

    async def count_warming(self) -> int:
        commands = [("SCARD", shard.warming) for shard in SHARDS]
        return sum(await self._database.call_many("count", commands))

    async def overdue(self, now: int, shards: Sequence[Shard] = SHARDS) -> list[Address]:
        """Some of the series whose no-data deadline has passed."""
        commands = [
            _OVERDUE.command(
                [key for at in group for key in (shards[at].deadlines, shards[at].heads)],
                (now // 10**6 - 1, _OVERDUE_A_SHARD),
            )
            for group in await self._database.partition(shards)
        ]
        replies = await self._database.call_many("timers", commands)
        return [Address(name.decode()) for names in replies for name in names]

    async def postpone(self, addresses: Sequence[Address], until: int) -> None:
        """Keep these out of `overdue` for a while, without changing them."""
        commands = [
            ("ZADD", at.shard.deadlines, "XX", until // 10**6, at.field) for at in addresses
        ]
        await self._database.call_many("timers", commands)

    async def _fields(
        self, operation: str, key_of: Callable[[Shard], bytes], addresses: Sequence[Address]
    ) -> list[bytes]:
        """Each series' field in one of its shard's hashes."""
        by_shard: dict[Shard, list[bytes]] = defaultdict(list)
        for address in addresses:
            by_shard[address.shard].append(address.field)
        commands: list[Command] = [
            ("HMGET", key_of(shard), *fields) for shard, fields in by_shard.items()
        ]
        replies = await self._database.call_many(operation, commands)
        found = dict(zip(by_shard, map(iter, replies), strict=True))
        return [next(found[address.shard]) or b"" for address in addresses]

    async def _scan(self, key: bytes) -> AsyncIterator[dict[str, bytes]]:
        seen: set[str] = set()
        cursor = b"0"
        while True:
            cursor, flat = await self._database.call("list", "HSCAN", key, cursor, "COUNT", 1000)
            pairs = zip(map(bytes.decode, flat[::2]), flat[1::2], strict=True)
            run = {name: value for name, value in pairs if name not in seen}
            seen.update(run)
            yield run
            if cursor == b"0":
                return
