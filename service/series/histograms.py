"""Turns a request's histograms into the points that are judged in their place.

Readings stay in the store until their points are committed. So a request that is sent again, or
one that another worker has at the same time, makes the same points, and they count as duplicates.
"""

import asyncio
import contextlib
import math
import time
from collections.abc import AsyncIterator, Mapping
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import msgspec
import numpy as np

from service.errors import UnavailableError
from service.formats.builder import index_names
from service.formats.histograms import (
    STATISTIC_LABEL,
    STATISTICS,
    SUM,
    Buckets,
    statistic_name,
    statistics,
)
from service.formats.labels import Held, Labels, held_labels
from service.formats.renaming import skipping_points
from service.formats.scrapes import ScrapeBatch
from service.series import histogram_assembly
from service.series.fleet import Fleet
from service.series.histogram_assembly import Assembly, Reading
from service.store.histograms import HistogramStore, Log

_INLINE_POINTS, _INLINE_BYTES = 2000, 1 << 17
_encode, _decode = msgspec.msgpack.Encoder().encode, msgspec.msgpack.Decoder(Assembly).decode


class _Series(NamedTuple):
    name: str
    labels: Held
    is_counter: bool


@dataclass(slots=True)
class _Sent:
    """What a request has of one histogram. `intervals` need nothing that came before them."""

    origin: int = 0
    labels: dict[str, str] | None = None
    is_cumulative: bool = True
    parts: dict[float, _Series] = field(default_factory=dict)
    scrapes: dict[int, Reading] = field(default_factory=dict)
    wholes: list[Reading] = field(default_factory=list)
    intervals: list[tuple[int, Buckets | None]] = field(default_factory=list)

    @property
    def readings(self) -> list[Reading]:
        return [*self.scrapes.values(), *self.wholes]


class Histograms:
    """Close it, since it looks again at new histograms once their parts have had time to come."""

    def __init__(self, fleet: Fleet) -> None:
        self._fleet, self._store = fleet, HistogramStore(fleet.store.database)
        # By their batches' `scraper`, and whether their alarms are told.
        self._unsettled: dict[tuple[int, bool], dict[str, _Sent]] = {}
        self._settling: asyncio.Task[None] | None = None

    @contextlib.asynccontextmanager
    async def reduced(
        self, batch: ScrapeBatch, latest: int, notify: bool
    ) -> AsyncIterator[ScrapeBatch]:
        """The batch to commit within the block. What is stamped after `latest` stays as it is."""
        if not batch.parts:
            yield batch
            return
        if batch.values.size > _INLINE_POINTS:
            rest, sent = await asyncio.to_thread(_take_apart, batch, latest)
        else:
            rest, sent = _take_apart(batch, latest)
        async with self._judged(rest, sent, notify) as points:
            yield points

    async def aclose(self) -> None:
        if self._settling and self._settling.cancel():
            await asyncio.wait([self._settling])

    @contextlib.asynccontextmanager
    async def _judged(
        self, rest: ScrapeBatch, sent: dict[str, _Sent], notify: bool
    ) -> AsyncIterator[ScrapeBatch]:
        logs = await self._store.append(
            {
                name: _encode(Assembly(each.readings, each.labels or {}))
                for name, each in sent.items()
                if each.parts or each.wholes
            }
        )
        outcome = _Outcome(rest)
        size = sum(len(entry) for log in logs.values() for entry in log.entries)
        if size > _INLINE_BYTES or sum(len(e.intervals) for e in sent.values()) > _INLINE_POINTS:
            points = await asyncio.to_thread(outcome.judge, sent, logs)
        else:
            points = outcome.judge(sent, logs)
        self._look_again(rest.scraper, notify, outcome.unsettled)
        yield points
        await self._store.compact(logs, outcome.rests)

    def _look_again(self, scraper: int, notify: bool, sent: dict[str, _Sent]) -> None:
        """No later request may come, as after a backfill."""
        for name, each in sent.items():
            bare = replace(each, scrapes={}, wholes=[], intervals=[])
            held = self._unsettled.setdefault((scraper, notify), {}).setdefault(name, bare)
            held.parts = held.parts | each.parts
        if sent and (self._settling is None or self._settling.done()):
            self._settling = asyncio.create_task(self._settle())

    async def _settle(self) -> None:
        while self._unsettled:
            await asyncio.sleep(histogram_assembly.SETTLE_SECONDS / 4)
            due, self._unsettled = self._unsettled, {}
            for (scraper, notify), sent in due.items():
                nothing = replace(ScrapeBatch.empty(), scraper=scraper)
                try:
                    async with self._judged(nothing, sent, notify) as points:
                        await self._fleet.ingest(points, notify=notify)
                except UnavailableError:
                    self._look_again(scraper, notify, sent)


