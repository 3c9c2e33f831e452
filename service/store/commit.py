"""The one way a series is written: all of a change or none, and only over the version it read."""

import secrets
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from service import metrics
from service.alarms.models import Alarm, AlarmEvent
from service.store.alarms import alarm_removals, alarm_writes, encode_alarm
from service.store.appends import RECENT_BYTES, Appends
from service.store.database import Database
from service.store.encoding import Chunk, Head, Rows, indexed_by, recent_rows, whole_rows
from service.store.groups import Memberships
from service.store.keys import SHARDS, Address
from service.store.links import Command
from service.store.receipts import Receipt, Receipts, Slice
from service.store.relay import Relay, event_write
from service.store.series import SeriesStore
from service.store.silences import SilenceStore
from service.store.summary import BUCKET, HOUR, HourlySummary, buckets_of
from service.store.writes import VersionedWrites

# Adding to a summary needs no read. Merging what was added does, so it is done now and then.
_MERGE_POINTS = 4096
_MERGE_TIME = 48 * HOUR
# History may come in many requests, each of which needs the points of those before.
_OLDER_CHUNKS_SECONDS = 3600


class Checkpoint(NamedTuple):
    """A snapshot, and the chunks that take the place of the tail it has seen."""

    snapshot: bytes
    chunks: Sequence[Chunk]


@dataclass(slots=True)
class Extras:
    """The rarer parts of a change. None leaves a part as it is.

    erase: remove everything stored first; these are the series' alarms.
    older_chunks: the checkpoint's chunks replace all others, and these are held for a while.
    late: rows to add to the late points, or with `replace_late` to take their place.
    summary: a whole encoded summary, or else `buckets` to add; with `merge_summary` the commit
        makes the one from the other.
    alarms: records to store without an event.
    """

    erase: Sequence[Alarm] | None = None
    checkpoint: Checkpoint | None = None
    older_chunks: Sequence[Chunk] = ()
    config: bytes | None = None
    alarm_state: bytes | None = None
    late: bytes = b""
    replace_late: bool = False
    events: list[AlarmEvent] = field(default_factory=list)
    alarms: Sequence[Alarm] = ()
    receipt: tuple[Slice, Receipt] | None = None
    summary: bytes | None = None
    buckets: bytes = b""
    merge_summary: bool = False

    def summarise(self, points: Rows, after: int, merge_every: int = _MERGE_POINTS) -> None:
        """Add to the summary points that are sealed or late, and follow `after` of their like."""
        if not points.size:
            return
        self.buckets += buckets_of(points).tobytes()
        times = points["time"]
        self.merge_summary |= (
            not after
            or after % merge_every + points.size >= merge_every
            or int(times.min()) // _MERGE_TIME != int(times.max()) // _MERGE_TIME
        )


@dataclass(slots=True)
class Change:
    """`stored` is the encoded head that was read. The commit sets `written` and `applied`.

    head: None, with `erase`, deletes the series.
    rows: to add to the tail.
    """

    address: Address
    stored: bytes
    head: Head | None
    rows: bytes = b""
    extras: Extras | None = None
    written: bytes = b""
    applied: bool = False

    def more(self) -> Extras:
        if self.extras is None:
            self.extras = Extras()
        return self.extras


