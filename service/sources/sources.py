"""A worker's sources, each a background job."""

import asyncio
import contextlib
from collections.abc import Iterable
from typing import NamedTuple

from service.errors import UnavailableError
from service.jobs import keep_running
from service.metrics import JOB_UP
from service.series.config import SeriesLimits
from service.series.fleet import Fleet
from service.sources.puller import Ingest, Puller
from service.sources.settings import Source


class _Job(NamedTuple):
    source: Source
    puller: Puller
    task: asyncio.Task[None]


class Sources:
    """Close it before the fleet."""

    def __init__(self, fleet: Fleet, ingest: Ingest, limits: SeriesLimits) -> None:
        self._fleet, self._ingest, self._limits = fleet, ingest, limits
        self._jobs: dict[str, _Job] = {}

    async def replace(self, sources: Iterable[Source]) -> None:
        """Pull these from now on. One that is as before is not disturbed."""
        wanted = {source.name: source for source in sources}
        stale = [job for name, job in self._jobs.items() if job.source != wanted.get(name)]
        await self._stop(stale)
        for name, source in wanted.items():
            if name not in self._jobs:
                puller = Puller(source, self._fleet, self._ingest, self._limits)
                task = asyncio.create_task(keep_running(puller.run, name=f"source:{name}"))
                self._jobs[name] = _Job(source, puller, task)
        for job in stale:
            if job.source.name not in wanted:
                JOB_UP.labels(f"source:{job.source.name}").set(1)
                # Failing that, the no-data timer does it a little later.
                with contextlib.suppress(UnavailableError):
                    await job.puller.end()

    async def aclose(self) -> None:
        await self._stop([*self._jobs.values()])

    async def _stop(self, jobs: list[_Job]) -> None:
        tasks = [self._jobs.pop(job.source.name).task for job in jobs]
        while tasks := [task for task in tasks if task.cancel()]:
            await asyncio.wait(tasks, timeout=1)