def _take_apart(batch: ScrapeBatch, latest: int) -> tuple[ScrapeBatch, dict[str, _Sent]]:
    """The batch without buckets and sums, and what it has of each histogram."""
    sent: dict[str, _Sent] = {}
    now, held = time.time(), held_labels(batch.labels)

    def add_part(each: _Sent, name: str, bound: float, stamp: int, value: float) -> None:
        each.parts[bound] = _Series(name, held.get(name) or {}, name in batch.counters)
        if stamp not in each.scrapes:
            each.scrapes[stamp] = Reading(stamp, {}, now)
        each.scrapes[stamp].buckets[bound] = value

    for name, stamp in batch.ends.items():
        if (part := batch.parts.get(name)) and stamp <= latest:
            each = sent.setdefault(part.histogram, _Sent())
            if part.bound is None:
                each.intervals.append((stamp, None))
            else:
                add_part(each, name, part.bound, stamp, math.nan)
    is_part = np.array([name in batch.parts for name in batch.names], np.bool_)
    is_taken = is_part[batch.series] & (batch.times <= latest)
    counted: set[tuple[str, int, float]] = set()
    rows = np.flatnonzero(is_taken)
    columns = (
        each[rows].tolist() for each in (batch.series, batch.times, batch.values, batch.origins)
    )
    for row, place, stamp, value, origin in zip(rows.tolist(), *columns, strict=True):
        name = batch.names[place]
        histogram, bound = batch.parts[name]
        each = sent.get(histogram) or sent.setdefault(histogram, _Sent())
        if each.labels is None:
            each.origin, each.labels = origin, dict(batch.labels.get(name, {}))
            if bound not in (None, SUM):
                del each.labels["le"]
        if bound is not None:
            add_part(each, name, bound, stamp, value)
            each.is_cumulative &= bound == SUM or name not in batch.gauges
            continue
        # One that is sent both natively and by bucket has its count twice.
        is_taken[row] = (name, stamp, value) in counted
        counted.add((name, stamp, value))
        if (whole := batch.wholes.get((origin, stamp))) and whole.is_cumulative:
            each.wholes.append(Reading(stamp, whole.buckets, now, whole.start))
        elif whole:
            each.intervals.append((stamp, whole.buckets))
    return replace(skipping_points(batch, is_taken), skipped=batch.skipped), sent


class _Outcome:
    """rests: what is left of each log, to be stored once the points are."""

    def __init__(self, rest: ScrapeBatch) -> None:
        self._batch = replace(
            rest, ends={**rest.ends}, counters={*rest.counters}, gauges={*rest.gauges}
        )
        self._labels = dict(held_labels(rest.labels))
        self._points: list[tuple[str, float, int, int]] = []
        self.rests: dict[str, bytes] = {}
        self.unsettled: dict[str, _Sent] = {}

    def judge(self, sent: dict[str, _Sent], logs: Mapping[str, Log]) -> ScrapeBatch:
        now = time.time()
        for name, each in sent.items():
            if name in logs:
                self._assemble(name, each, logs[name], now)
            if each.intervals:
                self._add_statistics(name, each)
        if not self._points:
            return self._batch
        batch, (names, values, times, origins) = self._batch, zip(*self._points, strict=True)
        distinct, places = index_names([*batch.names, *names])
        return replace(
            batch,
            names=distinct,
            series=np.append(batch.series, places[len(batch.names) :]),
            values=np.append(batch.values, values),
            times=np.append(batch.times, times),
            origins=np.append(batch.origins, origins),
            labels=Labels(self._labels),
        )

    def _assemble(self, name: str, sent: _Sent, log: Log, now: float) -> None:
        assembly = Assembly.of([_decode(entry) for entry in log.entries])
        sent.labels = assembly.labels
        if assembly.last:
            older = dict(assembly.history(sent.readings)) if sent.is_cumulative else {}
            sent.intervals += older.items()
            self._batch.skipped += sum(
                len(each.buckets) if each.start is None else 1
                for each in sent.readings
                if each.time <= assembly.last.time and each.time not in older
            )
        if assembly.is_no_histogram(now):
            for bound, stamp, value in assembly.release(sent.parts):
                self._add_as_sent(sent.parts[bound], value, stamp, sent.origin)
        elif new := sent.parts.keys() - assembly.absorbed:
            # They may have been stored as series, whose silence from now on must be no alarm.
            for stamp, reading in sent.scrapes.items():
                for bound in new & reading.buckets.keys():
                    self._end(sent.parts[bound].name, stamp)
                    assembly.absorbed.add(bound)
        sent.intervals += assembly.advance(now, sent.is_cumulative)
        if not assembly.is_settled(now):
            self.unsettled[name] = sent
        self.rests[name] = _encode(assembly)

    def _add_as_sent(self, part: _Series, value: float, stamp: int, origin: int) -> None:
        if not math.isnan(value):
            self._points.append((part.name, value, stamp, origin))
            self._labels[part.name] = part.labels
            if part.is_counter:
                self._batch.counters.add(part.name)

    def _add_statistics(self, histogram: str, sent: _Sent) -> None:
        names = [statistic_name(histogram, statistic) for statistic in STATISTICS]
        self._batch.gauges.update(names)
        for name, statistic in zip(names, STATISTICS, strict=True):
            self._labels[name] = (sent.labels or {}) | {STATISTIC_LABEL: statistic}
        for stamp, buckets in sent.intervals:
            if buckets is None:
                for name in names:
                    self._end(name, stamp)
            else:
                for name, value in zip(names, statistics(buckets), strict=True):
                    self._points.append((name, value, stamp, sent.origin))

    def _end(self, name: str, stamp: int) -> None:
        self._batch.ends[name] = max(stamp, self._batch.ends.get(name, stamp))
