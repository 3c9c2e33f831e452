"""Alarm records: each series' own, and sorted entries that lead to them.

An entry is the time an alarm was raised (16 hex digits), its id (24) and its series' name.
A group's name has a zero byte before it, which no series' name can have.
"""

import re
import time
from collections.abc import Sequence

from service.alarms.models import Alarm, AlarmState
from service.errors import NotFoundError
from service.formats.globs import matches
from service.formats.timestamps import parse_timestamp
from service.records import encode
from service.store.database import Database, Script
from service.store.encoding import unversioned
from service.store.keys import SHARD_COUNT, SHARDS, Address, GroupAddress, shard_of
from service.store.links import Command
from service.store.scan import bad_cursor, from_cursor, scan_sorted, to_cursor
from service.store.settings import StoreSettings
from service.store.silences import SilenceStore

_ENTRY = re.compile(rb"[0-9a-f]{40}.+", re.DOTALL)
_ID = slice(16, 40)
_NAME = slice(40, None)
_GROUP = "\0"
_EXPIRED_A_STEP = 16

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
        alarms = []
        if re.fullmatch("[0-9a-f]{24}", alarm_id):
            entries = shard_of(int(alarm_id[:8], 16)).alarm_entries
            if entry := await self._database.call("alarms", "HGET", entries, alarm_id):
                alarms = await self._read([entry])
        if not alarms:
            raise NotFoundError("There is no alarm with this id; it may have expired.")
        return (await self._as_of_now(alarms))[0]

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
        cursor: str | None = None,
        limit: int = 100,
    ) -> tuple[list[Alarm], str | None]:
        """One page, the last raised first, and the cursor of the next."""
        shards = SHARDS if "*" in glob or "?" in glob else [Address(glob).shard]
        keys = [shard.firing for shard in shards if state != "resolved"]
        keys += [shard.resolved for shard in shards if state != "firing"]
        after = from_cursor(cursor) if cursor else None
        if after is not None and not _ENTRY.fullmatch(after):
            raise bad_cursor()
        entries = []
        async for run in scan_sorted(self._database, keys, after, reverse=True):
            entries += [entry for entry in run if matches(glob, _name(entry))]
            if len(entries) > limit:
                break
        alarms = [
            alarm for alarm in await self._read(entries[:limit]) if state in (None, alarm.state)
        ]
        following = to_cursor(entries[limit - 1]) if len(entries) > limit else None
        return await self._as_of_now(alarms), following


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
    raised = parse_timestamp(alarm.raised_at) + 2**63
    return f"{raised:016x}{alarm.id}{_GROUP if alarm.group else ''}{alarm.series}".encode()


def _name(entry: bytes) -> str:
    return entry[_NAME].decode().removeprefix(_GROUP)


def _address(entry: bytes) -> Address:
    return (GroupAddress if entry[_NAME].startswith(_GROUP.encode()) else Address)(_name(entry))


def _expiry(entry: bytes) -> Command:
    address = _address(entry)
    shard = address.shard
    keys = (shard.expiry, shard.resolved, shard.alarm_entries, address.alarms)
    return _EXPIRE.command(keys, (entry, entry[_ID]))
