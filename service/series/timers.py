"""What happens by the clock. Every replica runs these; the versioned commit lets one win."""

import asyncio
import contextlib
import time
from collections.abc import Sequence

from detectors.ensemble import Moment
from service.series import no_data
from service.series.config import SeriesConfig
from service.series.editing import Editor
from service.series.live import Record, encode_config
from service.series.sleeps import allowed_silence
from service.store.commit import Change
from service.store.encoding import DamagedError, NewerFormatError, readable_head
from service.store.keys import Address, Shard
from service.store.series import Stored
from service.store.store import Store

_LONGEST_GRACE = 300 * 10**9
_UNREADABLE_PAUSE = 30 * 10**9
_DEFAULT_CONFIG = encode_config(SeriesConfig())


class NoDataTimer:
    def __init__(self, store: Store) -> None:
        self._store = store
        self._sweeps = store.workers.sweeps()
        self._listening_since: int | None = None

    async def tick(self) -> None:
        """Raise the alarms that are due."""
        since, self._listening_since = self._listening_since or time.time_ns(), None
        await self._store.database.refresh()
        shards = next(self._sweeps)
        while await self._raise_some(shards, since):
            pass
        self._listening_since = since

    async def _raise_some(self, shards: Sequence[Shard], listening_since: int) -> bool:
        now, series = time.time_ns(), self._store.series
        addresses = await series.overdue(now, shards)
        if not addresses:
            return False
        found = list(map(_read, addresses, await series.records(addresses)))
        # Those that cannot be changed would otherwise stay first in line, ahead of all the others.
        unreadable = [at for at, record in zip(addresses, found, strict=True) if record is None]
        await series.postpone(unreadable, now + _UNREADABLE_PAUSE)
        records = [record for record in found if record and 0 < record.head.deadline <= now]
        waits = await self._waits(records)
        changes = [
            _on_deadline(record, wait, listening_since, now)
            for record, wait in zip(records, waits, strict=True)
        ]
        await self._store.commit(changes, now)
        return bool(unreadable) or any(change.applied for change in changes)

    async def _waits(self, records: list[Record]) -> list[int]:
        """How long each may be silent this time. Sleeps are looked up only once one is overdue."""
        learning = [record for record in records if record.config.no_data_after is None]
        summaries = await self._store.series.summaries([record.address for record in learning])
        summary_of = dict(zip(learning, summaries, strict=True))

        def wait_of(record: Record) -> int:
            wait = no_data.wait_for(record.head, record.config.no_data_after)
            summary = summary_of.get(record)
            return allowed_silence(summary, record.head.newest, wait) if summary and wait else wait

        return await asyncio.to_thread(list, map(wait_of, records))


async def expire_idle(store: Store, editor: Editor, days: float) -> None:
    """Delete the series that nobody has written to for so long."""
    oldest = time.time_ns() - int(days * 86400e9)
    async for run in store.series.scan_heads():
        for name, stored in run.items():
            if (head := readable_head(stored)) and head.written < oldest:
                await editor.delete(name, only_if=stored)


def _read(address: Address, stored: Stored) -> Record | None:
    """A series with a damaged configuration takes no points, which is worth its alarm."""
    with contextlib.suppress(DamagedError, NewerFormatError):
        try:
            return Record.read(address, stored)
        except DamagedError:
            record = Record.read(address, stored._replace(config=_DEFAULT_CONFIG))
            record.head.note(record.head.notes._replace(unused_cause=no_data.Unused.DAMAGED))
            return record
    return None


def _on_deadline(record: Record, wait: int, listening_since: int, now: int) -> Change:
    head, change = record.head, record.change()
    heard = head.arrived or head.created
    if head.notes.has_ended:
        head.deadline = 0
        record.apply(record.alarm_state.end(now), change)
        return change
    # While the service was away the sender could not be heard, so it gets its time once more.
    usual = no_data.wait_for(head, record.config.no_data_after)
    grace = listening_since + min(usual, _LONGEST_GRACE)
    if head.deadline <= heard + wait and (due := max(heard + wait, grace)) > now:
        head.deadline = due
        return change
    head.deadline = 0
    last = Moment(head.count - 1, head.newest) if head.count else Moment(0, heard)
    reason = no_data.reason(head, now, has_overslept=wait > usual)
    name, labels = record.address.name, record.config.labels
    record.apply(
        record.alarm_state.raise_no_data(name, labels, last, now - heard, now, reason), change
    )
    return change
