"""Incidents, the alarms in them, and what people have said of either. Records are opaque here.

One process at a time holds the lease and writes, each write with its place in the alarm log.
"""

import secrets
from collections.abc import AsyncIterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Literal, NamedTuple, TypeAlias, get_args

from service.errors import TooLargeError
from service.store.database import Database, Script
from service.store.keys import shared
from service.store.links import Argument, Command
from service.store.scan import scan_by_time

# These hashes are what a backup holds. Incidents and their order are made from the members.
Table: TypeAlias = Literal["incident-members", "alarm-onsets", "acknowledgements", "notes"]
TABLES: tuple[Table, ...] = get_args(Table)

LEASE_SECONDS = 5
MAX_NOTES = 100

_LEASE = shared("incident-lease")
_CURSOR = shared("incident-cursor")
_INCIDENTS = shared("incidents")
_BY_STATE = {state: shared(f"incidents-{state}") for state in ("firing", "resolved")}
_FIELDS_A_STEP = 1000

# ARGV: the holder, the lease's seconds.
_ACQUIRE = Script("""#!lua flags=allow-oom
local holder = redis.call('GET', KEYS[1])
if holder and holder ~= ARGV[1] then return false end
redis.call('SET', KEYS[1], ARGV[1], 'EX', ARGV[2])
return redis.call('GET', KEYS[2]) or ''
""")

# KEYS: the lease, the cursor, then each command's key. ARGV: the holder, the lease's seconds, the
# cursor that it last wrote, the new one, then commands: each a count, a verb and its arguments.
# A lease that has only run out is taken again; a cursor that is not its own means lost writes.
_WRITE = Script("""#!lua flags=allow-oom
local cursor = redis.call('GET', KEYS[2]) or ''
if (redis.call('GET', KEYS[1]) or ARGV[1]) ~= ARGV[1] then return 0 end
if cursor ~= ARGV[3] and cursor ~= ARGV[4] then return 0 end
redis.call('SET', KEYS[1], ARGV[1], 'EX', ARGV[2])
if cursor ~= ARGV[4] then redis.call('SET', KEYS[2], ARGV[4]) end
local at = 5
for key = 3, #KEYS do
  redis.call(ARGV[at + 1], KEYS[key], unpack(ARGV, at + 2, at + ARGV[at]))
  at = at + ARGV[at] + 1
end
return 1
""")

_RELEASE = Script("""#!lua flags=allow-oom
if redis.call('GET', KEYS[1]) == ARGV[1] then redis.call('DEL', KEYS[1]) end
""")

# ARGV: the subject, a note, the most there may be, and first notes to drop. Notes are lines.
_ADD_NOTE = Script("""#!lua
local notes = redis.call('HGET', KEYS[1], ARGV[1]) or ''
if string.sub(notes, 1, #ARGV[4]) == ARGV[4] then notes = string.sub(notes, #ARGV[4] + 1) end
if string.find(notes, ARGV[2], 1, true) then return 1 end
if select(2, string.gsub(notes, '\\n', '')) >= tonumber(ARGV[3]) then return 0 end
redis.call('HSET', KEYS[1], ARGV[1], notes .. ARGV[2] .. '\\n')
return 1
""")


class Listing(NamedTuple):
    """Where an incident is listed: its state, and an entry that sorts by its start."""

    state: str
    entry: bytes


@dataclass(slots=True)
class IncidentWrites:
    """What one step of the lease's holder changes. None removes a record."""

    commands: list[Command] = field(default_factory=list)

    def put(self, table: Table, name: str, record: bytes | None) -> None:
        self._put(shared(table), name, record)

    def put_incident(self, id_: str, record: bytes, listing: Listing) -> None:
        self._put(_INCIDENTS, id_, record)
        self.commands.append(("ZADD", _BY_STATE[listing.state], 0, listing.entry))

    def unlist(self, listing: Listing) -> None:
        self.commands.append(("ZREM", _BY_STATE[listing.state], listing.entry))

    def remove_incident(self, id_: str) -> None:
        self._put(_INCIDENTS, id_, None)
        self.commands.append(("UNLINK", _alarms_of(id_)))

    def add_alarm(self, incident: str, entry: bytes) -> None:
        self.commands.append(("ZADD", _alarms_of(incident), 0, entry))

    def remove_alarm(self, incident: str, entry: bytes) -> None:
        self.commands.append(("ZREM", _alarms_of(incident), entry))

    def _put(self, key: bytes, name: str, record: bytes | None) -> None:
        self.commands.append(("HDEL", key, name) if record is None else ("HSET", key, name, record))


