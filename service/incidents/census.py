"""Keeps a count of the fleet's labels and prefixes that is recent enough to judge by."""

import asyncio
import time

from service.incidents.traits import Census
from service.store.series import SeriesStore

_SAMPLE = 20_000
_FRESH_SECONDS = 300
# A small fleet is counted again in this many seconds a series, if that is sooner.
_FRESH_SECONDS_A_SERIES = 0.01
_DRIFT = 0.1
# An alarm sets the count off, so others are likely to be on their way. They must not wait for it.
_PAUSE_SECONDS_A_SERIES = 3e-5


class CensusTaker:
    def __init__(self, series: SeriesStore) -> None:
        self._series = series
        self._census = Census({}, 0)
        self._stale_at = 0.0
        self._counting = asyncio.Lock()

    async def current(self) -> Census:
        async with self._counting:
            total, known = await self._series.count(), self._census.total
            if time.monotonic() >= self._stale_at or abs(total - known) > _DRIFT * known:
                self._census = await self._count(total)
                lifetime = min(_FRESH_SECONDS, _FRESH_SECONDS_A_SERIES * total)
                self._stale_at = time.monotonic() + lifetime
            return self._census

    async def _count(self, total: int) -> Census:
        census = Census({}, total)
        async for run in self._series.sample_labels(_SAMPLE):
            census.add(run)
            await asyncio.sleep(_PAUSE_SECONDS_A_SERIES * len(run))
        return census
