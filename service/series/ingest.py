"""The path of a point. Whatever waits is admitted, scored and committed together, in rounds."""

import asyncio
import hashlib
import random
import time
from collections.abc import Iterable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field

import numpy as np

from service import metrics
from service.errors import OffbeatError, UnavailableError
from service.formats.batch import Batch, Rejection
from service.formats.scrapes import ScrapeBatch
from service.jobs import lower_priority
from service.series.admit import arrange
from service.series.backfill import apply_notify
from service.series.budget import CONCURRENT_ROUNDS, SMALL_JOB_POINTS
from service.series.columns import Columns, gather_columns
from service.series.config import SeriesConfig
from service.series.history import learn_history
from service.series.layers import config_for_batch
from service.series.live import Live
from service.series.loader import Found
from service.series.planning import Update, plan, split_receipt
from service.series.queue import ReadyJobs
from service.series.results import Ingested
from service.series.scoring import score, score_columns
from service.series.signs import note_ends, note_future_points
from service.series.targets import without_unasked
from service.series.work import Bundle, Job, Part, Round
from service.series.writer import MOST_LOST_RACES, Writer, busy_series
from service.store.receipts import Receipt, Slice

_INLINE_BATCH_POINTS = 20_000
_PARTS_PER_STEP = 10_000
_MOST_JOBS = 10_000
# Large requests give way to the event loop and to Redis, for which small ones and alarms wait.
# Five steps leave them a quarter of a core that another busy program shares.
_BULK_THREADS = ThreadPoolExecutor(2 * CONCURRENT_ROUNDS, "scoring", lower_priority, (5,))

_ACCEPTED, _DUPLICATE, _LATE, _REJECTED, _SKIPPED = map(
    metrics.POINTS.labels, ("accepted", "duplicate", "late", "rejected", "skipped")
)


