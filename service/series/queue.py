"""The scheduler: a series serves its requests in order, and requests share the time evenly.

A request is a `Job`, with one `Part` for each series that it names. Parts wait in their series'
queue. The first of each queue is ready, and a round takes ready parts up to its budget.
"""

import asyncio
import contextlib
import time
from collections import OrderedDict, deque
from collections.abc import AsyncIterator, Iterable, Sequence

import numpy as np

from service.formats.batch import NO_TIME, Batch
from service.series.admit import Arranged
from service.series.budget import ROUND_POINTS, SMALL_JOB_POINTS
from service.series.results import Ingested
from service.store.receipts import Receipt


class Job:
    """One request. `digest` is set if it came with an idempotency key."""

    def __init__(
        self,
        batch: Batch,
        points: Arranged,
        *,
        wants_scores: bool,
        digest: str | None,
        notify: bool = True,
    ) -> None:
        self.batch = batch
        self.points = points
        self.wants_scores = wants_scores
        self.digest = digest
        self.notify = notify
        self.began = time.monotonic()
        self.points_left = points.times.size
        self.is_small = self.points_left <= SMALL_JOB_POINTS
        self.repeats_times = _repeats_times(points)
        # It asks nothing of a series but to take its points.
        self.is_plain = notify and not (digest or wants_scores or self.repeats_times)
        self.result = Ingested(rejected=batch.rejected + points.rejected)
        self.scores: list[bytes] = []
        self.done: asyncio.Future[None] = asyncio.get_running_loop().create_future()
        self.error: Exception | None = None

    def fail(self, error: Exception) -> None:
        """Answer at once. Its parts are dropped as they reach the front of their queues."""
        self.error = error
        if not self.done.done():
            self.done.set_exception(error)


class Part:
    """What is left of a job for one series: its points `start` to `end`.

    quota: how many of them this round may take.
    merged: small parts queued behind it, whose points share its commit in this round.
    is_slow: its series' work is too costly for a round that is shared with usual series.
    next: what follows it in its series' queue.
    """

    __slots__ = ("conflicts", "end", "is_slow", "job", "merged", "name", "next", "quota", "start")

    def __init__(self, job: Job, name: str, start: int, end: int) -> None:
        self.job = job
        self.name = name
        self.start = start
        self.end = end
        self.quota = 0
        self.is_slow = False
        self.conflicts = 0
        self.merged: Sequence[Part] = ()
        self.next: Part | _Lock | None = None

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


class _Lock:
    """A place in a series' queue for an edit, such as a new configuration."""

    def __init__(self, name: str) -> None:
        self.name = name
        self.granted = asyncio.Event()
        self.abandoned = False
        self.next: Part | _Lock | None = None


class ReadyJobs:
    """The ready parts of one class of work, by job. Jobs are served round-robin."""

    def __init__(self) -> None:
        self._jobs: OrderedDict[Job, deque[Part]] = OrderedDict()
        self._has_work = asyncio.Event()

    def offer(self, job: Job, parts: Iterable[Part]) -> None:
        ready = self._jobs.get(job)
        if ready is None:
            ready = self._jobs[job] = deque()
            self._has_work.set()
        ready.extend(parts)

    async def take(self) -> list[Part]:
        """A round's worth, the smallest jobs first. Each goes back by `offer` or `finish`."""
        while not self._jobs:
            self._has_work.clear()
            await self._has_work.wait()
        budget = ROUND_POINTS
        share = max(SMALL_JOB_POINTS, budget // len(self._jobs))
        taken: list[list[Part]] = []
        for _ in range(len(self._jobs)):
            if budget <= 0:
                break
            job, ready = self._jobs.popitem(last=False)
            parts, used = _take_share(ready, share)
            taken.append(parts)
            budget -= used
            if ready:
                self._jobs[job] = ready
        taken.sort(key=lambda parts: parts[0].job.points_left)
        return [part for parts in taken for part in parts]


class Queue:
    """A queue for each series, of which only the first entry is ever handed out.

    Small jobs, large jobs and slow series have rounds of their own, so none waits for another's.
    """

    def __init__(self) -> None:
        self._last: dict[str, Part | _Lock] = {}
        self._small, self._large, self._slow = self.ready_jobs = [ReadyJobs() for _ in range(3)]

    def add(self, job: Job, parts: Iterable[Part]) -> None:
        if first_in_line := [part for part in parts if self._join(part)]:
            (self._small if job.is_small else self._large).offer(job, first_in_line)

    def offer(self, part: Part) -> None:
        """Let a part that is first in its queue be taken, or taken again."""
        usual = self._small if part.job.is_small else self._large
        (self._slow if part.is_slow else usual).offer(part.job, (part,))

    def finish(self, entry: Part | _Lock) -> None:
        """Remove the first entry of a series' queue, and make the next one ready."""
        following = entry.next
        while type(following) is _Lock and following.abandoned:
            following = following.next
        if following is None:
            del self._last[entry.name]
        elif isinstance(following, Part):
            self.offer(following)
        else:
            following.granted.set()

    @contextlib.asynccontextmanager
    async def lock(self, name: str) -> AsyncIterator[None]:
        """Have a series to oneself, within this process."""
        lock = _Lock(name)
        if self._join(lock):
            lock.granted.set()
        try:
            await lock.granted.wait()
            yield
        finally:
            lock.abandoned = True
            if lock.granted.is_set():
                self.finish(lock)

    def _join(self, entry: Part | _Lock) -> bool:
        """Whether the entry is first in its queue."""
        ahead = self._last.get(entry.name)
        self._last[entry.name] = entry
        if ahead is not None:
            ahead.next = entry
        return ahead is None


def _take_share(ready: deque[Part], share: int) -> tuple[list[Part], int]:
    parts: list[Part] = []
    left = share
    while ready and left > 0:
        part = ready[0]
        size = part.end - part.start
        if size > left:
            if parts:
                break
            size = left
        part.quota, part.merged = size, ()
        left -= size
        parts.append(ready.popleft())
    return parts, share - left


def _repeats_times(points: Arranged) -> bool:
    """Whether any series is sent the same time twice."""
    times = points.times
    if times.size < 2:
        return False
    repeats = np.flatnonzero((times[1:] == times[:-1]) & (times[1:] != NO_TIME)) + 1
    return not (points.bounds[points.bounds.searchsorted(repeats)] == repeats).all()
