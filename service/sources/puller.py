"""Brings one source's series up to the present.

All that it must remember is in the heads of series, so any process can go on where another
stopped. A series takes only what is after its newest point, and how far the source has been read
is the newest point of its *status series*, which is written last. Times are Unix seconds.
"""

import asyncio
import logging
import time
from collections.abc import Awaitable, Iterator, Mapping, Sequence
from contextlib import aclosing
from typing import Protocol

import numpy as np

from service.errors import InvalidError, UnavailableError
from service.formats.batch import Batch
from service.formats.dates import SECOND
from service.formats.names import Measurement, check_labels, check_series_name
from service.formats.quoting import quote
from service.formats.scrapes import ScrapeBatch
from service.series.config import SeriesConfig, SeriesLimits
from service.series.fleet import Fleet
from service.series.no_data import SHORTEST_WAIT, until_critical
from service.series.results import Ingested
from service.series.signs import PULLED, note_ends, note_failed_pull
from service.sources.pages import Page, Result, SourceError
from service.sources.reader import Reader
from service.sources.settings import Source
from service.store.encoding import Head, readable_head
from service.store.keys import Address
from service.store.lease import Lease
from service.store.outbox import LEASE_SECONDS

_log = logging.getLogger(__name__)

_POINTS_A_BATCH = 32_768
_LONGEST_WAIT = 900 * SECOND
# A prime, so that a series which is there for a few minutes each day is still met.
_STEPS_A_GLANCE = 61


class Ingest(Protocol):
    def __call__(self, batch: Batch, *, notify: bool) -> Awaitable[Ingested]: ...


