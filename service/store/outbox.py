"""What one receiver is owed, and the lease that lets one process at a time send it."""

import logging
import secrets
from collections.abc import AsyncIterator, Iterable, Iterator, Mapping
from typing import Any, Literal, NamedTuple, TypeAlias

from detectors import NewerSnapshotError, SnapshotError
from service.alarms.models import Alarm, AlarmKind, AlarmState, Frozen, Quiet, Severity
from service.records import decode, encode
from service.store.database import Database, Script
from service.store.encoding import NewerFormatError
from service.store.keys import shared

log = logging.getLogger(__name__)

Outcome: TypeAlias = Literal["told", "held", "quiet"]

LEASE_SECONDS = 6
# After this the outbox of a receiver that is no longer configured goes away by itself.
UNUSED_SECONDS = 30 * 86400
_WRITE_BYTES = 512 * 1024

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

RELEASE = Script("""#!lua flags=allow-oom
if redis.call('GET', KEYS[1]) == ARGV[1] then redis.call('DEL', KEYS[1]) end
""")


class Entry(Frozen):
    """An alarm as it last stood, and when and how the receiver was told that it is firing.

    told_severity: None if it is untold, or was told by a release that had no severity.
    is_passed: the budget lets it be told.
    held_score: its score when the budget last held it back.
    """

    alarm: Alarm
    told_at: int | None = None
    told_severity: Severity | None = None
    is_passed: bool = False
    held_score: float | None = None


class Claim(Frozen):
    """An incident or lone alarm that the budget has judged."""

    at: int
    score: float
    is_told: bool


class Credit(Frozen):
    """How many warnings could be told `at` a time, by a budget that has been judging `since`."""

    since: int
    at: int
    left: float


class DigestRow(Frozen):
    """A count of one series' alarms in a digest's period `since`, with the strongest's fields."""

    series: str
    kind: AlarmKind
    state: AlarmState
    outcome: Outcome
    count: int
    since: int
    id: str
    severity: Severity
    score: float
    reason: str
    raised_at: str
    group: str | None
    quiet: Quiet | None


class Tally(Frozen):
    """Alarms that a receiver hears of only as a count, and when the first and last were raised.

    series: set for critical alarms, which are counted by name.
    """

    series: str = ""
    count: int
    since: int
    until: int


class Message(Frozen):
    """A notification, stored before it is sent so that each attempt has the same id and body.

    type: the receiver's, when the body was made.
    tallies, rows: what is owed in its place if it is given up.
    """

    id: str
    created: int
    body: str
    type: str | None = None
    tallies: tuple[Tally, ...] = ()
    rows: tuple[DigestRow, ...] = ()


class Position(Frozen):
    """The last event of the log that was taken in, and when the next digest's period began."""

    cursor: str
    digest_since: int | None = None
    credit: Credit | None = None


class Contents(NamedTuple):
    """`position` is None until one is stored."""

    position: Position | None
    entries: dict[str, Entry]
    messages: list[Message]
    tallies: list[Tally]
    rows: dict[str, DigestRow]
    claims: dict[str, Claim]


# By how a field's name begins.
_RECORDS: dict[str, type[Frozen]] = {
    "position": Position,
    "entry": Entry,
    "message": Message,
    "tally": Tally,
    "row": DigestRow,
    "claim": Claim,
}


class LeaseLostError(Exception):
    """Another process may have changed the outbox, so it must be loaded afresh."""


def start_key(receiver: str) -> bytes:
    """Holds the log's last cursor from before the receiver was owed anything."""
    return shared(f"outbox-start:{receiver}")


class Outbox:
    """Every write checks the lease, so a process that stalled cannot undo its successor's work."""

    def __init__(self, database: Database, receiver: str) -> None:
        self._database = database
        self._keys = [shared(f"outbox-lease:{receiver}"), shared(f"outbox:{receiver}")]
        self._start_key = start_key(receiver)
        self._holder = secrets.token_hex(8)

    async def acquire(self) -> bool:
        return await self._write((), may_take=True)

    async def release(self) -> None:
        await self._database.call("outbox", *RELEASE.command(self._keys[:1], [self._holder]))

    async def load(self) -> Contents:
        found: dict[str, dict[str, Any]] = {kind: {} for kind in _RECORDS}
        async for field, encoded in self._fields():
            kind, _, key = field.decode().partition(":")
            try:
                found[kind][key] = decode(_RECORDS.get(kind, Position), encoded)
            except NewerSnapshotError:
                raise NewerFormatError("An outbox") from None
            except SnapshotError as error:
                log.error("Ignoring part of an outbox: %s", error)
        return Contents(
            position=found["position"].get(""),
            entries=found["entry"],
            messages=sorted(found["message"].values(), key=lambda each: each.created),
            tallies=[*found["tally"].values()],
            rows=found["row"],
            claims=found["claim"],
        )

    async def start(self) -> str | None:
        """The cursor that the relay noted for this receiver, if it has noted one."""
        noted = await self._database.call("outbox", "GET", self._start_key)
        return noted.decode() if noted else None

    async def save(
        self,
        *,
        queued: Iterable[Message] = (),
        tallies: Mapping[str, Tally | None] | None = None,
        rows: Mapping[str, DigestRow | None] | None = None,
        claims: Mapping[str, Claim | None] | None = None,
        done: Iterable[Message] = (),
        entries: Mapping[str, Entry | None] | None = None,
        position: Position | None = None,
    ) -> None:
        """Store the changes and renew the lease. A record of None is deleted.

        A very large change takes several writes, in the order of the arguments, so a crash
        between them can repeat a notification but not lose one.
        """
        records: list[tuple[str, Frozen | None]] = [
            *((f"message:{message.id}", message) for message in queued),
            *((f"tally:{series}", tally) for series, tally in (tallies or {}).items()),
            *((f"row:{key}", row) for key, row in (rows or {}).items()),
            *((f"claim:{id_}", claim) for id_, claim in (claims or {}).items()),
            *((f"message:{message.id}", None) for message in done),
            *((f"entry:{id_}", entry) for id_, entry in (entries or {}).items()),
            *([("position", position)] if position else []),
        ]
        for changes in _in_writes(records):
            if not await self._write(changes, may_take=False):
                raise LeaseLostError("its lease ran out")

    async def _write(self, changes: Iterable[str | bytes], *, may_take: bool) -> bool:
        args = (self._holder, LEASE_SECONDS, UNUSED_SECONDS, int(may_take), *changes)
        return bool(await self._database.call("outbox", *_WRITE.command(self._keys, args)))

    async def _fields(self) -> AsyncIterator[tuple[bytes, bytes]]:
        place = None
        while place != b"0":
            command = ("HSCAN", self._keys[1], place or 0, "COUNT", 256)
            place, flat = await self._database.call("outbox", *command)
            for pair in zip(flat[::2], flat[1::2], strict=True):
                yield pair


def _in_writes(records: Iterable[tuple[str, Frozen | None]]) -> Iterator[list[str | bytes]]:
    """Fields and values in runs that hold up neither Redis nor the event loop. At least one."""
    changes: list[str | bytes] = []
    size = 0
    for field, record in records:
        if size > _WRITE_BYTES:
            yield changes
            changes, size = [], 0
        encoded = encode(record) if record else b""
        changes += field, encoded
        size += len(field) + len(encoded)
    yield changes
