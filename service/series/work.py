"""What the queue hands out: requests, their parts for each series, and rounds of those."""

import asyncio
import time
from bisect import bisect_right
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import accumulate, chain, compress
from operator import sub
from typing import Self, TypeAlias

from service.formats.batch import Batch
from service.series.admit import Arranged
from service.series.budget import SMALL_JOB_POINTS
from service.series.results import Ingested
from service.store.receipts import Receipt

# By series, what is next in its queue. Entries that joined their queues together share one.
Followers: TypeAlias = "dict[str, Part | Lock]"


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
        # It asks nothing of a series but to take its points.
        self.is_plain = notify and not (digest or wants_scores)
        self.result = Ingested(duplicates=points.repeats, rejected=batch.rejected + points.rejected)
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
    """

    __slots__ = (
        "conflicts", "end", "followers", "is_slow", "job", "merged", "name", "quota", "start",
    )  # fmt: skip

    def __init__(self, job: Job, followers: Followers, name: str, start: int, end: int) -> None:
        self.job = job
        self.followers = followers
        self.name = name
        self.start = start
        self.end = end
        self.quota = end - start
        self.is_slow = False
        self.conflicts = 0
        self.merged: Sequence[Part] = ()

    @property
    def next(self) -> "Part | Lock | None":
        """What follows it in its series' queue."""
        return self.followers.get(self.name)

    @property
    def is_over(self) -> bool:
        return self.start == self.end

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


class Lock:
    """A place in a series' queue for an edit, such as a new configuration."""

    def __init__(self, name: str) -> None:
        self.name = name
        self.granted = asyncio.Event()
        self.is_over = False
        self.followers: Followers = {}


@dataclass(slots=True)
class Bundle:
    """Short parts of a plain job, with no object for each. A round takes all of a part or none."""

    job: Job
    followers: Followers
    names: list[str]
    starts: list[int]
    ends: list[int]

    @classmethod
    def of(cls, parts: Sequence[Part]) -> Self:
        """They must have joined their queues together."""
        names, starts = [part.name for part in parts], [part.start for part in parts]
        return cls(parts[0].job, parts[0].followers, names, starts, [part.end for part in parts])

    @property
    def size(self) -> int:
        return sum(self.ends) - sum(self.starts)

    def part(self, at: int) -> Part:
        return Part(self.job, self.followers, self.names[at], self.starts[at], self.ends[at])

    def parts(self) -> Iterator[Part]:
        return map(self.part, range(len(self.names)))

    def take(self, most: int) -> Self:
        """Remove its first parts, as many as have at most this many points together."""
        sizes = map(sub, self.ends[:most], self.starts[:most])
        count = bisect_right(list(accumulate(sizes)), most)
        columns = self.names, self.starts, self.ends
        first = self.names[:count], self.starts[:count], self.ends[:count]
        for column in columns:
            del column[:count]
        return type(self)(self.job, self.followers, *first)


class Round:
    """What is scored and committed together, all of one class of work.

    names: the series of all its bundles, end to end. A *place* is an index into them.
    parts: the other work. It gains each bundled part that cannot go by columns.
    """

    def __init__(self, parts: list[Part], bundles: list[Bundle]) -> None:
        self.parts, self.bundles = parts, bundles
        self.is_small = (parts[0] if parts else bundles[0]).job.is_small
        self.is_slow = bool(parts) and parts[0].is_slow
        self.names = list(chain.from_iterable(bundle.names for bundle in bundles))
        self.firsts = [0, *accumulate(len(bundle.names) for bundle in bundles)]
        self._is_bundled = [True] * len(self.names)

    @property
    def jobs(self) -> list[Job]:
        merged = [each for part in self.parts for each in part.merged]
        work: list[Part | Bundle] = [*self.bundles, *self.parts, *merged]
        return list(dict.fromkeys([each.job for each in work]))

    def job_at(self, place: int) -> Job:
        return self.bundles[bisect_right(self.firsts, place) - 1].job

    def unbundle(self, place: int) -> Part:
        at = bisect_right(self.firsts, place) - 1
        self._is_bundled[place] = False
        self.parts.append(self.bundles[at].part(place - self.firsts[at]))
        return self.parts[-1]

    def still_bundled(self) -> Iterator[Bundle]:
        for bundle, first in zip(self.bundles, self.firsts, strict=False):
            kept = self._is_bundled[first : first + len(bundle.names)]
            spans = list(compress(bundle.starts, kept)), list(compress(bundle.ends, kept))
            yield Bundle(bundle.job, bundle.followers, list(compress(bundle.names, kept)), *spans)
