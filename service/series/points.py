"""Reading a series' stored points, and following them as any replica writes more."""

import asyncio
import contextlib
import re
from collections import Counter
from collections.abc import AsyncGenerator

import numpy as np

from service.errors import UnavailableError
from service.formats.batch import NO_TIME
from service.series.loader import no_such_series
from service.series.results import Points
from service.store.encoding import Head, Rows, readable_head
from service.store.keys import Address
from service.store.ring import END_OF_TIME, Ring, Run, unscored
from service.store.scan import bad_cursor
from service.store.series import RingQuery, SeriesStore

_CURSOR = re.compile(r"(-?[0-9]{1,19})\.([0-9]{1,9})")
_POLL_SECONDS = 0.05
_POINTS_A_MESSAGE = 1024


class PointReader:
    """`poll` must be running for anyone to follow a series."""

    def __init__(self, series: SeriesStore) -> None:
        self._series = series
        self._followers: Counter[str] = Counter()
        self._has_followers = asyncio.Event()
        self._heads: dict[str, Head | None] = {}
        self._polled = asyncio.Event()

    async def read(
        self,
        name: str,
        *,
        since: int | None = None,
        until: int | None = None,
        limit: int | None = 1000,
        cursor: str | None = None,
        last: bool = False,
        late: bool = True,
    ) -> Points:
        """Both ends are included. With `last`, the newest `limit` points and not the oldest."""
        start, skip = _parse_cursor(cursor) if cursor else (NO_TIME, 0)
        if since is not None and since > start:
            start, skip = since, 0
        only_newest = (limit or 0) if last and until is None else 0
        (ring,) = await self._series.rings([RingQuery(Address(name), last=only_newest, late=late)])
        if ring is None:
            raise no_such_series(name)
        run = _with_late(ring, start, END_OF_TIME if until is None else until)
        times = run.rows["time"]
        first, end = min(skip, int(times.searchsorted(start, "right"))), times.size
        if limit is not None and last:
            first = max(first, end - limit)
        elif limit is not None:
            end = min(end, first + limit)
        following = None
        if end < times.size:
            following = f"{times[end]}.{end - times.searchsorted(times[end])}"
        return _points(run, slice(first, end), following)

    async def summary(
        self, name: str, *, since: int | None = None, until: int | None = None
    ) -> Rows:
        """The hourly buckets that overlap this span, oldest first."""
        (summary,) = await self._series.summaries([Address(name)])
        if summary is None:
            raise no_such_series(name)
        return summary.between(
            NO_TIME if since is None else since, END_OF_TIME if until is None else until
        )

    async def follow(self, name: str, after: int | None = None) -> AsyncGenerator[Points, None]:
        """The accepted points after an index, or else those that come from now on.

        Points that leave the ring before they are read are skipped, which their indexes show.
        """
        address = Address(name)
        head = readable_head((await self._series.heads([address]))[0])
        count, created = (head.count, head.created) if head else (0, None)
        return self._stream(address, count if after is None else after + 1, created)

    async def poll(self) -> None:
        """Look for new points in every followed series, until cancelled."""
        while await self._has_followers.wait():
            addresses = [Address(name) for name in self._followers]
            with contextlib.suppress(UnavailableError):
                heads = map(readable_head, await self._series.heads(addresses))
                self._heads = {at.name: head for at, head in zip(addresses, heads, strict=True)}
                self._polled.set()
                self._polled = asyncio.Event()
            await asyncio.sleep(_POLL_SECONDS)

    async def _stream(
        self, address: Address, index: int, created: int | None
    ) -> AsyncGenerator[Points, None]:
        self._followers[address.name] += 1
        self._has_followers.set()
        count = 0
        try:
            while await self._polled.wait():
                head = self._heads.get(address.name)
                if head is None:
                    continue
                if created not in (None, head.created):
                    index = 0  # It was deleted, and has begun again.
                elif head.count < count:
                    index = min(index, head.count)  # A restore or a failover took it back.
                created, count = head.created, head.count
                if head.count > index and (run := await self._from_index(address, index)):
                    for start in range(0, run.indexes.size, _POINTS_A_MESSAGE):
                        yield _points(run, slice(start, start + _POINTS_A_MESSAGE))
                    index = int(run.indexes.max(initial=head.count - 1)) + 1
        finally:
            self._followers -= Counter([address.name])
            if not self._followers:
                self._has_followers.clear()

    async def _from_index(self, address: Address, index: int) -> Run | None:
        with contextlib.suppress(UnavailableError):
            (ring,) = await self._series.rings([RingQuery(address, first=index, late=False)])
            if ring is not None:
                indexes, rows = ring.accepted()
                return Run(indexes[indexes >= index], rows[indexes >= index])
        return None


def _with_late(ring: Ring, since: int, until: int) -> Run:
    run, late = ring.accepted(since, until), ring.late(since, until)
    if not late.size and (run.rows["time"][1:] > run.rows["time"][:-1]).all():
        return run
    rows = np.concatenate((run.rows, unscored(late["time"], late["value"])))
    order = np.argsort(rows["time"], kind="stable")
    return Run(np.concatenate((run.indexes, np.full(late.size, -1)))[order], rows[order])


def _points(run: Run, part: slice, following: str | None = None) -> Points:
    rows = run.rows[part]
    return Points(
        indexes=run.indexes[part],
        times=rows["time"].copy(),
        values=rows["value"].copy(),
        scores=rows["score"].copy(),
        detector_scores=rows["detector_scores"].copy(),
        expected=rows["expected"].copy(),
        next=following,
    )


def _parse_cursor(cursor: str) -> tuple[int, int]:
    """A time, and how many points of that time have been given already."""
    found = _CURSOR.fullmatch(cursor)
    if not found or abs(int(found[1])) > END_OF_TIME:
        raise bad_cursor()
    return int(found[1]), int(found[2])
