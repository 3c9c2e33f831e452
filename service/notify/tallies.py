"""Counts of the alarms that a receiver could not be told of one by one."""

from collections.abc import Iterable

from service.alarms.models import Alarm
from service.formats.timestamps import parse_timestamp
from service.store.outbox import Tally


class Tallies:
    """One count for all warnings, and one for each series with critical alarms."""

    def __init__(self, stored: Iterable[Tally] = ()) -> None:
        self._by_series = {tally.series: tally for tally in stored}
        self._changed: set[str] = set()

    @property
    def owed(self) -> list[Tally]:
        return [tally for _, tally in sorted(self._by_series.items())]

    def __bool__(self) -> bool:
        return bool(self._by_series)

    def add(self, tallies: Iterable[Tally]) -> None:
        for tally in tallies:
            if before := self._by_series.get(tally.series):
                tally = Tally(
                    series=tally.series,
                    count=before.count + tally.count,
                    since=min(before.since, tally.since),
                    until=max(before.until, tally.until),
                )
            self._by_series[tally.series] = tally
            self._changed.add(tally.series)

    def clear(self) -> None:
        self._changed.update(self._by_series)
        self._by_series.clear()

    def take_changes(self) -> dict[str, Tally | None]:
        """Those changed since the last call; None for one that is gone."""
        changed, self._changed = self._changed, set()
        return {series: self._by_series.get(series) for series in changed}


def tally_up(alarms: Iterable[Alarm]) -> list[Tally]:
    tallies = Tallies()
    for alarm in alarms:
        series = alarm.series if alarm.severity == "critical" else ""
        raised = parse_timestamp(alarm.raised_at)
        tallies.add([Tally(series=series, count=1, since=raised, until=raised)])
    return tallies.owed
