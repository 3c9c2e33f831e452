"""Remote write's requests, in the light of what earlier ones have said to any worker."""

import asyncio
import contextlib
import time
from collections.abc import Mapping
from dataclasses import replace

from service.errors import UnavailableError
from service.formats.globs import any_of
from service.formats.histograms import SUM, Part
from service.formats.renaming import skipping
from service.formats.scrapes import ScrapeBatch
from service.formats.settings import RemoteWriteSettings
from service.series.fleet import Fleet
from service.series.histograms import Histograms
from service.series.replicas import from_one_replica
from service.store.scrapes import ScrapeStore

# Prometheus gives a request 30 seconds.
_PATIENCE_SECONDS = 5
_SERIES_AT_ONCE = 16
# Kept among the types, after a family's name. No metric has a brace.
_HAS_BUCKETS = "{le}"


class Scrapes:
    """Close it, since it may still be at work after a request has had its answer."""

    def __init__(self, fleet: Fleet, settings: RemoteWriteSettings) -> None:
        self._fleet, self._store = fleet, ScrapeStore(fleet.store.database)
        self._stated_counters = any_of(settings.counters)
        self._retyping: asyncio.Task[None] | None = None
        self.histograms = Histograms(fleet)

    async def prepare(self, batch: ScrapeBatch) -> ScrapeBatch:
        """The points that are wanted, with the types of their series."""
        if batch.types:
            await self._learn(batch.types)
        if batch.exporters or batch.runtimes:
            batch = await self._without_exporters_own(batch)
        if batch.replicas:
            batch = await from_one_replica(self._store, batch)
        await self._fleet.store.scrapers.note(batch)
        types = await self._store.types()
        counters, gauges = set(batch.counters), set[str]()
        for name in batch.names if types else ():
            if (is_counter := types.get(_metric_of(name))) is not None and name not in counters:
                (counters if is_counter else gauges).add(name)
        parts = await self._true_parts(batch.parts, types)
        return replace(batch, counters=counters, gauges=gauges, parts=parts)

    async def aclose(self) -> None:
        await self.histograms.aclose()
        if self._retyping and self._retyping.cancel():
            await asyncio.wait([self._retyping])

    async def _true_parts(
        self, parts: dict[str, Part], types: Mapping[str, bool | None]
    ) -> dict[str, Part]:
        """A `_sum` is a histogram's only if its family is known to have buckets."""
        marks = {name: _metric_of(part.histogram) + _HAS_BUCKETS for name, part in parts.items()}
        seen = {marks[name] for name, part in parts.items() if part.bound not in (SUM, None)}
        if new := [mark for mark in seen if mark not in types]:
            await self._store.note_types(dict.fromkeys(new))
        return {
            name: part
            for name, part in parts.items()
            if part.bound != SUM or marks[name] in seen or marks[name] in types
        }

    async def _without_exporters_own(self, batch: ScrapeBatch) -> ScrapeBatch:
        """They are ended, as they may have come before their target was known for an exporter."""
        targets, now = set(batch.runtimes.values()), int(time.time())
        exporters = await self._store.exporters_among(targets, batch.exporters, now)
        own = {name for name, target in batch.runtimes.items() if target in exporters}
        ends = dict.fromkeys(own, int(batch.times.max(initial=0)))
        return replace(skipping(batch, own), ends=ends | batch.ends)

    async def _learn(self, types: Mapping[str, bool | None]) -> None:
        await self._store.note_types(types)
        if self._retyping is None or self._retyping.done():
            self._retyping = asyncio.create_task(self._retype())
        with contextlib.suppress(TimeoutError):
            await asyncio.wait_for(asyncio.shield(self._retyping), _PATIENCE_SECONDS)

    async def _retype(self) -> None:
        """A metric's type comes up to a minute after its series. A later request resumes this."""
        with contextlib.suppress(UnavailableError):
            while metrics := await self._store.claim_retyped(int(time.time())):
                types = await self._store.types()
                async for run in self._fleet.store.series.names(b"", None):
                    names = [name for name in run if _metric_of(name) in metrics]
                    for start in range(0, len(names), _SERIES_AT_ONCE):
                        some = names[start : start + _SERIES_AT_ONCE]
                        await asyncio.gather(*(self._declare(name, types) for name in some))
                await self._store.finish_retyped(metrics)

    async def _declare(self, name: str, types: Mapping[str, bool | None]) -> None:
        if not self._stated_counters.match(name):
            await self._fleet.declare_counter(name, types.get(_metric_of(name)))


def _metric_of(name: str) -> str:
    return name.partition("{")[0]
