"""What happens by the clock. Every replica runs these; the versioned commit lets one win."""

import asyncio
import contextlib
import time
from collections.abc import Sequence
from itertools import compress

from detectors.ensemble import Moment
from service.alarms.backfill import is_from_backfill, release
from service.series import no_data
from service.series.config import SeriesConfig
from service.series.editing import Editor
from service.series.live import Record, encode_config
from service.series.signs import PULLED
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
        waits, ended = await self._waits(records), await self._ended(records)
        changes = [
            _on_deadline(record, wait, record in ended, listening_since, now)
            for record, wait in zip(records, waits, strict=True)
        ]
        await self._store.commit(changes, now)
        return bool(unreadable) or any(change.applied for change in changes)

    async def _waits(self, records: list[Record]) -> list[int]:
        """How long each may be silent this time. Sleeps are looked up only once one is overdue."""
        learning = [
            record
            for record in records
            if record.config.no_data_after is None and not no_data.is_uptime(record.head.newest)
        ]
        summaries = await self._store.series.summaries([record.address for record in learning])
        summary_of = dict(zip(learning, summaries, strict=True))

        def wait_of(record: Record) -> int:
            wait = no_data.wait_for(record.head, record.config.no_data_after)
            summary = summary_of.get(record)
            return allowed_silence(summary, record.head.newest, wait) if summary and wait else wait

        return await asyncio.to_thread(list, map(wait_of, records))

    async def _ended(self, records: list[Record]) -> set[Record]:
        """Prometheus sends no stale marker for a series that brings its own timestamps."""
        asked = {
            record: (head.scraper, record.config.labels, head.arrived + wait // 2)
            for record in records
            if (head := record.head).scraper and head.notes.unused_cause <= no_data.Unused.DUPLICATE
            for wait in [no_data.wait_for(head, record.config.no_data_after)]
        }
        heard = await self._store.scrapers.heard([*asked.values()]) if asked else []
        return set(compress(asked, heard))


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


def _on_deadline(
    record: Record, wait: int, has_ended: bool, listening_since: int, now: int
) -> Change:
    """`has_ended` if it has gone silent while the Prometheus that sent it goes on."""
    head, change, state = record.head, record.change(), record.alarm_state
    heard, is_firing = head.arrived or head.created, "no_data" in state.firing
    usual = no_data.wait_for(head, record.config.no_data_after)
    as_warning = no_data.until_critical(usual)
    # While the service was away the sender could not be heard, so it gets its time once more.
    grace = listening_since + min(usual, _LONGEST_GRACE)
    due = max(heard + wait + is_firing * as_warning, grace)
    if not head.notes.has_ended and (is_firing or head.deadline <= heard + wait) and due > now:
        head.deadline = due
    elif head.notes.has_ended or has_ended or head.scraper == PULLED:
        head.note(head.notes._replace(has_ended=True, failed_checks=0))
        head.deadline = 0
        record.apply(state.end(now), change)
    else:
        # A scraped series is looked at again, since its Prometheus may come back without it.
        head.deadline = now + as_warning if head.scraper or not is_firing else 0
        last = Moment(head.count - 1, head.newest) if head.count else Moment(0, heard)
        at, reason = Moment(last.index, now), no_data.reason(head, now, has_overslept=wait > usual)
        if is_firing:
            record.apply(state.update_no_data(reason, at, is_critical=True), change)
            if is_from_backfill(alarm := record.alarm_state.firing["no_data"]):
                record.apply(release(record.alarm_state, alarm, at.index), change)
        else:
            name, labels = record.address.name, record.config.labels
            record.apply(state.raise_no_data(name, labels, last, at, reason), change)
    return change
