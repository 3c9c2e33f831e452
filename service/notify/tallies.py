"""Counts of the alarms that a receiver could not be told of one by one."""

from collections.abc import Iterable

from service.alarms.models import Alarm
from service.formats.timestamps import parse_timestamp
from service.notify.tracked import Tracked
from service.store.outbox import Tally


class Tallies(Tracked[Tally]):
    """One count for all warnings, and one for each series with critical alarms."""

    @property
    def owed(self) -> list[Tally]:
        return [tally for _, tally in sorted(self.items())]

    def add(self, tallies: Iterable[Tally]) -> None:
        for tally in tallies:
            if before := self.get(tally.series):
                tally = Tally(
                    series=tally.series,
                    count=before.count + tally.count,
                    since=min(before.since, tally.since),
                    until=max(before.until, tally.until),
                )
            self.put(tally.series, tally)


def tally_up(alarms: Iterable[Alarm]) -> list[Tally]:
    tallies = Tallies()
    for alarm in alarms:
        series = alarm.series if alarm.severity == "critical" else ""
        raised = parse_timestamp(alarm.raised_at)
        tallies.add([Tally(series=series, count=1, since=raised, until=raised)])
    return tallies.owed
