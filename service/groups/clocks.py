"""Finds members whose clocks are far from the others'. Times are nanoseconds."""

from collections.abc import Sequence
from typing import NamedTuple

from service.formats.dates import SECOND
from service.groups.align import new_cursors
from service.groups.records import GroupRecord
from service.store.encoding import Head

_STEADY_FOR = 30 * SECOND
# A member that lags by less is waited for, since its points may only be slow to arrive.
_LONGEST_DELAY = 600 * SECOND
_TIME_ZONE_STEP = 900 * SECOND


class _Sighting(NamedTuple):
    """A member's newest point: how old it was on arrival, and how much older than the others'."""

    arrived: int
    age: int
    lag: int


class Clocks:
    """A wrong clock keeps its distance from the service's, and an upload of history closes it."""

    def __init__(self) -> None:
        self._suspects: dict[str, _Sighting] = {}

    def review(self, record: GroupRecord, heads: Sequence[Head | None]) -> GroupRecord:
        """The record, with the lag of each member whose clock has proved wrong, or right again."""
        heard = {
            name: head
            for name, head in zip(record.members, heads, strict=True)
            if head and head.count
        }
        least_age = min((head.arrived - head.newest for head in heard.values()), key=abs, default=0)
        suspects, self._suspects = self._suspects, {}
        for name, head in heard.items():
            age = head.arrived - head.newest
            latest = _Sighting(head.arrived, age, age - least_age)
            tolerance = _LONGEST_DELAY + 2 * max(head.cadence, head.pause)
            if abs(latest.lag - record.lags.get(name, 0)) <= tolerance:
                continue
            first = suspects.get(name, latest)
            elapsed = latest.arrived - first.arrived
            if elapsed < _STEADY_FOR:
                self._suspects[name] = first
            elif max(abs(age - first.age), abs(latest.lag - first.lag)) > elapsed / 2:
                self._suspects[name] = latest
            else:
                record = _with_lag(record, name, latest.lag if abs(latest.lag) > tolerance else 0)
        return record


def _with_lag(record: GroupRecord, member: str, lag: int) -> GroupRecord:
    # A wrong time zone is the usual cause, and gives the lag exactly.
    whole = round(lag / _TIME_ZONE_STEP) * _TIME_ZONE_STEP
    lags = record.lags | {member: whole if abs(lag - whole) < 30 * SECOND else lag}
    cursors, places = record.progress()
    cursors[record.members.index(member)] = new_cursors(1)[0]
    changes = {"lags": {name: each for name, each in lags.items() if each}}
    return record.model_copy(update=changes).with_progress(cursors, places)
