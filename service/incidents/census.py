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
                sample = await self._series.sample_labels(_SAMPLE)
                self._census = await asyncio.to_thread(Census, sample, total)
                lifetime = min(_FRESH_SECONDS, _FRESH_SECONDS_A_SERIES * total)
                self._stale_at = time.monotonic() + lifetime
            return self._census
