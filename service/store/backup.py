"""Copying everything out of a store and back in, while services go on using it."""

import logging
import os
import time
from collections.abc import AsyncIterator, Iterable, Iterator, Sequence
from itertools import groupby, islice

from service.alarms.models import Alarm
from service.alarms.state import SeriesAlarms
from service.errors import UnavailableError
from service.store.alarms import decode_alarm
from service.store.backup_file import (
    BackupRecord,
    EventRecord,
    GroupRecord,
    IncidentRecord,
    SeriesRecord,
    SilenceRecord,
)
from service.store.commit import Change, Checkpoint, Extras
from service.store.database import Script
from service.store.encoding import Head, readable_head, recent_rows
from service.store.incidents import TABLES
from service.store.keys import ALARM_LOG, RESTORED, SILENCES, Address, GroupAddress
from service.store.links import Command
from service.store.ring import open_chunks
from service.store.silences import REVISION
from service.store.store import Store

_log = logging.getLogger(__name__)

_RECORDS_A_STEP = 32
_ATTEMPTS = 100

_DUMP = Script("""#!lua flags=no-writes
local parts = {}
for i = 1, 2 do parts[i] = redis.call('HGET', KEYS[i], ARGV[1]) or '' end
for i = 3, 6 do parts[i] = redis.call('GET', KEYS[i]) or '' end
parts[7], parts[8] = redis.call('ZRANGE', KEYS[7], 0, -1), redis.call('HVALS', KEYS[8])
parts[9] = redis.call('GET', KEYS[9]) or ''
return parts
""")

# ARGV: each event's cursor, type, series and alarm. It keeps its cursor, and so cannot join a log
# that has gone past it.
_RESTORE_EVENTS = Script("""#!lua
local written = {}
for i = 1, #ARGV, 4 do
  local cursor, kind, series, alarm = unpack(ARGV, i, i + 3)
  local reply = redis.pcall(
    'XADD', KEYS[1], cursor, 'type', kind, 'series', series, 'alarm', alarm, 'restored', 1)
  if type(reply) == 'table' and not string.find(reply.err, 'equal or smaller') then return reply end
  written[#written + 1] = type(reply) == 'table' and 0 or 1
end
return written
""")


async def dump(store: Store) -> AsyncIterator[BackupRecord]:
    """Each series with its alarms is from one moment; different series are from different ones."""
    database = store.database
    # Groups go first, so that none has read further in a member than the member's copy goes.
    async for record in _dump_all(store, GroupRecord, store.groups.names(None)):
        yield record
    async for record in _dump_all(store, SeriesRecord, store.series.names(b"", None)):
        yield record
    flat = await database.call("backup", "HGETALL", SILENCES)
    for field, silence in zip(flat[::2], flat[1::2], strict=True):
        if field != REVISION:
            yield SilenceRecord(field, silence)
    try:
        await store.relay.drain()
    except UnavailableError:
        _log.warning("Redis takes no writes, so the very last alarm events may be left out")
    after = b"-"
    while entries := await database.call("backup", "XRANGE", ALARM_LOG, after, "+", "COUNT", 256):
        for cursor, fields in entries:
            yield EventRecord(cursor, fields[1:6:2])
        after = b"(" + entries[-1][0]
    for table in TABLES:
        async for records in store.incidents.scan(table):
            if records:
                yield IncidentRecord(table, records)


async def _dump_all(
    store: Store, kind: type[SeriesRecord], runs: AsyncIterator[list[str]]
) -> AsyncIterator[SeriesRecord]:
    async for names in runs:
        for start in range(0, len(names), _RECORDS_A_STEP):
            some = names[start : start + _RECORDS_A_STEP]
            commands = [_dump_command(_address(kind, name)) for name in some]
            for name, parts in zip(
                some, await store.database.call_many("backup", commands), strict=True
            ):
                if readable_head(parts[0]):
                    parts[3] += recent_rows(parts[0])
                    yield kind(name, *parts)
                elif parts[0]:
                    _log.warning("%r is left out: its head record is damaged", name)


