"""The path of a point. Whatever waits is admitted, scored and committed together, in rounds."""

import asyncio
import hashlib
import random
import time
from dataclasses import dataclass, field

import numpy as np

from service import metrics
from service.errors import OffbeatError, UnavailableError
from service.formats.batch import Batch, Rejection
from service.series.admit import arrange
from service.series.config import SeriesConfig, config_for_batch
from service.series.live import Live
from service.series.loader import Found
from service.series.pace import SMALL_JOB_POINTS
from service.series.queue import Job, Piece, Road
from service.series.results import Ingested
from service.series.scoring import score
from service.series.turns import Turn, plan, shares
from service.series.writer import MOST_LOST_RACES, Writer, busy_series
from service.store.receipts import Receipt, Slice

_INLINE_BATCH_POINTS = 20_000
_PIECES_A_STEP = 10_000
_MOST_JOBS = 10_000

_ACCEPTED, _DUPLICATE, _LATE, _REJECTED, _SKIPPED = map(
    metrics.POINTS.labels, ("accepted", "duplicate", "late", "rejected", "skipped")
)


@dataclass(eq=False)
class Ingester(Writer):
    """Each lane is a task that runs `run_lane`."""

    _jobs: set[Job] = field(default_factory=set)
    _queued_points: int = 0

    async def ingest(self, batch: Batch, wants_scores: bool, key: str | None) -> Ingested:
        """Return once every point is committed. If the caller gives up, the work goes on."""
        self._shed_overload(batch.values.size)
        arrival, digest = time.time_ns(), None
        if key is not None:
            fingerprint = await asyncio.to_thread(_fingerprint, batch, wants_scores)
            digest, arrival = await self._store.receipts.claim(key, fingerprint, arrival)
        latest = arrival + int(self._limits.future_seconds * 1e9)
        if batch.values.size > _INLINE_BATCH_POINTS:
            points = await asyncio.to_thread(arrange, batch, latest)
        else:
            points = arrange(batch, latest)
        job = Job(batch, points, wants_scores=wants_scores, digest=digest)
        if job.points_left:
            self._submit(job, 0)
            await job.done
        if job.result.rejected:
            job.result.rejected.sort()
            _REJECTED.inc(len(job.result.rejected))
        if batch.skipped:
            _SKIPPED.inc(batch.skipped)
        if wants_scores:
            job.result.scores = np.frombuffer(b"".join(job.scores), np.float32)
        return job.result

    async def run_lane(self, road: Road) -> None:
        while True:
            pieces = await road.take()
            try:
                await self._run_round([piece for piece in pieces if piece.job.error is None])
            except Exception as error:
                self._fail({each.job for piece in pieces for each in (piece, *piece.riders)}, error)
            for piece in pieces:
                self._pass_on(piece)
            await asyncio.sleep(0)

    def refuse_all(self) -> None:
        """The lanes have stopped."""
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
        after = first + _PIECES_A_STEP
        bounds = job.points.bounds[first : after + 1].tolist()
        spans = zip(job.batch.names[first:after], bounds, bounds[1:], strict=False)
        self._queue.add([Piece(job, name, start, end) for name, start, end in spans if start < end])
        if after < len(job.batch.names):
            asyncio.get_running_loop().call_soon(self._submit, job, after)

    async def _run_round(self, pieces: list[Piece]) -> None:
        if not pieces:
            return

        def new_config(place: int) -> SeriesConfig:
            return config_for_batch(pieces[place].name, self._rules, pieces[place].job.batch)

        async with self._loader.borrow([piece.name for piece in pieces], new_config) as found:
            pairs = await self._skip_done(self._usable(pieces, found))
            now = time.time_ns()
            turns = await plan(self._store.series, pairs, now)
            if sum(turn.times.size for turn in turns) > SMALL_JOB_POINTS:
                await asyncio.to_thread(score, turns, now)
            else:
                score(turns, now)
            conflicts = await self._commit([turn for turn in turns if turn.change], now)
        if conflicts > 2:
            await asyncio.sleep(random.uniform(0, 0.01))

    def _usable(self, pieces: list[Piece], found: list[Found]) -> list[tuple[Piece, Live]]:
        pairs = []
        for piece, live in zip(pieces, found, strict=True):
            if isinstance(live, Live):
                pairs.append((piece, live))
            elif isinstance(live, UnavailableError):
                piece.job.fail(live)
            elif isinstance(live, OffbeatError):
                origins = piece.job.points.origins[piece.start : piece.end].tolist()
                piece.job.result.rejected += [Rejection(at, str(live)) for at in origins]
                piece.advance(len(origins))
        return pairs

    async def _skip_done(self, pairs: list[tuple[Piece, Live]]) -> list[tuple[Piece, Live]]:
        """Answer from their receipts the slices that an earlier try has committed."""
        keyed = {
            piece: (live.address, Slice(piece.job.digest, piece.start))
            for piece, live in pairs
            if piece.job.digest
        }
        if not keyed:
            return pairs
        receipts = await self._store.receipts.find(list(keyed.values()))
        done = {piece: each for piece, each in zip(keyed, receipts, strict=True) if each}
        for piece, receipt in done.items():
            _DUPLICATE.inc(piece.settle(receipt))
        return [(piece, live) for piece, live in pairs if piece not in done]

    async def _commit(self, turns: list[Turn], now: int) -> int:
        """The most races in a row that any of these turns has now lost."""
        changes = [turn.change for turn in turns if turn.change]
        receipts = [_receipt(turn) for turn in turns]
        await self._store.commit(changes, now)
        conflicts = accepted = duplicates = late = 0
        for turn, change, receipt in zip(turns, changes, receipts, strict=True):
            piece = turn.piece
            if change.applied:
                turn.live.stored, turn.live.is_committed = change.written, True
                for served, share in shares(turn) if piece.riders else ((piece, receipt),):
                    served.settle(share)
                accepted += receipt.accepted
                duplicates += receipt.duplicates
                late += receipt.late
                continue
            piece.conflicts += 1
            conflicts = max(conflicts, piece.conflicts)
            if piece.conflicts > MOST_LOST_RACES:
                piece.job.fail(busy_series())
        for counter, count in ((_ACCEPTED, accepted), (_DUPLICATE, duplicates), (_LATE, late)):
            if count:
                counter.inc(count)
        return conflicts

    def _fail(self, jobs: set[Job], error: Exception) -> None:
        if isinstance(error, UnavailableError):
            # Those waiting behind must not each sit through a timeout of their own.
            too_old = time.monotonic() - self._store.settings.timeout_seconds
            jobs |= {job for job in self._jobs if job.began < too_old}
        for job in jobs:
            job.fail(error)

    def _pass_on(self, piece: Piece) -> None:
        if piece.start == piece.end:
            self._queue.finish(piece.riders[-1] if piece.riders else piece)
            for rider in piece.riders:
                self._answer_if_done(rider.job)
        elif piece.job.error is None:
            self._queue.offer(piece)
        else:
            piece.advance(piece.end - piece.start)
            self._queue.finish(piece)
        self._answer_if_done(piece.job)

    def _answer_if_done(self, job: Job) -> None:
        if not job.points_left and job in self._jobs:
            self._jobs.remove(job)
            self._queued_points -= job.points.times.size
            if not job.done.done():
                job.done.set_result(None)


def _receipt(turn: Turn) -> Receipt:
    change, piece = turn.change, turn.piece
    events = change.extras.events if change and change.extras else []
    receipt = Receipt(turn.times.size, turn.duplicates, turn.late, turn.scores, events)
    if change and piece.job.digest:
        change.more().receipt = Slice(piece.job.digest, piece.start), receipt
    return receipt


def _fingerprint(batch: Batch, wants_scores: bool) -> str:
    digest = hashlib.sha256("\n".join([str(wants_scores), *batch.names]).encode())
    for column in (batch.series, batch.times, batch.values):
        digest.update(np.ascontiguousarray(column).data)
    return digest.hexdigest()[:16]
