"""What one receiver is owed, and the lease that lets one process at a time send it."""

import logging
import secrets
from collections.abc import Iterable, Mapping
from typing import NamedTuple

from detectors._base import NewerSnapshotError, SnapshotError
from service.alarms.encoding import decode, encode
from service.alarms.models import Alarm, Frozen
from service.store.database import Database, Script
from service.store.encoding import NewerFormatError
from service.store.keys import shared

log = logging.getLogger(__name__)

LEASE_SECONDS = 6
# After this the outbox of a receiver that is no longer configured goes away by itself.
_UNUSED_SECONDS = 30 * 86400

# KEYS: lease, outbox. ARGV: holder, lease seconds, outbox seconds, whether to take a free lease,
# then fields and their values, an empty value deleting its field.
_WRITE = Script("""#!lua flags=allow-oom
local holder = redis.call('GET', KEYS[1])
if holder ~= ARGV[1] and (holder or ARGV[4] ~= '1') then return 0 end
redis.call('SET', KEYS[1], ARGV[1], 'EX', ARGV[2])
for at = 5, #ARGV, 2 do
  if ARGV[at + 1] == '' then
    redis.call('HDEL', KEYS[2], ARGV[at])
  else
    redis.call('HSET', KEYS[2], ARGV[at], ARGV[at + 1])
  end
end
redis.call('EXPIRE', KEYS[2], ARGV[3])
return 1
""")

_RELEASE = Script("""#!lua flags=allow-oom
if redis.call('GET', KEYS[1]) == ARGV[1] then redis.call('DEL', KEYS[1]) end
""")


class Entry(Frozen):
    """An alarm as it last stood, and when the receiver was told that it is firing."""

    alarm: Alarm
    told_at: int | None = None


class Message(Frozen):
    """A notification, stored before it is sent so that each attempt has the same id and body."""

    id: str
    created: int
    body: str


class Contents(NamedTuple):
    """`cursor` is the last event of the log taken in, and None for a new receiver."""

    cursor: str | None
    entries: dict[str, Entry]
    messages: list[Message]


class _Position(Frozen):
    cursor: str


class LeaseLostError(Exception):
    """Another process may have changed the outbox, so it must be loaded afresh."""


class Outbox:
    """Every write checks the lease, so a process that stalled cannot undo its successor's work."""

    def __init__(self, database: Database, receiver: str) -> None:
        self._database = database
        self._keys = [shared(f"outbox-lease:{receiver}"), shared(f"outbox:{receiver}")]
        self._holder = secrets.token_hex(8)

    async def acquire(self) -> bool:
        return await self._write({}, may_take=True)

    async def release(self) -> None:
        await self._database.call("outbox", *_RELEASE.command(self._keys[:1], [self._holder]))

    async def load(self) -> Contents:
        flat = await self._database.call("outbox", "HGETALL", self._keys[1])
        cursor, entries, messages = None, {}, []
        for field, encoded in zip(flat[::2], flat[1::2], strict=True):
            try:
                if field.startswith(b"entry:"):
                    entry = decode(Entry, encoded)
                    entries[entry.alarm.id] = entry
                elif field.startswith(b"message:"):
                    messages.append(decode(Message, encoded))
                else:
                    cursor = decode(_Position, encoded).cursor
            except NewerSnapshotError:
                raise NewerFormatError("An outbox") from None
            except SnapshotError as error:
                log.error("Ignoring part of an outbox: %s", error)
        return Contents(cursor, entries, sorted(messages, key=lambda message: message.created))

    async def save(
        self,
        *,
        cursor: str | None = None,
        entries: Mapping[str, Entry | None] | None = None,
        queued: Iterable[Message] = (),
        done: Iterable[Message] = (),
    ) -> None:
        """Store all of it at once and renew the lease. An entry of None is deleted."""
        fields = {f"entry:{id_}": encode(e) if e else b"" for id_, e in (entries or {}).items()}
        fields |= {f"message:{message.id}": encode(message) for message in queued}
        fields |= {f"message:{message.id}": b"" for message in done}
        if cursor is not None:
            fields["position"] = encode(_Position(cursor=cursor))
        if not await self._write(fields, may_take=False):
            raise LeaseLostError("its lease ran out")

    async def _write(self, fields: Mapping[str, bytes], *, may_take: bool) -> bool:
        changes = [part for pair in fields.items() for part in pair]
        args = [self._holder, LEASE_SECONDS, _UNUSED_SECONDS, int(may_take), *changes]
        return bool(await self._database.call("outbox", *_WRITE.command(self._keys, args)))
