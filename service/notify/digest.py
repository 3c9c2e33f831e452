"""What a receiver's next digest will say, and when it is due."""

from collections import Counter
from collections.abc import Iterable
from datetime import datetime, timedelta
from typing import NamedTuple

from service.alarms.models import Alarm
from service.formats.dates import SECOND
from service.notify.tracked import Tracked
from service.store.outbox import DigestRow, Outcome

_HOUR_SENT = 9


class DigestRows(Tracked[DigestRow]):
    """Alarms of one series and kind that fared alike share a row, so a noisy week takes no more."""

    def add(self, rows: Iterable[DigestRow]) -> None:
        for row in rows:
            key = f"{row.state}:{row.quiet.cause if row.quiet else row.outcome}:{row.kind}"
            if before := self.get(key := f"{key}:{row.series}"):
                both = {"count": before.count + row.count, "since": min(before.since, row.since)}
                row = max(before, row, key=_strength).model_copy(update=both)
            self.put(key, row)


class Digest(NamedTuple):
    """`rows` have the strongest first."""

    since: int
    until: int
    rows: list[DigestRow]

    @staticmethod
    def of(rows: Iterable[DigestRow], since: int, until: int) -> "Digest":
        ranked = sorted(rows, key=_strength, reverse=True)
        return Digest(min([since, *(row.since for row in ranked)]), until, ranked)

    def counts(self) -> dict[str, int]:
        """Alarms by outcome, and how many of all those still fire."""
        counts = Counter(dict.fromkeys(("told", "held", "quiet", "firing"), 0))
        for row in self.rows:
            counts[row.outcome] += row.count
            counts["firing"] += row.count * (row.state == "firing")
        return dict(counts)


def row_of(alarm: Alarm, outcome: Outcome, since: int) -> DigestRow:
    fields = {name: value for name, value in alarm if name in DigestRow.model_fields}
    fields["quiet"] = alarm.quiet if outcome == "quiet" else None
    return DigestRow(**fields, outcome=outcome, count=1, since=since)


def next_due(after: int, *, is_weekly: bool) -> int:
    """The next morning in the service's time zone, or the next Monday's."""
    last = datetime.fromtimestamp(after // SECOND)
    due = last.replace(hour=_HOUR_SENT, minute=0, second=0)
    while due <= last or (is_weekly and due.weekday()):
        due += timedelta(days=1)
    return int(due.timestamp()) * SECOND


def _strength(row: DigestRow) -> tuple[bool, float]:
    return row.severity == "critical", row.score