class Puller:
    def __init__(self, source: Source, fleet: Fleet, ingest: Ingest, limits: SeriesLimits) -> None:
        self._source, self._fleet, self._ingest, self._limits = source, fleet, ingest, limits
        self._lease = Lease(fleet.store.database, f"source-lease:{source.name}")
        self._status = Measurement("offbeat_source", {"source": source.name})
        self._status_name = self._status.series_name()
        self._refused: dict[str, str] = {}
        self._failing_at, self._failing_since = -1, 0

    async def run(self) -> None:
        """Pull at every step. The lease is held only meanwhile, so waiting costs nothing."""
        source = self._source
        async with aclosing(Reader(source)) as reader:
            while True:
                due = source.last_step() + source.step + source.delay
                try:
                    is_done = await self.pull(reader)
                except UnavailableError:
                    is_done = False
                pause = (
                    due - time.time_ns() / SECOND if is_done else min(source.step, LEASE_SECONDS)
                )
                await asyncio.sleep(min(pause, source.step))

    async def pull(self, reader: Reader) -> bool:
        """False if it is another process's turn."""
        lease = self._lease
        return await lease.hold() and await lease.keep_during(lambda: self._pull(reader))

    async def end(self) -> None:
        """Resolve the alarm of a source that is no longer wanted."""
        await note_ends(self._fleet.store, {self._status_name: time.time_ns()})

    async def _pull(self, reader: Reader) -> None:
        source, last = self._source, self._source.last_step()
        status = (await self._heads([self._status_name])).get(self._status_name)
        if status is None:
            # Before its results can use up the room for series.
            config = SeriesConfig(labels=self._status.tags)
            await self._fleet.configure(self._status_name, config, replace=True)
        read_to = status.newest // SECOND if status and status.count else 0
        if read_to >= last:
            return
        first = read_to // source.step * source.step or source.backfill_start(last)
        # A backfill that was cut short is still one.
        is_live = bool(read_to and status and status.backfilled < status.count)
        refused_before, self._refused = self._refused, {}
        try:
            async with aclosing(reader.pages(first, last, source.step)) as pages:
                async for page in pages:
                    if is_live:
                        await self._fill_gaps(reader, page, refused_before | self._refused)
                    await self._store(page, page.results, notify=is_live)
                    if page.results or read_to or page.last == last:
                        await self._note_read(page, read_to, is_live, is_last=page.last == last)
                        read_to = page.last
        except SourceError as error:
            await self._note_failure(error, read_to)
            raise
        if not (is_live or page.results):
            _log.warning("Source %s: the query gives no results at present", source.name)
        if self._refused:
            name, reason = next(iter(self._refused.items()))
            raise InvalidError(
                f"left out {len(self._refused):,} series, as {quote(name)}: {reason}"
            )

    async def _fill_gaps(self, reader: Reader, page: Page, refused: Mapping[str, str]) -> None:
        """Read quietly, for the series of `page` that lack it, what lies before the page."""
        step, stride = self._source.step, self._source.step * _STEPS_A_GLANCE
        heads = await self._heads([each.name for each in page.results])
        after = {}
        for name, _, times, _ in page.results:
            if (head := heads.get(name)) is None or not head.count:
                after[name] = self._source.backfill_start(page.first) - step
            elif times[0] == page.first or not head.notes.has_ended:
                after[name] = head.newest // SECOND // step * step
        after = {name: at for name, at in after.items() if at < page.first and name not in refused}
        if not after:
            return
        # Most new series have no past, which a coarse look shows at a small part of the cost.
        oldest, first = min(after.values()) + step, page.first - stride
        if glances := (page.first - oldest) // stride:
            async with aclosing(
                reader.pages(first - (glances - 1) * stride, first, stride)
            ) as coarse:
                async for glance in coarse:
                    for name, _, times, _ in glance.results:
                        if name in after and (new := times[times > after[name]]).size:
                            first = min(first, int(new[0]) // step * step - stride)
        async with aclosing(reader.pages(max(first, oldest), page.first, step)) as pages:
            async for past in pages:
                wanted = [each for each in past.results if each.name in after]
                await self._store(past, wanted, notify=False)

    async def _store(self, page: Page, results: Sequence[Result], *, notify: bool) -> None:
        """What is new of the results. Those that stop before the page does have ended."""
        heads, news = await self._heads([each.name for each in results]), []
        for name, labels, times, values in results:
            if (head := heads.get(name)) and head.count:
                start = times.searchsorted(head.newest // SECOND, "right")
                times, values = times[start:], values[start:]
            elif not self._is_allowed(name, labels):
                continue
            if times.size:
                news.append(Result(name, labels, times, values))
        for batch in _batches(news):
            for at, reason in (await self._ingest(batch, notify=notify)).rejected:
                self._refused[batch.names[at]] = reason
        stopped = (each for each in results if each.times[-1] < page.last)
        await note_ends(self._fleet.store, {each.name: page.last * SECOND for each in stopped})

    def _is_allowed(self, name: str, labels: dict[str, str]) -> bool:
        try:
            check_series_name(name)
            check_labels(labels, self._limits)
        except InvalidError as error:
            self._refused[name] = str(error)
            return False
        return True

    async def _note_read(self, page: Page, read_to: int, is_live: bool, *, is_last: bool) -> None:
        """The status is 1 at a step with results, and missing at one without."""
        step = self._source.step
        values = np.full((page.last - page.first) // step + 1, np.nan)
        for each in page.results:
            values[(each.times - page.first) // step] = 1
        times = np.arange(page.first, page.last + 1, step)
        # History teaches which pauses are usual. The gap that an outage left has had its alarm.
        is_kept = ~np.isnan(values)
        if not is_live:
            is_kept = np.logical_or.accumulate(is_kept) | bool(read_to)
        is_kept[-1] = True
        is_kept &= times > read_to
        # A backfill's last point is sent as a live one, which shows that the backfill is over.
        is_loud = is_live | (is_last & (times == page.last))
        for notify in (False, True):
            if (own := is_kept & (is_loud == notify)).any():
                status = Result(self._status_name, self._status.tags, times[own], values[own])
                await self._ingest(_batch_of([status]), notify=notify)

    async def _note_failure(self, error: SourceError, read_to: int) -> None:
        """One alarm, once the source has failed for as long as a series may be silent."""
        if self._failing_at != read_to:
            self._failing_at, self._failing_since = read_to, time.time_ns()
        wait = min(max(SHORTEST_WAIT, 5 * self._source.step * SECOND), _LONGEST_WAIT)
        if (overdue := time.time_ns() - self._failing_since - wait) >= 0:
            reason = f"The source {self._source.name} cannot be read: {error}."
            is_critical = overdue >= until_critical(wait)
            store = self._fleet.store
            await note_failed_pull(store, self._status_name, reason, is_critical=is_critical)

    async def _heads(self, names: Sequence[str]) -> dict[str, Head]:
        stored = await self._fleet.store.series.heads([Address(name) for name in names])
        pairs = zip(names, map(readable_head, stored), strict=True)
        return {name: head for name, head in pairs if head}


def _batches(results: Sequence[Result]) -> Iterator[Batch]:
    """Small enough to leave the queue to other senders, and to be shared among workers."""
    start = size = 0
    for end, result in enumerate(results, 1):
        size += result.times.size
        if size >= _POINTS_A_BATCH or end == len(results):
            yield _batch_of(results[start:end])
            start, size = end, 0


def _batch_of(results: Sequence[Result]) -> Batch:
    series = np.repeat(np.arange(len(results)), [each.times.size for each in results])
    return ScrapeBatch(
        names=[each.name for each in results],
        series=series,
        values=np.concatenate([each.values for each in results]),
        times=np.concatenate([each.times for each in results]) * SECOND,
        origins=series,
        labels={each.name: each.labels for each in results},
        scraper=PULLED,
    )