async def restore(
    store: Store, records: Iterable[BackupRecord], *, replace: bool
) -> AsyncIterator[tuple[BackupRecord, bool]]:
    """Each record, and whether it was written. A stored series stays, unless `replace`."""
    for _, alike in groupby(_groups_last(records), type):
        while some := list(islice(alike, _RECORDS_A_STEP)):
            if series := [record for record in some if isinstance(record, SeriesRecord)]:
                written = await _restore_series(store, series, replace)
            elif events := [record for record in some if isinstance(record, EventRecord)]:
                written = await _restore_events(store, events)
            elif runs := [record for record in some if isinstance(record, IncidentRecord)]:
                for run in runs:
                    await store.incidents.restore(run.table, run.records)
                written = [True] * len(runs)
            else:
                silences = [record for record in some if isinstance(record, SilenceRecord)]
                written = await _restore_silences(store, silences)
            for pair in zip(some, written, strict=True):
                yield pair
    await store.database.call("restore", "SET", RESTORED, os.urandom(8).hex())
    await store.tidy(time.time_ns())


def _groups_last(records: Iterable[BackupRecord]) -> Iterator[BackupRecord]:
    """A running service would take a group's members for gone, were it there before them.

    So it would an incident's alarms, and incidents come last in a backup.
    """
    groups: list[BackupRecord] = []
    for record in records:
        if isinstance(record, GroupRecord):
            groups.append(record)
            continue
        if isinstance(record, IncidentRecord):
            yield from groups
            groups.clear()
        yield record
    yield from groups


async def _restore_events(store: Store, events: Sequence[EventRecord]) -> list[bool]:
    args = [part for event in events for part in (event.cursor, *event.fields)]
    written = await store.database.call(
        "restore", *_RESTORE_EVENTS.command([ALARM_LOG], args), durable=True
    )
    return [bool(each) for each in written]


async def _restore_silences(store: Store, silences: Sequence[SilenceRecord]) -> list[bool]:
    fields = [part for record in silences for part in (record.id, record.silence)]
    await store.database.call(
        "restore", "HSET", SILENCES, *fields, REVISION, os.urandom(8).hex(), durable=True
    )
    return [True] * len(silences)


async def _restore_series(
    store: Store, records: Sequence[SeriesRecord], replace: bool
) -> list[bool]:
    written: set[str] = set()
    left = list(records)
    for _ in range(_ATTEMPTS):
        now = time.time_ns()
        heads = await store.series.heads([_address(type(record), record.name) for record in left])
        pairs = [pair for pair in zip(left, heads, strict=True) if replace or not pair[1]]
        if not pairs:
            return [record.name in written for record in records]
        changes = []
        for record, stored in pairs:
            alarms = (
                await store.alarms.of_series(_address(type(record), record.name)) if stored else []
            )
            changes.append(_replacement(record, stored, alarms, now))
        await store.commit(changes, now)
        written.update(change.address.name for change in changes if change.applied)
        left = [record for record, _ in pairs if record.name not in written]
    raise UnavailableError("A series is written too often to replace: stop its sender first.")


def _replacement(record: SeriesRecord, stored: bytes, present: list[Alarm], now: int) -> Change:
    head = Head.decode(record.head)
    head.epoch, head.written = os.urandom(8), now
    if head.deadline:
        # The time spent in the file is not the sender's silence.
        head.deadline = now + head.deadline - (head.arrived or head.created)
    alarms = [decode_alarm(encoded) for encoded in record.alarms]
    known = {alarm.id for alarm in alarms if alarm.state == "firing"}
    ending = {
        each.kind: each for each in present if each.state == "firing" and each.id not in known
    }
    extras = Extras(
        erase=present,
        checkpoint=Checkpoint(record.snapshot, open_chunks(record.name, record.chunks)),
        config=record.config,
        alarm_state=record.alarm_state,
        late=record.late,
        summary=record.summary,
        events=SeriesAlarms(firing=ending).close(now).events,
        alarms=alarms,
    )
    return Change(_address(type(record), record.name), stored, head, record.tail, extras)


def _address(kind: type[SeriesRecord], name: str) -> Address:
    return GroupAddress(name) if kind is GroupRecord else Address(name)


def _dump_command(at: Address) -> Command:
    strings = (at.alarm_state, at.tail, at.snapshot, at.late)
    keys = (at.shard.heads, at.shard.configs, *strings, at.chunks, at.alarms, at.summary)
    return _DUMP.command(keys, [at.field])
