"""What happens by the clock. Every replica runs these; the versioned commit lets one win."""

import time

from detectors.ensemble import Moment
from service.series import no_data
from service.series.editing import Editor
from service.series.live import Record
from service.store.commit import Change
from service.store.encoding import DamagedError, NewerFormatError, readable_head
from service.store.keys import Address
from service.store.series import Stored
from service.store.store import Store

_LONGEST_GRACE = 300 * 10**9


class NoDataTimer:
    def __init__(self, store: Store) -> None:
        self._store = store
        self._listening_since: int | None = None

    async def tick(self) -> None:
        """Raise the alarms that are due."""
        since, self._listening_since = self._listening_since or time.time_ns(), None
        await self._store.database.refresh()
        while await self._raise_some(since):
            pass
        self._listening_since = since

    async def _raise_some(self, listening_since: int) -> bool:
        now = time.time_ns()
        addresses = await self._store.series.overdue(now)
        pairs = zip(addresses, await self._store.series.records(addresses), strict=True)
        changes = [_on_deadline(address, stored, listening_since, now) for address, stored in pairs]
        due = [change for change in changes if change is not None]
        await self._store.commit(due, now)
        return any(change.applied for change in due)


async def expire_idle(store: Store, editor: Editor, days: float) -> None:
    """Delete the series that nobody has written to for so long."""
    oldest = time.time_ns() - int(days * 86400e9)
    async for run in store.series.scan_heads():
        for name, stored in run.items():
            if (head := readable_head(stored)) and head.written < oldest:
                await editor.delete(name, only_if=stored)


def _on_deadline(address: Address, stored: Stored, listening_since: int, now: int) -> Change | None:
    try:
        record = Record.read(address, stored)
    except (DamagedError, NewerFormatError):
        return None
    head, config, change = record.head, record.config, record.change()
    if not 0 < head.deadline <= now:
        return None
    wait = no_data.wait_for(head, config.no_data_after)
    heard = head.arrived or head.created
    # While the service was away the sender could not be heard, so it gets its time once more.
    grace = listening_since + min(wait, _LONGEST_GRACE)
    if head.deadline == heard + wait and grace > now:
        head.deadline = grace
        return change
    head.deadline = 0
    last = Moment(head.count - 1, head.newest) if head.count else Moment(0, heard)
    outcome = record.alarm_state.raise_no_data(address.name, config.labels, last, now - heard, now)
    record.apply(outcome, change)
    return change