class IncidentLease:
    """One process's turn at writing. Its stored cursor ends in a token that no other write has."""

    def __init__(self, database: Database) -> None:
        self._database = database
        self._holder = secrets.token_hex(8)
        self._stored = ""

    async def acquire(self) -> str | None:
        """The stored cursor, which is empty if there is none; None while another has the lease."""
        if (stored := await self.renew()) is None:
            return None
        self._stored = stored.decode()
        return _cursor_in(stored)

    async def renew(self) -> bytes | None:
        command = _ACQUIRE.command([_LEASE, _CURSOR], [self._holder, LEASE_SECONDS])
        stored: bytes | None = await self._database.call("incidents", *command)
        return stored

    async def write(self, cursor: str, writes: IncidentWrites) -> bool:
        """All of the writes, or with False none: what this process holds is then out of date."""
        is_idle = not writes.commands and cursor == _cursor_in(self._stored.encode())
        stored = self._stored if is_idle else f"{cursor} {secrets.token_hex(8)}"
        keys = [_LEASE, _CURSOR]
        args: list[Argument] = [self._holder, LEASE_SECONDS, self._stored, stored]
        for verb, key, *rest in writes.commands:
            assert isinstance(key, bytes)
            keys.append(key)
            args += (len(rest) + 1, verb, *rest)
        if is_written := await self._database.call("incidents", *_WRITE.command(keys, args)):
            self._stored = stored
        return bool(is_written)

    async def release(self) -> None:
        await self._database.call("incidents", *_RELEASE.command([_LEASE], [self._holder]))


class IncidentStore:
    def __init__(self, database: Database) -> None:
        self._database = database

    async def cursor(self) -> str:
        """The last event of the alarm log that incidents reflect, or nothing."""
        return _cursor_in(await self._database.call("incidents", "GET", _CURSOR) or b"")

    async def read(self, table: Table, names: Sequence[str]) -> list[bytes | None]:
        return await self._read(shared(table), names)

    async def incidents(self, ids: Sequence[str]) -> list[bytes | None]:
        return await self._read(_INCIDENTS, ids)

    def scan(self, table: Table) -> AsyncIterator[dict[str, bytes]]:
        """Every record, a run at a time. One may come twice."""
        return self._scan(shared(table))

    def listed(
        self, state: str | None, since: int | None, until: int | None, after: bytes | None
    ) -> AsyncIterator[list[bytes]]:
        """Runs of entries, the latest start first."""
        keys = [_BY_STATE[state]] if state else list(_BY_STATE.values())
        return scan_by_time(self._database, keys, since, until, after)

    async def listings(self) -> list[Listing]:
        return [
            Listing(state, entry)
            for state in _BY_STATE
            async for run in self.listed(state, None, None, None)
            for entry in run
        ]

    async def alarm_entries(self, id_: str, after: bytes | None, limit: int) -> list[bytes]:
        """In order of onset. A `limit` of -1 is none."""
        span = (b"-" if after is None else b"(" + after, "+", "BYLEX", "LIMIT", 0, limit)
        return list(await self._database.call("incidents", "ZRANGE", _alarms_of(id_), *span))

    async def put(self, table: Table, name: str, record: bytes) -> None:
        await self._database.call("triage", "HSET", shared(table), name, record, durable=True)

    async def remove(self, table: Table, names: Sequence[str]) -> None:
        if names:
            await self._database.call("triage", "HDEL", shared(table), *names, durable=True)

    async def add_note(self, subject: str, note: bytes, outdated: bytes = b"") -> None:
        command = _ADD_NOTE.command([shared("notes")], [subject, note, MAX_NOTES, outdated])
        if not await self._database.call("triage", *command, durable=True):
            raise TooLargeError(f"it has {MAX_NOTES} notes already, which is the most there may be")

    async def restore(self, table: Table, records: Mapping[str, bytes]) -> None:
        """What people have said since stays. Incidents are made afresh from the members."""
        verb = "HSET" if table == "incident-members" else "HSETNX"
        commands: list[Command] = [(verb, shared(table), *pair) for pair in records.items()]
        # No cursor, and a token that makes the lease's holder read everything again.
        commands.append(("SET", _CURSOR, f" {secrets.token_hex(8)}"))
        await self._database.call_many("restore", commands, durable=True)

    async def _read(self, key: bytes, names: Sequence[str]) -> list[bytes | None]:
        starts = range(0, len(names), _FIELDS_A_STEP)
        commands: list[Command] = [
            ("HMGET", key, *names[at : at + _FIELDS_A_STEP]) for at in starts
        ]
        replies = await self._database.call_many("incidents", commands)
        return [record for reply in replies for record in reply]

    async def _scan(self, key: bytes) -> AsyncIterator[dict[str, bytes]]:
        cursor = b"0"
        while True:
            step = ("HSCAN", key, cursor, "COUNT", _FIELDS_A_STEP)
            cursor, flat = await self._database.call("incidents", *step)
            yield dict(zip(map(bytes.decode, flat[::2]), flat[1::2], strict=True))
            if cursor == b"0":
                return


def _alarms_of(incident: str) -> bytes:
    return shared(f"incident-alarms:{incident}")


def _cursor_in(stored: bytes) -> str:
    return stored.decode().partition(" ")[0]
