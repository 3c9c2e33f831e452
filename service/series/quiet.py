"""Which series would wake nobody at present."""

import contextlib
from collections import defaultdict
from collections.abc import Sequence
from typing import Literal, TypeAlias

from detectors import SnapshotError
from service.alarms.state import SeriesAlarms
from service.series.results import Summary
from service.store.keys import Address
from service.store.store import Store

Muted: TypeAlias = Literal["silenced", "quiet"]

_SERIES_A_STEP = 64


async def muted(store: Store, summaries: Sequence[Summary], now: int) -> dict[str, Muted]:
    """Those whose firing alarms are all quiet, and calm ones that a silence covers."""
    silences = [each for each in await store.silences.list(now) if each.is_active(now)]
    found: dict[str, Muted] = {
        each.name: "silenced"
        for each in summaries
        if not each.firing and any(silence.covers(each.name, each.labels) for silence in silences)
    }
    firing = [Address(each.name) for each in summaries if each.firing]
    for start in range(0, len(firing), _SERIES_A_STEP):
        ids = []
        for stored in await store.series.records(firing[start : start + _SERIES_A_STEP]):
            with contextlib.suppress(SnapshotError):
                ids += [
                    each.id for each in SeriesAlarms.from_bytes(stored.alarm_state).firing.values()
                ]
        # Only the alarms' own records say what a silence or a group has made quiet.
        causes: dict[str, set[str | None]] = defaultdict(set)
        for alarm in await store.alarms.get_many(ids):
            causes[alarm.series].add(alarm.quiet.cause if alarm.quiet else None)
        for name, own in causes.items():
            if None not in own:
                found[name] = "silenced" if "silence" in own else "quiet"
    return found
