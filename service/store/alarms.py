"""Alarm records: each series' own, and sorted entries that lead to them.

An entry is the time an alarm was raised (16 hex digits), its id (24) and its series' name.
A group's name has a zero byte before it, which no series' name can have.
"""

import re
import time
from collections import defaultdict
from collections.abc import AsyncIterator, Awaitable, Callable, Container, Sequence

from service.alarms.models import Alarm, AlarmState
from service.errors import NotFoundError
from service.formats.globs import matches
from service.formats.timestamps import parse_timestamp
from service.records import encode
from service.store.database import Database, Script
from service.store.encoding import unversioned
from service.store.keys import SHARD_COUNT, SHARDS, Address, GroupAddress, shard_of
from service.store.links import Command
from service.store.scan import (
    bad_cursor,
    from_cursor,
    scan_by_time,
    sortable_time,
    time_in,
    to_cursor,
)
from service.store.settings import StoreSettings
from service.store.silences import SilenceStore

_ENTRY = re.compile(rb"[0-9a-f]{40}.+", re.DOTALL)
_ALARM_ID = re.compile("[0-9a-f]{24}")
_ID = slice(16, 40)
_NAME = slice(40, None)
_GROUP = "\0"
_EXPIRED_A_STEP = 16
_READS_A_STEP = 256
_ALL_ENTRIES = [key for shard in SHARDS for key in (shard.firing, shard.resolved)]

# An id may have been raised again since, under another entry.
_EXPIRE = Script("""#!lua flags=allow-oom
if redis.call('ZREM', KEYS[1], ARGV[1]) == 0 then return end
redis.call('ZREM', KEYS[2], ARGV[1])
if redis.call('HGET', KEYS[3], ARGV[2]) == ARGV[1] then
  redis.call('HDEL', KEYS[3], ARGV[2])
  redis.call('HDEL', KEYS[4], ARGV[2])
end
""")