class Committer:
    def __init__(
        self,
        database: Database,
        silences: SilenceStore,
        receipts: Receipts,
        relay: Relay,
        memberships: Memberships,
    ) -> None:
        self._database = database
        self._series = SeriesStore(database)
        self._silences = silences
        self._receipts = receipts
        self._relay = relay
        self._memberships = memberships
        self._idle_writers: list[str] = []

    async def commit(
        self, changes: Sequence[Change], now: int, appends: Appends | None = None
    ) -> None:
        """Write to distinct series. After an error any of the changes may have been applied."""
        with_extras = [change for change in changes if change.extras]
        await self._merge_summaries(with_extras)
        eventful = [change for change in with_extras if change.more().events]
        if eventful:
            await self._mark_silenced(eventful, now)
        writes = VersionedWrites()
        for change in changes:
            self._add(change, writes, now)
        if appends:
            writes.append(appends)
        writer = self._idle_writers.pop() if self._idle_writers else secrets.token_hex(8)
        relaying = self._relay.after_commit({SHARDS[at.address.shard.number] for at in eventful})
        refused = await writes.send(self._database, writer, relaying)
        self._idle_writers.append(writer)
        for change in changes:
            change.applied = change.address not in refused
        if appends:
            appends.refused = refused
        if refused:
            metrics.COMMIT_CONFLICTS.inc(len(refused))
        self._announce([change for change in eventful if change.applied])

    def _add(self, change: Change, writes: VersionedWrites, now: int) -> None:
        address, head, extras, rows = change.address, change.head, change.extras, change.rows
        further = self._writes(change, extras, now) if extras else []
        if head is not None:
            if extras is None or (extras.checkpoint is None and extras.erase is None):
                rows = recent_rows(change.stored) + rows
            is_held = len(rows) < RECENT_BYTES and not address.is_group
            recent, rows = (rows, b"") if is_held else (b"", rows)
            change.written = head.encode(writes.version, recent)
            _update_indexes(change, head, further)
        writes.add(address, change.stored, change.written, rows, further)

    def _writes(self, change: Change, extras: Extras, now: int) -> list[Command]:
        address, head = change.address, change.head
        writes = [] if extras.erase is None else _removals(address, extras.erase)
        if extras.config is not None:
            writes.append(("HSET", address.shard.configs, address.field, extras.config))
            writes.append(("ZADD", address.shard.names, 0, address.field))
        if extras.older_chunks:
            writes += [("DEL", address.chunks), ("DEL", address.older_chunks)]
            writes += _chunk_writes(address.older_chunks, extras.older_chunks)
            writes.append(("EXPIRE", address.older_chunks, _OLDER_CHUNKS_SECONDS))
        if extras.checkpoint is not None and head is not None:
            oldest = self._memberships.oldest_kept(address, head)
            writes += _checkpoint_writes(address, oldest, extras.checkpoint)
        if extras.alarm_state is not None and head is not None:
            writes.append(_replacement(address.alarm_state, extras.alarm_state))
        if extras.replace_late:
            writes.append(_replacement(address.late, extras.late))
        elif extras.late:
            writes.append(("APPEND", address.late, extras.late))
        if extras.summary is not None:
            writes.append(_replacement(address.summary, extras.summary))
        elif extras.buckets:
            writes.append(("EXTEND", address.summary, extras.buckets))
        for alarm in extras.alarms:
            writes += alarm_writes(address, alarm, encode_alarm(alarm), now)
        for event in extras.events:
            record = encode_alarm(event.alarm)
            writes.append(event_write(address, event.type, record))
            if head is not None:
                writes += alarm_writes(address, event.alarm, record, now)
        if extras.receipt is not None:
            writes += self._receipts.writes(address, *extras.receipt)
        return writes

    async def _merge_summaries(self, changes: list[Change]) -> None:
        """If what is read here is out of date, so is the change's version, and it is refused."""
        due = [
            (change.address, change.head, extras)
            for change in changes
            if change.head
            and (extras := change.more()).buckets
            and (extras.merge_summary or not change.head.has_summary)
        ]
        stored = await self._series.summaries([address for address, _, _ in due], with_tail=False)
        for (_, head, extras), summary in zip(due, stored, strict=True):
            merged = (summary or HourlySummary()).plus(whole_rows(extras.buckets, BUCKET))
            extras.summary, head.has_summary = merged.encode(), True

    async def _mark_silenced(self, eventful: list[Change], now: int) -> None:
        # Feedback on an alarm that is over does not change whether it was silenced.
        places = [
            (change.more().events, at, self._memberships.quieten(event.alarm, change.head))
            for change in eventful
            for at, event in enumerate(change.more().events)
            if event.type == "resolved" or event.alarm.state == "firing"
        ]
        marked = await self._silences.mark([alarm for _, _, alarm in places], now)
        for (events, at, _), alarm in zip(places, marked, strict=True):
            events[at] = AlarmEvent(type=events[at].type, alarm=alarm)

    def _announce(self, applied: list[Change]) -> None:
        for change in applied:
            for event in change.more().events:
                self._relay.wake(SHARDS[change.address.shard.number])
                if event.type == "raised":
                    metrics.ALARMS.labels(event.alarm.kind).inc()


def _update_indexes(change: Change, head: Head, writes: list[Command]) -> None:
    """Add to `writes` what the shard's indexes need, which for most changes is nothing."""
    address = change.address
    was_ready, old_deadline = indexed_by(change.stored)
    erased = change.extras is not None and change.extras.erase is not None
    if erased or head.ready != was_ready:
        writes.append(("SREM" if head.ready else "SADD", address.shard.warming, address.field))
    # The index need only wake the timer in time. The timer moves it on to a later deadline.
    if head.deadline and (erased or not 0 < old_deadline <= head.deadline):
        writes.append(("ZADD", address.shard.deadlines, head.deadline // 10**6, address.field))


def _checkpoint_writes(address: Address, oldest: int, checkpoint: Checkpoint) -> list[Command]:
    kept = [chunk for chunk in checkpoint.chunks if chunk.end > oldest]
    return [
        _replacement(address.snapshot, checkpoint.snapshot),
        ("DEL", address.tail),
        ("ZREMRANGEBYSCORE", address.chunks, "-inf", oldest),
        *_chunk_writes(address.chunks, kept),
    ]


def _chunk_writes(key: bytes, chunks: Sequence[Chunk]) -> list[Command]:
    return [("ZADD", key, chunk.end, chunk.encoded) for chunk in chunks]


def _replacement(key: bytes, value: bytes) -> Command:
    return ("SET", key, value) if value else ("DEL", key)


def _removals(address: Address, alarms: Sequence[Alarm]) -> list[Command]:
    shard, name = address.shard, address.field
    own = (address.tail, address.chunks, address.late, address.snapshot, address.alarm_state)
    return [
        *(("DEL", key) for key in (*own, address.older_chunks, address.summary, address.alarms)),
        ("HDEL", shard.heads, name),
        ("HDEL", shard.configs, name),
        ("ZREM", shard.deadlines, name),
        ("ZREM", shard.names, name),
        ("SREM", shard.warming, name),
        *(removal for alarm in alarms for removal in alarm_removals(address, alarm)),
    ]
