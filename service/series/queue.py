"""Who goes next. A series serves its requests in order; requests share the time evenly."""

import asyncio
import contextlib
import time
from collections import deque
from collections.abc import AsyncIterator, Iterable, Sequence

import numpy as np

from service.formats.batch import NO_TIME, Batch
from service.series.admit import Arranged
from service.series.pace import ROUND_POINTS, SMALL_JOB_POINTS
from service.series.results import Ingested
from service.store.receipts import Receipt


class Job:
    """One request. `digest` is set if it came with an idempotency key."""

    def __init__(
        self, batch: Batch, points: Arranged, *, wants_scores: bool, digest: str | None
    ) -> None:
        self.batch = batch
        self.points = points
        self.wants_scores = wants_scores
        self.digest = digest
        self.began = time.monotonic()
        self.points_left = points.times.size
        self.is_small = self.points_left <= SMALL_JOB_POINTS
        self.repeats_times = _repeats_times(points)
        self.result = Ingested(rejected=batch.rejected + points.rejected)
        self.scores: list[bytes] = []
        self.ready: deque[Piece] = deque()
        self.done: asyncio.Future[None] = asyncio.get_running_loop().create_future()
        self.error: Exception | None = None

    def fail(self, error: Exception) -> None:
        """Answer at once. The pieces leave their lines as their turns come."""
        self.error = error
        if not self.done.done():
            self.done.set_exception(error)


class Piece:
    """What is left of a job for one series: its points `start` to `end`.

    allowance: how many of them this round may take.
    riders: the small pieces next in line whose points go along in this round.
    """

    __slots__ = ("allowance", "conflicts", "end", "follower", "job", "name", "riders", "start")

    def __init__(self, job: Job, name: str, start: int, end: int) -> None:
        self.job = job
        self.name = name
        self.start = start
        self.end = end
        self.allowance = 0
        self.conflicts = 0
        self.riders: Sequence[Piece] = ()
        self.follower: Piece | _Hold | None = None

    def advance(self, count: int) -> None:
        self.start += count
        self.job.points_left -= count

    def settle(self, receipt: Receipt) -> int:
        """Add a committed slice to the job's answer, and return its number of points."""
        result = self.job.result
        result.accepted += receipt.accepted
        result.duplicates += receipt.duplicates
        result.late += receipt.late
        result.events += receipt.events
        if receipt.scores:
            self.job.scores.append(receipt.scores)
        count = receipt.accepted + receipt.duplicates + receipt.late
        self.advance(count)
        self.conflicts = 0
        return count


class _Hold:
    """A turn for something other than points."""

    def __init__(self, name: str) -> None:
        self.name = name
        self.granted = asyncio.Event()
        self.abandoned = False
        self.follower: Piece | _Hold | None = None


class Road:
    """The jobs of one size that have pieces to be taken."""

    def __init__(self) -> None:
        self._jobs: deque[Job] = deque()
        self._has_work = asyncio.Event()

    def offer(self, piece: Piece) -> None:
        job = piece.job
        if not job.ready:
            self._jobs.append(job)
            self._has_work.set()
        job.ready.append(piece)

    async def take(self) -> list[Piece]:
        """A round's worth, the smallest jobs first. Each goes back by `offer` or `finish`."""
        while not self._jobs:
            self._has_work.clear()
            await self._has_work.wait()
        budget = ROUND_POINTS
        share = max(SMALL_JOB_POINTS, budget // len(self._jobs))
        taken: list[list[Piece]] = []
        for _ in range(len(self._jobs)):
            if budget <= 0:
                break
            job = self._jobs.popleft()
            pieces, used = _take_share(job, share)
            taken.append(pieces)
            budget -= used
            if job.ready:
                self._jobs.append(job)
        taken.sort(key=lambda pieces: pieces[0].job.points_left)
        return [piece for pieces in taken for piece in pieces]


class Queue:
    """Each series has a line, and only the first in a line is ever handed out.

    Small jobs go by a road of their own, so that they never wait for a round of large ones.
    """

    def __init__(self) -> None:
        self._last: dict[str, Piece | _Hold] = {}
        self.roads = Road(), Road()

    def add(self, pieces: Iterable[Piece]) -> None:
        for piece in pieces:
            if self._join(piece):
                self.offer(piece)

    def offer(self, piece: Piece) -> None:
        """Let a piece that is first in its line be taken, or taken again."""
        self.roads[piece.job.is_small].offer(piece)

    def finish(self, entry: Piece | _Hold) -> None:
        """Pass the series' turn on."""
        follower = entry.follower
        while isinstance(follower, _Hold) and follower.abandoned:
            follower = follower.follower
        if follower is None:
            del self._last[entry.name]
        elif isinstance(follower, Piece):
            self.offer(follower)
        else:
            follower.granted.set()

    @contextlib.asynccontextmanager
    async def turn(self, name: str) -> AsyncIterator[None]:
        """Have a series to oneself, within this process."""
        hold = _Hold(name)
        if self._join(hold):
            hold.granted.set()
        try:
            await hold.granted.wait()
            yield
        finally:
            hold.abandoned = True
            if hold.granted.is_set():
                self.finish(hold)

    def _join(self, entry: Piece | _Hold) -> bool:
        """Whether the entry is first in its line."""
        ahead = self._last.get(entry.name)
        self._last[entry.name] = entry
        if ahead is not None:
            ahead.follower = entry
        return ahead is None


def _take_share(job: Job, share: int) -> tuple[list[Piece], int]:
    pieces: list[Piece] = []
    ready, left = job.ready, share
    while ready and left > 0:
        piece = ready[0]
        size = piece.end - piece.start
        if size > left:
            if pieces:
                break
            size = left
        piece.allowance, piece.riders = size, ()
        left -= size
        pieces.append(ready.popleft())
    return pieces, share - left


def _repeats_times(points: Arranged) -> bool:
    """Whether any series is sent the same time twice."""
    times = points.times
    if times.size < 2:
        return False
    repeats = np.flatnonzero((times[1:] == times[:-1]) & (times[1:] != NO_TIME)) + 1
    return not (points.bounds[points.bounds.searchsorted(repeats)] == repeats).all()