class AlarmStore:
    """Reads alarms, and says how a commit writes them."""

    def __init__(self, database: Database, silences: SilenceStore, settings: StoreSettings) -> None:
        self._database = database
        self._silences = silences
        self._settings = settings

    async def get(self, alarm_id: str) -> Alarm:
        if alarms := await self.get_many([alarm_id]):
            return alarms[0]
        raise NotFoundError("There is no alarm with this id; it may have expired.")

    async def get_many(self, ids: Sequence[str]) -> list[Alarm]:
        """Those that exist, in the order given."""
        alarms: list[Alarm] = []
        for start in range(0, len(ids), _READS_A_STEP):
            entries = await self._entries_of(ids[start : start + _READS_A_STEP])
            alarms += await self._read(list(entries.values()))
        return await self._as_of_now(alarms)

    async def missing(self, ids: Sequence[str]) -> set[str]:
        return set(ids) - (await self._entries_of(ids)).keys()

    async def raised_between(self, since: int, until: int) -> dict[str, list[int]]:
        """When each series raised alarms. It reads no record, and leaves groups out."""
        times: dict[str, list[int]] = defaultdict(list)
        async for run in scan_by_time(self._database, _ALL_ENTRIES, since, until, None):
            for entry in run:
                if not entry[_NAME].startswith(_GROUP.encode()):
                    times[_name(entry)].append(time_in(entry))
        return times

    async def resolved_between(self, since: float, until: float) -> AsyncIterator[list[Alarm]]:
        """Runs of those that resolved between two Unix seconds of the service's clock."""
        commands: list[Command] = [("ZRANGE", s.expiry, since, until, "BYSCORE") for s in SHARDS]
        for entries in await self._database.call_many("alarms", commands):
            for start in range(0, len(entries), _READS_A_STEP):
                yield await self._read(entries[start : start + _READS_A_STEP])

    async def last_raised(self) -> int | None:
        commands = [("ZRANGE", key, -1, -1) for key in _ALL_ENTRIES]
        lasts = await self._database.call_many("alarms", commands)
        return max((time_in(entry) for last in lasts for entry in last), default=None)

    async def of_series(self, address: Address) -> list[Alarm]:
        records = await self._database.call("alarms", "HVALS", address.alarms)
        return [decode_alarm(record) for record in records]

    async def expire(self, now: int) -> None:
        """Drop resolved alarms that are too old, or too many for their shard's share."""
        oldest = now // 10**9 - self._settings.resolved_alarm_days * 86400
        share = -(-self._settings.resolved_alarms // SHARD_COUNT)
        commands: list[Command] = []
        for shard in SHARDS:
            limit = ("LIMIT", 0, _EXPIRED_A_STEP)
            commands.append(("ZRANGE", shard.expiry, "-inf", oldest, "BYSCORE", *limit))
            commands.append(("ZRANGE", shard.expiry, share, share + _EXPIRED_A_STEP, "REV"))
        while expired := set().union(*await self._database.call_many("expire", commands)):
            await self._database.call_many("expire", [_expiry(entry) for entry in expired])

    async def _entries_of(self, ids: Sequence[str]) -> dict[str, bytes]:
        by_key: dict[bytes, list[str]] = defaultdict(list)
        for id_ in filter(_ALARM_ID.fullmatch, ids):
            by_key[shard_of(int(id_[:8], 16)).alarm_entries].append(id_)
        commands: list[Command] = [("HMGET", key, *own) for key, own in by_key.items()]
        replies = await self._database.call_many("alarms", commands)
        found = {entry[_ID].decode(): entry for reply in replies for entry in reply if entry}
        return {id_: found[id_] for id_ in ids if id_ in found}

    async def _read(self, entries: Sequence[bytes]) -> list[Alarm]:
        commands = [("HGET", _address(entry).alarms, entry[_ID]) for entry in entries]
        records = await self._database.call_many("alarms", commands)
        pairs = zip(entries, records, strict=True)
        found = ((entry, decode_alarm(record)) for entry, record in pairs if record)
        return [alarm for entry, alarm in found if _entry(alarm) == entry]

    async def _as_of_now(self, alarms: list[Alarm]) -> list[Alarm]:
        """A silence may have begun or ended since a firing alarm was last written."""
        firing = [alarm for alarm in alarms if alarm.state == "firing"]
        marked = iter(await self._silences.mark(firing, time.time_ns()) if firing else ())
        return [next(marked) if alarm.state == "firing" else alarm for alarm in alarms]

    async def list(
        self,
        *,
        glob: str = "*",
        state: AlarmState | None = None,
        since: int | None = None,
        until: int | None = None,
        keep: Callable[[Alarm], bool] | None = None,
        sift: Callable[[list[str]], Awaitable[Container[str]]] | None = None,
        cursor: str | None = None,
        limit: int = 100,
    ) -> tuple[list[Alarm], str | None]:
        """One page, the last raised first, and the cursor of the next. Times go by `raised_at`.

        `sift` gives those of some ids that are wanted, which spares reading the others' records.
        """
        shards = SHARDS if "*" in glob or "?" in glob else [Address(glob).shard]
        keys = [shard.firing for shard in shards if state != "resolved"]
        keys += [shard.resolved for shard in shards if state != "firing"]
        after = from_cursor(cursor) if cursor else None
        if after is not None and not _ENTRY.fullmatch(after):
            raise bad_cursor()
        step = _READS_A_STEP if keep or sift else min(limit + 1, _READS_A_STEP)
        alarms: list[Alarm] = []
        async for run in scan_by_time(self._database, keys, since, until, after):
            entries = [entry for entry in run if matches(glob, _name(entry))]
            for start in range(0, len(entries), step):
                some = entries[start : start + step]
                if sift is not None:
                    wanted = await sift([entry[_ID].decode() for entry in some])
                    some = [entry for entry in some if entry[_ID].decode() in wanted]
                read = await self._as_of_now(await self._read(some))
                alarms += filter(keep, (alarm for alarm in read if state in (None, alarm.state)))
                if len(alarms) > limit:
                    return alarms[:limit], to_cursor(_entry(alarms[limit - 1]))
        return alarms, None


def address_of(alarm: Alarm) -> Address:
    """The series or the group that raised it."""
    return GroupAddress(alarm.group) if alarm.group else Address(alarm.series)


def encode_alarm(alarm: Alarm) -> bytes:
    return encode(alarm)


def decode_alarm(record: bytes) -> Alarm:
    return Alarm.model_validate_json(unversioned(record, "an alarm"))


def alarm_writes(address: Address, alarm: Alarm, record: bytes, now: int) -> list[Command]:
    shard, entry = address.shard, _entry(alarm)
    writes: list[Command] = [
        ("HSET", address.alarms, alarm.id, record),
        ("HSET", shard.alarm_entries, alarm.id, entry),
    ]
    if alarm.state == "firing":
        return [
            *writes,
            ("ZADD", shard.firing, 0, entry),
            ("ZREM", shard.resolved, entry),
            ("ZREM", shard.expiry, entry),
        ]
    return [
        *writes,
        ("ZREM", shard.firing, entry),
        ("ZADD", shard.resolved, 0, entry),
        ("ZADD", shard.expiry, "NX", now / 1e9, entry),
    ]


def alarm_removals(address: Address, alarm: Alarm) -> list[Command]:
    shard, entry = address.shard, _entry(alarm)
    indexes = (shard.firing, shard.resolved, shard.expiry)
    return [("HDEL", shard.alarm_entries, alarm.id), *(("ZREM", key, entry) for key in indexes)]


def _entry(alarm: Alarm) -> bytes:
    rest = f"{alarm.id}{_GROUP if alarm.group else ''}{alarm.series}"
    return sortable_time(parse_timestamp(alarm.raised_at)) + rest.encode()


def _name(entry: bytes) -> str:
    return entry[_NAME].decode().removeprefix(_GROUP)


def _address(entry: bytes) -> Address:
    return (GroupAddress if entry[_NAME].startswith(_GROUP.encode()) else Address)(_name(entry))


def _expiry(entry: bytes) -> Command:
    address = _address(entry)
    shard = address.shard
    keys = (shard.expiry, shard.resolved, shard.alarm_entries, address.alarms)
    return _EXPIRE.command(keys, (entry, entry[_ID]))
