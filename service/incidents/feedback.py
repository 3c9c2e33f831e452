"""One verdict on all the alarms of an incident."""

import contextlib
import time
from collections.abc import Sequence

from service.alarms.models import Alarm, Verdict
from service.errors import NotFoundError
from service.series.fleet import Fleet
from service.series.live import Record
from service.store.alarms import address_of
from service.store.encoding import DamagedError

_ALARMS_A_COMMIT = 128


async def give_feedback_to_all(fleet: Fleet, ids: Sequence[str], verdict: Verdict | None) -> None:
    """Many share a commit. Those that lose a race, or share a series, then go one by one."""
    for start in range(0, len(ids), _ALARMS_A_COMMIT):
        alarms = await fleet.store.alarms.get_many(ids[start : start + _ALARMS_A_COMMIT])
        unmarked = [alarm for alarm in alarms if alarm.feedback != verdict]
        done = await _commit_together(fleet, unmarked, verdict)
        for alarm in unmarked:
            if alarm.id not in done:
                with contextlib.suppress(NotFoundError):
                    await fleet.give_feedback(alarm.id, verdict)


async def _commit_together(fleet: Fleet, alarms: list[Alarm], verdict: Verdict | None) -> set[str]:
    store, changes = fleet.store, {}
    distinct = {alarm.series: alarm for alarm in alarms if alarm.group is None}.values()
    addresses = {alarm.id: address_of(alarm) for alarm in distinct}
    records = dict(zip(addresses, await store.series.records([*addresses.values()]), strict=True))
    # Read again after the records, so that a commit is refused if its alarm has changed since.
    for alarm in await store.alarms.get_many([*addresses]):
        if records[alarm.id].head:
            with contextlib.suppress(DamagedError):
                record = Record.read(addresses[alarm.id], records[alarm.id])
                change = changes[alarm.id] = record.change()
                record.apply(record.alarm_state.give_feedback(alarm, verdict), change)
    await store.commit(list(changes.values()), time.time_ns())
    return {id_ for id_, change in changes.items() if change.applied}