@dataclass(eq=False)
class Ingester(Writer):
    """Takes requests in `ingest`, and serves them in tasks that run `run_rounds`."""

    _jobs: set[Job] = field(default_factory=set)
    _queued_points: int = 0

    async def ingest(
        self, batch: Batch, wants_scores: bool, key: str | None, notify: bool = True
    ) -> Ingested:
        """Return once every point is committed. If the caller gives up, the work goes on."""
        self._shed_overload(batch.values.size)
        arrival, digest = time.time_ns(), None
        if key is not None:
            fingerprint = await asyncio.to_thread(_fingerprint, batch, wants_scores)
            digest, arrival = await self._store.receipts.claim(key, fingerprint, arrival)
        if isinstance(batch, ScrapeBatch) and batch.unasked:
            batch = await without_unasked(self._store.series, batch)
        latest = arrival + int(self._limits.future_seconds * 1e9)
        if batch.values.size > _INLINE_BATCH_POINTS:
            points = await asyncio.to_thread(arrange, batch, latest)
        else:
            points = arrange(batch, latest)
        job = Job(batch, points, wants_scores=wants_scores, digest=digest, notify=notify)
        if job.points_left:
            self._submit(job, 0)
            await job.done
        if isinstance(batch, ScrapeBatch):
            await note_ends(self._store, batch.ends)
        if points.rejected:
            kept = np.diff(points.bounds).tolist()
            refused = [name for name, size in zip(batch.names, kept, strict=True) if not size]
            await note_future_points(self._store, refused)
        if job.result.rejected:
            job.result.rejected.sort()
            _REJECTED.inc(len(job.result.rejected))
        if points.repeats:
            _DUPLICATE.inc(points.repeats)
        if batch.skipped:
            _SKIPPED.inc(batch.skipped)
        if wants_scores:
            job.result.scores = np.frombuffer(b"".join(job.scores), np.float32)
        return job.result

    async def run_rounds(self, ready: ReadyJobs) -> None:
        while True:
            work = await ready.take()
            try:
                await self._run_round(work)
            except Exception as error:
                self._fail(set(work.jobs), error)
            self._requeue_or_finish(work)
            await asyncio.sleep(0)

    def refuse_all(self) -> None:
        """Fail every waiting request, once the rounds have stopped."""
        self._fail(set(self._jobs), UnavailableError("The service is stopping. Send it again."))

    def _shed_overload(self, size: int) -> None:
        too_many = self._queued_points + size > self._limits.queued_points
        if len(self._jobs) >= _MOST_JOBS or (self._jobs and too_many and size > SMALL_JOB_POINTS):
            metrics.REQUESTS_SHED.inc()
            raise UnavailableError(
                "Too many points are waiting to be scored. Try again shortly, or add workers."
            )

    def _submit(self, job: Job, first: int) -> None:
        if not first:
            self._jobs.add(job)
            self._queued_points += job.points_left
        after = first + _PARTS_PER_STEP
        bounds = job.points.bounds[first : after + 1].tolist()
        self._queue.add(job, job.batch.names[first:after], bounds)
        if after < len(job.batch.names):
            asyncio.get_running_loop().call_soon(self._submit, job, after)

    async def _run_round(self, work: Round) -> None:
        if work.bundles:
            with self._loader.cache.lend(work.names) as loan:
                await self._loader.keep_current(loan)
                conflicts = await self._serve(work, gather_columns(work, loan, time.time_ns()))
        else:
            conflicts = await self._serve(work, None)
        if conflicts > 2:
            await asyncio.sleep(random.uniform(0, 0.01))

    async def _serve(self, work: Round, columns: Columns | None) -> int:
        parts = [part for part in work.parts if part.job.error is None]
        if not (parts or columns):
            return 0

        def new_config(place: int) -> SeriesConfig:
            return config_for_batch(parts[place].name, self._rules, parts[place].job.batch)

        def set_aside(place: int) -> None:
            parts[place].is_slow = True

        names, on_slow = [part.name for part in parts], None if work.is_slow else set_aside
        async with self._loader.borrow(names, new_config, on_slow) as found:
            now = time.time_ns()
            pairs = await self._skip_done(self._usable(zip(parts, found, strict=True)))
            updates = await plan(self._store.series, pairs, now)
            cost = sum(each.cost for each in updates[: SMALL_JOB_POINTS + 1])
            if cost + (columns.points.times.size if columns else 0) > SMALL_JOB_POINTS:
                threads = None if work.is_small else _BULK_THREADS
                loop = asyncio.get_running_loop()
                scored = await loop.run_in_executor(threads, _score, updates, columns, now)
            else:
                scored = _score(updates, columns, now)
            return await self._commit(scored, columns, now)

    def _usable(self, found: Iterable[tuple[Part, Found]]) -> list[tuple[Part, Live]]:
        pairs = []
        for part, live in found:
            if isinstance(live, Live):
                pairs.append((part, live))
            elif isinstance(live, UnavailableError):
                part.job.fail(live)
            elif isinstance(live, OffbeatError):
                origins = part.job.points.origins[part.start : part.end].tolist()
                part.job.result.rejected += [Rejection(at, str(live)) for at in origins]
                part.advance(len(origins))
        return pairs

    async def _skip_done(self, pairs: list[tuple[Part, Live]]) -> list[tuple[Part, Live]]:
        """Answer from their receipts the slices that an earlier try has committed."""
        keyed = {
            part: (live.address, Slice(part.job.digest, part.start))
            for part, live in pairs
            if part.job.digest
        }
        if not keyed:
            return pairs
        receipts = await self._store.receipts.find(list(keyed.values()))
        done = {part: each for part, each in zip(keyed, receipts, strict=True) if each}
        for part, receipt in done.items():
            _DUPLICATE.inc(part.settle(receipt))
        return [(part, live) for part, live in pairs if part not in done]

    async def _commit(self, updates: list[Update], columns: Columns | None, now: int) -> int:
        """The most races in a row that any of these series has now lost."""
        changes = [update.change for update in updates if update.change]
        receipts = [_receipt(update) for update in updates]
        await self._store.commit(changes, now, columns.to_commit() if columns else None)
        losers: list[Part] = []
        accepted, duplicates, late = columns.settle(losers) if columns else 0, 0, 0
        for update, change, receipt in zip(updates, changes, receipts, strict=True):
            part = update.part
            if not change.applied:
                losers.append(part)
                continue
            update.live.note_committed(change)
            for served, share in split_receipt(update) if part.merged else ((part, receipt),):
                served.settle(share)
            accepted += receipt.accepted
            duplicates += receipt.duplicates
            late += receipt.late
        for counter, count in ((_ACCEPTED, accepted), (_DUPLICATE, duplicates), (_LATE, late)):
            if count:
                counter.inc(count)
        for part in losers:
            self._loader.doubt_cache()
            part.conflicts += 1
            if part.conflicts > MOST_LOST_RACES:
                part.job.fail(busy_series())
        return max((part.conflicts for part in losers), default=0)

    def _fail(self, jobs: set[Job], error: Exception) -> None:
        if isinstance(error, UnavailableError):
            # Those waiting behind must not each sit through a timeout of their own.
            too_old = time.monotonic() - self._store.settings.timeout_seconds
            jobs |= {job for job in self._jobs if job.began < too_old}
        for job in jobs:
            job.fail(error)

    def _requeue_or_finish(self, work: Round) -> None:
        finished: list[Part | Bundle] = []
        for bundle in work.still_bundled():
            # The columns have committed these points, unless the whole round failed.
            size = bundle.size
            bundle.job.points_left -= size
            bundle.job.result.accepted += size
            finished.append(bundle)
        for part in work.parts:
            if part.is_over or part.job.error is not None:
                part.advance(part.end - part.start)
                finished.append(part)
            else:
                self._queue.offer(part)
        self._queue.finish(finished)
        for job in work.jobs:
            self._answer_if_done(job)

    def _answer_if_done(self, job: Job) -> None:
        if not job.points_left and job in self._jobs:
            self._jobs.remove(job)
            self._queued_points -= job.points.times.size
            if not job.done.done():
                job.done.set_result(None)


def _score(updates: list[Update], columns: Columns | None, now: int) -> list[Update]:
    """The updates that there was time for, and those that came of the columns."""
    score([update for update in updates if not update.history], now)
    for update in updates:
        if update.history:
            before = update.live.alarm_state
            update.change, scores = learn_history(update.live, update.history, now)
            update.scores = scores if update.part.job.wants_scores else b""
            apply_notify(update, update.change, before)
    scored = [update for update in updates if update.change]
    return scored + score_columns(columns, now) if columns else scored


def _receipt(update: Update) -> Receipt:
    change, part = update.change, update.part
    events = change.extras.events if change and change.extras else []
    receipt = Receipt(update.times.size, update.duplicates, update.late, update.scores, events)
    if change and part.job.digest:
        change.more().receipt = Slice(part.job.digest, part.start), receipt
    return receipt


def _fingerprint(batch: Batch, wants_scores: bool) -> str:
    digest = hashlib.sha256("\n".join([str(wants_scores), *batch.names]).encode())
    for column in (batch.series, batch.times, batch.values):
        digest.update(np.ascontiguousarray(column).data)
    return digest.hexdigest()[:16]
