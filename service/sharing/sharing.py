"""The door for points that come over HTTP. A request is divided among its series' owners.

Only points that may be stored twice to no effect are handed over, so whenever another worker
fails to answer, this one can simply do them too.
"""

import asyncio
import contextlib
import time
from collections.abc import AsyncIterator, Callable, Iterator
from dataclasses import dataclass, field, replace

import numpy as np

from service import metrics
from service.errors import UnavailableError
from service.formats.batch import NO_TIME, Batch
from service.formats.renaming import keeping
from service.formats.scrapes import ScrapeBatch
from service.jobs import repeat
from service.series.fleet import Fleet
from service.series.results import Ingested
from service.sharing.inbox import Inbox
from service.sharing.messages import VERSION, Points
from service.sharing.peers import Peers
from service.sharing.settings import SharingSettings
from service.store.keys import shard_numbers
from service.store.workers import CHECK_IN_SECONDS, shard_owners

# More would hold up the event loop, and fill the buffer that Redis allows a subscriber.
_MOST_POINTS, _MOST_BYTES = 50_000, 8 << 20
# Another worker is too slow after this long, and so many times as long as this one's own share.
_PATIENCE_SECONDS, _PATIENCE_FACTOR = 3.0, 4
_LEAVING_SECONDS = 0.5


@dataclass(eq=False, slots=True)
class _Request:
    """is_placed: its points are stored, or else are all in this worker's own queues."""

    is_placed: asyncio.Event = field(default_factory=asyncio.Event)
    is_over: bool = False


class Sharing:
    """Workers share while `running` is entered, with those whose `settings_digest` is the same."""

    def __init__(self, fleet: Fleet, settings: SharingSettings, settings_digest: str) -> None:
        self._min_series = settings.min_series
        self._fleet, self._workers = fleet, fleet.store.workers
        self._peers = Peers(fleet.store)
        self._inbox = Inbox(fleet, self._peers, f"{VERSION}:{settings_digest}")
        metrics.SHARING_WORKERS.set(1)
        self._latest: dict[str, _Request] = {}

    def set_digest(self, settings_digest: str) -> None:
        self._inbox.change_offer(f"{VERSION}:{settings_digest}")

    @contextlib.asynccontextmanager
    async def running(self) -> AsyncIterator[None]:
        jobs = (self._check_in, self._inbox.listen)
        tasks = [asyncio.create_task(repeat(job, CHECK_IN_SECONDS, name="sharing")) for job in jobs]
        try:
            yield
        finally:
            await self._inbox.finish(_PATIENCE_SECONDS)
            while tasks := [task for task in tasks if task.cancel()]:
                await asyncio.wait(tasks, timeout=1)
            with contextlib.suppress(UnavailableError, TimeoutError):
                await asyncio.wait_for(self._workers.leave(), _LEAVING_SECONDS)

    async def ingest(
        self,
        batch: Batch,
        *,
        scores: bool = False,
        key: str | None = None,
        notify: bool = True,
        counts: bool = True,
    ) -> Ingested:
        """As `Fleet.ingest`. Without `counts`, the caller needs to know only what was rejected."""
        if not (self._workers.offer or self._latest) or len(batch.names) > _MOST_POINTS:
            return await self._fleet.ingest(batch, scores=scores, key=key, notify=notify)
        with self._in_turn(batch.names) as (request, earlier):
            # A series must see requests in the order they came, wherever each is scored.
            for each in earlier:
                await each.is_placed.wait()
            is_free = not scores and key is None and all(each.is_over for each in earlier)
            if (
                is_free
                and _is_worth_sharing(batch, self._min_series)
                and len(peers := self._peers.available()) > 1
            ):
                return await self._divide(batch, peers, notify, counts)
            request.is_placed.set()
            return await self._fleet.ingest(batch, scores=scores, key=key, notify=notify)

    async def _check_in(self) -> None:
        await self._workers.check_in()
        metrics.SHARING_WORKERS.set(max(1, len(self._peers.available())))

    @contextlib.contextmanager
    def _in_turn(self, names: list[str]) -> Iterator[tuple[_Request, list[_Request]]]:
        """This request, and the last before it for each of its series, if that is still going."""
        latest, request = self._latest, _Request()
        earlier = [each for each in set(map(latest.get, names)) if each]
        latest.update(dict.fromkeys(names, request))
        try:
            yield request, earlier
        finally:
            request.is_over = True
            request.is_placed.set()
            for name in names:
                if latest.get(name) is request:
                    del latest[name]

    async def _divide(
        self, batch: Batch, peers: tuple[str, ...], notify: bool, counts: bool
    ) -> Ingested:
        scrapes = (
            batch if isinstance(batch, ScrapeBatch) else ScrapeBatch.empty().with_points(batch)
        )
        shares = _shares(scrapes, peers)
        own = shares.pop(self._workers.id, None) or ScrapeBatch.empty()
        began = time.monotonic()
        deadline = float("inf")

        def is_overdue() -> bool:
            return time.monotonic() > deadline

        others = [
            asyncio.create_task(self._hand_over(*each, notify, counts, is_overdue))
            for each in shares.items()
        ]
        try:
            # The others' shares go out first, so that all work at once.
            await asyncio.sleep(0)
            own = replace(own, rejected=batch.rejected, skipped=batch.skipped)
            total = await self._fleet.ingest(own, notify=notify)
            deadline = began + _PATIENCE_SECONDS + _PATIENCE_FACTOR * (time.monotonic() - began)
            for task in others:
                _add(total, await task)
        except BaseException:
            for task in others:
                task.cancel()
            await asyncio.gather(*others, return_exceptions=True)
            raise
        if scrapes.ends:
            await self._fleet.ingest(replace(ScrapeBatch.empty(), ends=scrapes.ends))
        total.rejected.sort()
        return total

    async def _hand_over(
        self,
        worker: str,
        share: ScrapeBatch,
        notify: bool,
        counts: bool,
        is_overdue: Callable[[], bool],
    ) -> Ingested:
        points = Points.of(share)
        if points.nbytes > _MOST_BYTES:
            return await self._fleet.ingest(share, notify=notify)
        if result := await self._peers.hand_over(worker, points, notify, is_overdue):
            return result
        result = await self._fleet.ingest(share, notify=notify)
        if counts and result.duplicates:
            # The other may have stored them, and only it knew which were new and what they raised.
            raise UnavailableError("A worker stopped before it had answered. Send it again.")
        return result


def _is_worth_sharing(batch: Batch, min_series: int) -> bool:
    fewest = 1 if isinstance(batch, ScrapeBatch) else min_series
    return (
        fewest <= len(batch.names)
        and batch.times.size <= _MOST_POINTS
        and NO_TIME not in batch.times
    )


def _shares(batch: ScrapeBatch, workers: tuple[str, ...]) -> dict[str, ScrapeBatch]:
    """The points alone, by owner."""
    owners = np.array([*map(workers.index, shard_owners(workers))])[shard_numbers(batch.names)]
    bare = replace(batch, rejected=[], skipped=0, ends={})
    shares = {workers[at]: keeping(bare, owners == at) for at in np.unique(owners).tolist()}
    for share in shares.values():
        share.unasked = share.unasked and share.unasked.intersection(share.names)
    return shares


def _add(total: Ingested, more: Ingested) -> None:
    total.accepted += more.accepted
    total.duplicates += more.duplicates
    total.late += more.late
    total.rejected += more.rejected
    total.events += more.events
