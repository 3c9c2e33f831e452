"""What is said of a series without giving it a point: it has ended, is misdated or is cut off."""

import time
from collections.abc import Callable, Collection, Mapping

from detectors.ensemble import Moment
from service.alarms.backfill import is_from_backfill, release
from service.series import no_data
from service.series.live import Record
from service.series.no_data import Unused
from service.series.writer import MOST_LOST_RACES, busy_series
from service.store.commit import Change
from service.store.encoding import DamagedError, Head, readable_head
from service.store.keys import Address
from service.store.store import Store

# The scraper of series that the service fetches itself. Silence ends them, and is no alarm.
PULLED = 2**32 - 1

_SERIES_A_STEP = 1024


async def note_ends(store: Store, ends: Mapping[str, int]) -> None:
    """Each series has ended at its time, unless it has a later point. Its silence is no alarm."""

    def applies(name: str, head: Head) -> bool:
        return not head.notes.has_ended and ends[name] >= head.newest

    def end(record: Record, change: Change, now: int) -> None:
        head = record.head
        head.note(head.notes._replace(has_ended=True, failed_checks=0))
        record.apply(record.alarm_state.close(now, ["no_data"]), change)
        # One failed scrape also ends a series, so its other alarms wait to see if it comes back.
        wait = no_data.wait_for(head, record.config.no_data_after) or no_data.usual_wait(head)
        head.deadline = now + wait if head.firing else 0

    await _change_each(store, ends, applies, end)


async def note_future_points(store: Store, names: Collection[str]) -> None:
    """Points came for these series and were refused, which a no-data alarm should say."""

    def applies(_: str, head: Head) -> bool:
        return head.notes.unused_cause != Unused.FUTURE

    def note(record: Record, change: Change, now: int) -> None:
        head = record.head
        head.note(head.notes._replace(unused_at=now, unused_cause=Unused.FUTURE))
        reason, at = no_data.reason(head, now), Moment(max(head.count - 1, 0), now)
        record.apply(record.alarm_state.update_no_data(reason, at), change)

    await _change_each(store, names, applies, note)


async def note_failed_pull(store: Store, name: str, reason: str, *, is_critical: bool) -> None:
    """Raise the series' no-data alarm. It lasts until a point comes, or these notes stop."""

    def note(record: Record, change: Change, now: int) -> None:
        head, labels = record.head, record.config.labels
        head.note(head.notes._replace(has_ended=False))
        head.scraper, head.arrived, head.deadline = PULLED, now, now + no_data.usual_wait(head)
        last = Moment(head.count - 1, head.newest) if head.count else Moment(0, head.created)
        at = Moment(last.index, now)
        if record.config.no_data_after == 0:
            return
        record.apply(record.alarm_state.raise_no_data(name, labels, last, at, reason), change)
        if is_from_backfill(alarm := record.alarm_state.firing["no_data"]):
            record.apply(release(record.alarm_state, alarm, at.index), change)
        if is_critical:
            record.apply(record.alarm_state.update_no_data(reason, at, is_critical=True), change)

    await _change_each(store, [name], lambda *_: True, note)


async def _change_each(
    store: Store,
    names: Collection[str],
    applies: Callable[[str, Head], bool],
    edit: Callable[[Record, Change, int], None],
) -> None:
    """Series that are not stored, or are damaged, are left as they are."""
    addresses = [Address(name) for name in names]
    for start in range(0, len(addresses), _SERIES_A_STEP):
        left = addresses[start : start + _SERIES_A_STEP]
        heads = map(readable_head, await store.series.heads(left))
        left = [at for at, head in zip(left, heads, strict=True) if head and applies(at.name, head)]
        for _ in range(MOST_LOST_RACES):
            if not left:
                break
            now, changes = time.time_ns(), []
            for address, stored in zip(left, await store.series.records(left), strict=True):
                try:
                    record = Record.read(address, stored)
                except DamagedError:
                    continue
                if applies(address.name, record.head):
                    changes.append(record.change())
                    edit(record, changes[-1], now)
            await store.commit(changes, now)
            left = [change.address for change in changes if not change.applied]
        if left:
            raise busy_series()
