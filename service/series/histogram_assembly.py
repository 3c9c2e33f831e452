"""Puts a histogram's readings together, and tells what was observed from each to the next.

Prometheus sends each bucket as a series of its own. One series' samples come in order, but
different series come by different queues, and nothing says how many buckets there are. So a
scrape waits for every part that the ones before it had, and all wait while new parts turn up.
"""

import math
from collections.abc import Collection, Iterable, Iterator, Sequence
from itertools import pairwise
from typing import Self

import msgspec

from service.formats.dates import SECOND
from service.formats.histograms import SUM, TOTAL, Buckets, increase

# Prometheus holds a sample back for up to 5 seconds, and waits up to 5 before it tries again.
SETTLE_SECONDS = 10.0
# A part that stops with no stale marker is given up once the others have gone on for so long.
# A pause in which nothing came may have been an outage, and so counts for little.
_PATIENCE_SECONDS, _LONGEST_PAUSE_SECONDS = 300.0, 60.0
# A histogram that is sent both natively and by bucket is read natively.
_WHOLE_WINS_FOR = 600 * SECOND


class Reading(msgspec.Struct, array_like=True):
    """All or some of a histogram at one time. A part that has ended is NaN.

    arrived: in Unix seconds.
    start: for one that came whole, when its counting began, or 0; None for one that comes in parts.
    """

    time: int
    buckets: Buckets
    arrived: float
    start: int | None = None


class Assembly(msgspec.Struct, array_like=True):
    """last: the newest reading that was judged.

    layout: the parts that a scrape after it should have.
    known: when each part first arrived, those that are only in `waiting` too.
    absorbed: the parts that are surely not live series of their own.
    """

    waiting: list[Reading]
    labels: dict[str, str]
    last: Reading | None = None
    layout: set[float] = msgspec.field(default_factory=set)
    known: dict[float, float] = msgspec.field(default_factory=dict)
    absorbed: set[float] = msgspec.field(default_factory=set)

    @classmethod
    def of(cls, entries: Sequence[Self]) -> Self:
        """Only the first may have more than a request's readings and labels."""
        first, readings = entries[0], [each for entry in entries for each in entry.waiting]
        first.labels = next((entry.labels for entry in entries if entry.labels), {})
        first._set_waiting(readings)
        return first

    def _set_waiting(self, readings: Iterable[Reading]) -> None:
        by_time: dict[int, Reading] = {}
        for new in readings:
            is_late = self.last and new.time <= self.last.time
            if new.start is None:
                for bound, count in new.buckets.items():
                    if bound not in self.known and not math.isnan(count):
                        self.known[bound] = new.arrived
                        self.layout.update([bound] if is_late else [])
            if not is_late:
                old = by_time.setdefault(new.time, new)
                by_time[new.time] = _merged(old, new)
        self.waiting = [by_time[time] for time in sorted(by_time)]

    def is_settled(self, now: float) -> bool:
        return now >= max(self.known.values(), default=0.0) + SETTLE_SECONDS

    def advance(self, now: float, is_cumulative: bool) -> Iterator[tuple[int, Buckets | None]]:
        """Each time that can be judged, with what was observed up to it, or None at an end."""
        self._prefer_wholes()
        newest = {bound: each.time for each in self.waiting for bound in each.buckets}
        done = 0
        for at, reading in enumerate(self.waiting):
            if reading.start is None:
                if not (self.is_settled(now) and TOTAL in self.known):
                    break
                awaited = {bound for bound in self.layout if newest.get(bound, 0) < reading.time}
                if awaited and not self._has_waited(at):
                    break
                has_ended = math.isnan(reading.buckets.get(TOTAL, 0.0))
                reading = self._laid_out(reading, awaited, newest, now)
                if has_ended:
                    yield reading.time, None
            done = at + 1
            if TOTAL in reading.buckets:
                if not is_cumulative:
                    yield reading.time, reading.buckets
                elif self.last:
                    yield reading.time, _between(self.last, reading)
                self.last = reading
        del self.waiting[:done]

    def history(self, readings: Iterable[Reading]) -> Iterator[tuple[int, Buckets]]:
        """The same for those of the readings that are complete, and no newer than `last`."""
        complete = {
            each.time: each
            for each in readings
            if self.last
            and each.time <= self.last.time
            and (each.start is not None or (TOTAL in self.layout and _parts(each) == self.layout))
        }
        for before, time in pairwise(sorted(complete)):
            yield time, _between(complete[before], complete[time])

    def is_no_histogram(self, now: float) -> bool:
        """As when a filter has kept only some buckets, or a `_sum` has none."""
        return TOTAL not in self.known and self.is_settled(now)

    def release(self, bounds: Collection[float]) -> Iterator[tuple[float, int, float]]:
        """Give back the bound, time and value of each sample of these parts."""
        self.absorbed.difference_update(bounds)
        for reading in self.waiting:
            for bound in reading.buckets.keys() & bounds:
                yield bound, reading.time, reading.buckets.pop(bound)
        self.waiting = [each for each in self.waiting if each.buckets]

    def _prefer_wholes(self) -> None:
        every = [*self.waiting, self.last] if self.last else self.waiting
        if times := [each.time for each in every if each.start is not None]:
            until = max(times) + _WHOLE_WINS_FOR
            self.waiting = [e for e in self.waiting if e.start is not None or e.time > until]

    def _has_waited(self, at: int) -> bool:
        pauses = (new.arrived - old.arrived for old, new in pairwise(self.waiting[at:]))
        return sum(min(pause, _LONGEST_PAUSE_SECONDS) for pause in pauses) >= _PATIENCE_SECONDS

    def _laid_out(
        self, reading: Reading, given_up: set[float], newest: dict[float, int], now: float
    ) -> Reading:
        """Note which parts begin and end here. A scrape that lacks a bucket keeps none."""
        present = _parts(reading)
        gone = given_up | reading.buckets.keys() - present
        self.layout = (self.layout | present) - gone
        for bound in gone:
            if newest.get(bound, 0) > reading.time:
                self.known[bound] = now
            else:
                self.known.pop(bound, None)
        kept = present if self.layout - {SUM} <= present else present & {SUM, TOTAL}
        return Reading(reading.time, {at: reading.buckets[at] for at in kept}, reading.arrived)


def _parts(reading: Reading) -> set[float]:
    return {bound for bound, count in reading.buckets.items() if not math.isnan(count)}


def _merged(old: Reading, new: Reading) -> Reading:
    if old is new or old.start is not None:
        return old
    if new.start is not None:
        return new
    # `le="1"` may end just as `le="1.0"` begins.
    for bound, count in new.buckets.items():
        if math.isnan(old.buckets.get(bound, math.nan)):
            old.buckets[bound] = count
    return old


def _between(before: Reading, now: Reading) -> Buckets:
    if (now.start or 0) > max(before.start or 0, before.time - 1):
        return {}
    buckets = now.buckets
    if None in (now.start, before.start) and (buckets.keys() ^ before.buckets.keys()) - {SUM}:
        buckets = {bound: buckets[bound] for bound in buckets.keys() & {SUM, TOTAL}}
    return increase(buckets, before.buckets)
