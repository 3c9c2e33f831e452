"""The scheduler: a series serves its requests in order, and requests share the time evenly.

A request is a `Job`, with one part for each series that it names. Parts wait in their series'
queue. The first of each queue is ready, and a round takes ready parts up to its budget.
"""

import asyncio
import contextlib
from collections import OrderedDict, defaultdict, deque
from collections.abc import AsyncIterator, Iterable, Sequence
from operator import sub

from service.series.budget import FEWEST_SERIES, ROUND_POINTS, SMALL_JOB_POINTS
from service.series.work import Bundle, Followers, Job, Lock, Part, Round


class ReadyJobs:
    """The ready parts of one class of work, by job. Jobs are served round-robin."""

    def __init__(self) -> None:
        self._jobs: OrderedDict[Job, deque[Part | Bundle]] = OrderedDict()
        self._has_work = asyncio.Event()

    def offer(self, work: Part | Bundle) -> None:
        ready = self._jobs.get(work.job)
        if ready is None:
            ready = self._jobs[work.job] = deque()
            self._has_work.set()
        ready.append(work)

    async def take(self) -> Round:
        """The smallest jobs first. Each part goes back by `offer` or `finish`."""
        while not self._jobs:
            self._has_work.clear()
            await self._has_work.wait()
        budget = ROUND_POINTS
        share = max(SMALL_JOB_POINTS, budget // len(self._jobs))
        taken: list[Part | Bundle] = []
        for _ in range(len(self._jobs)):
            if budget <= 0:
                break
            job, ready = self._jobs.popitem(last=False)
            budget -= _take_share(ready, share, taken)
            if ready:
                self._jobs[job] = ready
        taken.sort(key=lambda work: work.job.points_left)
        return _round_of(taken)


class Queue:
    """A queue for each series, of which only the first entry is ever handed out.

    Small jobs, large jobs and slow series have rounds of their own, so none waits for another's.
    """

    def __init__(self) -> None:
        # The followers of each queue's last entry, which the next to come joins.
        self._last: dict[str, Followers] = {}
        self._small, self._large, self._slow = self.ready_jobs = [ReadyJobs() for _ in range(3)]

    def add(self, job: Job, names: list[str], bounds: list[int]) -> None:
        """Series `i` has the job's points from `bounds[i]` to `bounds[i + 1]`."""
        bundle = Bundle(job, {}, names, bounds[:-1], bounds[1:])
        places = dict.fromkeys(names, bundle.followers)
        sizes = set(map(sub, bundle.ends, bundle.starts))
        if len(places) < len(names):
            for at, name in enumerate(names):
                self.add(job, [name], bounds[at : at + 2])
        elif all(_is_short(job, size) for size in sizes) and self._last.keys().isdisjoint(places):
            self._last |= places
            self.offer(bundle)
        else:
            parts = [part for part in bundle.parts() if not part.is_over]
            self._offer_bundled([part for part in parts if self._join(part)])

    def names(self) -> list[str]:
        """Of the series that have anything waiting or in hand."""
        return list(self._last)

    def offer(self, work: Part | Bundle) -> None:
        """Let what is first in its queue be taken, or taken again."""
        usual = self._small if work.job.is_small else self._large
        (self._slow if type(work) is Part and work.is_slow else usual).offer(work)

    def finish(self, entries: Iterable[Part | Bundle | Lock]) -> None:
        """Remove these from the front of their queues, and make the next ones ready."""
        ready = []
        for entry in entries:
            followers = entry.followers
            for name in entry.names if isinstance(entry, Bundle) else (entry.name,):
                following = followers.pop(name, None) if followers else None
                while following is not None and following.is_over:
                    following = following.followers.pop(name, None)
                if following is None:
                    del self._last[name]
                elif isinstance(following, Part):
                    ready.append(following)
                else:
                    following.granted.set()
        self._offer_bundled(ready)

    @contextlib.asynccontextmanager
    async def lock(self, name: str) -> AsyncIterator[None]:
        """Have a series to oneself, within this process."""
        lock = Lock(name)
        if self._join(lock):
            lock.granted.set()
        try:
            await lock.granted.wait()
            yield
        finally:
            lock.is_over = True
            if lock.granted.is_set():
                self.finish([lock])

    def _join(self, entry: Part | Lock) -> bool:
        """Whether the entry is first in its queue."""
        ahead = self._last.get(entry.name)
        self._last[entry.name] = entry.followers
        if ahead is not None:
            ahead[entry.name] = entry
        return ahead is None

    def _offer_bundled(self, parts: Iterable[Part]) -> None:
        together: defaultdict[int, list[Part]] = defaultdict(list)
        for part in parts:
            if _is_short(part.job, part.end - part.start):
                together[id(part.followers)].append(part)
            else:
                self.offer(part)
        for each in together.values():
            self.offer(Bundle.of(each))


def _is_short(job: Job, size: int) -> bool:
    """Whether such a part may be bundled. It then fits into any job's share of a round."""
    return job.is_plain and 0 < size <= SMALL_JOB_POINTS


def _take_share(ready: deque[Part | Bundle], share: int, taken: list[Part | Bundle]) -> int:
    """Add to `taken`, and return the number of points."""
    left = share
    while ready and left > 0:
        work = ready[0]
        size = work.size if isinstance(work, Bundle) else work.end - work.start
        if isinstance(work, Bundle) and size > left:
            if (first := work.take(left)).names:
                taken.append(first)
            return share - left + first.size
        if isinstance(work, Part):
            if size > left < share:
                break
            size = min(size, left)
            work.quota, work.merged = size, ()
        left -= size
        taken.append(ready.popleft())
    return share - left


def _round_of(taken: Sequence[Part | Bundle]) -> Round:
    usable = [work for work in taken if isinstance(work, Bundle) and work.job.error is None]
    has_enough = sum(len(bundle.names) for bundle in usable) >= FEWEST_SERIES
    parts: list[Part] = []
    for work in taken:
        if isinstance(work, Part):
            parts.append(work)
        elif not has_enough or work.job.error is not None:
            parts += work.parts()
    return Round(parts, usable if has_enough else [])
