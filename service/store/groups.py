"""What groups need of the store, beyond being kept like series under keys of their own."""

from collections.abc import AsyncIterator, Callable, Sequence
from typing import NamedTuple

import numpy as np

from detectors._base import Integers
from service.alarms.models import Alarm, Quiet
from service.store.database import Database, Script
from service.store.encoding import (
    CHUNK_ROWS,
    ROW,
    Head,
    Rows,
    readable_head,
    recent_rows,
    whole_rows,
)
from service.store.keys import GROUP_SHARDS, Address, GroupAddress
from service.store.ring import open_chunks
from service.store.scan import scan_sorted

# Points that a member keeps beyond its history while a group has yet to take them.
MOST_UNREAD = 262_144

# ARGV: the name, the first index wanted, the most chunks, and the size of a row in the tail, or 0
# for all of it. A head has `sealed` at byte 32.
_ROWS_FROM = Script("""#!lua flags=no-writes
local head = redis.call('HGET', KEYS[1], ARGV[1])
if not head or #head < 39 then return false end
local skipped, chunks = ARGV[2] - struct.unpack('<i8', head, 32), {}
if skipped < 0 then
  chunks = redis.call('ZRANGE', KEYS[2], '(' .. ARGV[2], '+inf', 'BYSCORE', 'LIMIT', 0, ARGV[3])
end
if #chunks == tonumber(ARGV[3]) then return {head, chunks} end
return {head, chunks, redis.call('GETRANGE', KEYS[3], math.max(skipped, 0) * ARGV[4], -1)}
""")


class Membership(NamedTuple):
    """One series in one group.

    next_index: the first of its points that the group has not taken.
    quiet_from: the index from which its own anomaly alarms are quiet, if they are.
    """

    group: str
    next_index: int
    quiet_from: int | None


class Memberships:
    """What a commit must know of groups. It is held in memory, so ingest never waits for it."""

    def __init__(self) -> None:
        self.of: Callable[[str, Head], Sequence[Membership]] = lambda name, head: ()

    def oldest_kept(self, address: Address, head: Head) -> int:
        """The index before which a series' points may go."""
        oldest = head.count - head.history
        if oldest <= 0 or address.is_group:
            return oldest
        unread = (each.next_index for each in self.of(address.name, head))
        return max(min((oldest, *unread)), oldest - MOST_UNREAD)

    def quieten(self, alarm: Alarm, head: Head | None) -> Alarm:
        """A group never sees late points, so it cannot speak for their alarms."""
        if alarm.kind != "anomaly" or alarm.group or alarm.late or alarm.quiet or head is None:
            return alarm
        for group, _, quiet_from in self.of(alarm.series, head):
            if quiet_from is not None and alarm.raised_index >= quiet_from:
                reason = f"The group {group} raises the alarms for its members."
                if alarm.feedback != "real":
                    return alarm.with_quiet(Quiet(cause="group", id=group, reason=reason))
        return alarm


class StoredRows(NamedTuple):
    """Undecoded. `tail` is empty if there are more chunks than were asked for."""

    head: Head
    chunks: list[bytes]
    tail: bytes


class Unread(NamedTuple):
    """A member as a group last saw it, and the first of its points that the group has not taken."""

    address: Address
    head: Head | None
    recent: bytes
    first: int


class MemberPoints(NamedTuple):
    """Several series' points, one series after another, less any that are damaged.

    members: the place in `heads` of each point's series.
    """

    heads: list[Head | None]
    members: Integers
    indexes: Integers
    rows: Rows

    @classmethod
    def of(cls, wanted: Sequence[Unread], found: Sequence[StoredRows | None]) -> "MemberPoints":
        runs: list[tuple[int, int, int]] = []
        parts: list[bytes] = []
        for member, (unread, stored) in enumerate(zip(wanted, found, strict=True)):
            if stored is None:
                continue
            for chunk in open_chunks(unread.address.name, stored.chunks):
                start = max(chunk.first, unread.first)
                runs.append((member, start, chunk.end - start))
                parts.append(chunk.rows()[start - chunk.first :].tobytes())
            start = max(unread.first, stored.head.sealed)
            if len(stored.tail) == (stored.head.count - start) * ROW.itemsize:
                runs.append((member, start, stored.head.count - start))
                parts.append(stored.tail)
        members, starts, sizes = np.array(runs, np.int64).reshape(-1, 3).T
        indexes = (starts + sizes - sizes.cumsum()).repeat(sizes) + np.arange(sizes.sum())
        heads = [stored.head if stored else None for stored in found]
        return cls(heads, members.repeat(sizes), indexes, whole_rows(b"".join(parts)))


class GroupStore:
    def __init__(self, database: Database) -> None:
        self._database = database

    async def records(self) -> dict[str, bytes]:
        """Every group's encoded record, by name."""
        commands = [("HGETALL", shard.configs) for shard in GROUP_SHARDS]
        replies = await self._database.call_many("groups", commands)
        return _as_dict([part for reply in replies for part in reply])

    async def names(self, after: bytes | None) -> AsyncIterator[list[str]]:
        """Runs of them, in the order of their UTF-8 bytes."""
        async for run in scan_sorted(
            self._database, [shard.names for shard in GROUP_SHARDS], after
        ):
            yield [name.decode() for name in run]

    async def member_rows(self, wanted: Sequence[Unread], most: int) -> list[StoredRows | None]:
        """About `most` points of each. Only those that their heads do not hold are asked for."""
        found = [*map(_from_head, wanted)]
        rest = [at for at, each in enumerate(wanted) if each.head and not found[at]]
        asked = [(wanted[at].address, wanted[at].first) for at in rest]
        read = await self._rows(asked, most // CHUNK_ROWS, ROW.itemsize)
        for at, stored in zip(rest, read, strict=True):
            # History may have renumbered the member since its head was read.
            head = wanted[at].head
            found[at] = stored if stored and head and stored.head.created == head.created else None
        return found

    async def own_rows(self, address: GroupAddress) -> StoredRows | None:
        return (await self._rows([(address, 0)], 2**31 - 1, 0))[0]

    async def _rows(
        self, wanted: Sequence[tuple[Address, int]], chunks: int, row_size: int
    ) -> list[StoredRows | None]:
        commands = [
            _ROWS_FROM.command(
                (at.shard.heads, at.chunks, at.tail), (at.field, first, chunks, row_size)
            )
            for at, first in wanted
        ]
        replies = await self._database.call_many("groups", commands)
        return [
            _stored_rows(first, *reply) if reply else None
            for (_, first), reply in zip(wanted, replies, strict=True)
        ]


def _from_head(unread: Unread) -> StoredRows | None:
    _, head, recent, first = unread
    if head is None or (size := (head.count - first) * ROW.itemsize) > len(recent):
        return None
    return StoredRows(head, [], recent[len(recent) - size :])


def _stored_rows(
    first: int, encoded: bytes, chunks: list[bytes], tail: bytes | None = None
) -> StoredRows | None:
    head, recent = readable_head(encoded), recent_rows(encoded)
    if head is None:
        return None
    skipped = max(0, len(recent) - (head.count - first) * ROW.itemsize)
    return StoredRows(head, chunks, b"" if tail is None else tail + recent[skipped:])


def _as_dict(flat: list[bytes]) -> dict[str, bytes]:
    return dict(zip(map(bytes.decode, flat[::2]), flat[1::2], strict=True))
