"""Handing points to another worker, and taking them back if it falls silent."""

import asyncio
import itertools
import logging
import time
from collections.abc import Callable
from dataclasses import dataclass

from service import metrics
from service.errors import UnavailableError
from service.series.results import Ingested
from service.sharing import messages
from service.sharing.messages import Answer, Busy, Done, Points, Work
from service.store.store import Store

_log = logging.getLogger(__name__)

# A worker says this often that work is in hand.
BUSY_SECONDS = 0.25
_LOOK_SECONDS = 0.3
# Counted in looks and not by the clock, or a pause of this process would pass for the other's.
_MOST_SILENT_LOOKS = 5
SILENCE_SECONDS = _MOST_SILENT_LOOKS * _LOOK_SECONDS
_FIRST_PAUSE_SECONDS, _LONGEST_PAUSE_SECONDS = 3.0, 60.0

_DONE, _TAKEN_BACK = map(metrics.HAND_OVERS.labels, ("done", "taken_back"))


@dataclass(slots=True)
class _Awaited:
    secret: bytes
    answer: asyncio.Future[Answer]
    silent_looks: int = 0


@dataclass(slots=True)
class _Pause:
    """A worker that has failed is given nothing until then."""

    until: float
    seconds: float


class Peers:
    def __init__(self, store: Store) -> None:
        self._workers, self._channels = store.workers, store.channels
        self._numbers = itertools.count()
        self._awaited: dict[int, _Awaited] = {}
        self._pauses: dict[str, _Pause] = {}

    def available(self) -> tuple[str, ...]:
        """Those that make the same offer as this worker, itself included."""
        own, live = self._workers.offer, self._workers.live
        return tuple(
            worker
            for worker, beat in live.items()
            if own and beat.offer == own and not self._is_paused(worker)
        )

    async def hand_over(
        self, worker: str, points: Points, notify: bool, is_overdue: Callable[[], bool]
    ) -> Ingested | None:
        """None if the caller must do it itself. The worker may have stored any of the points."""
        if (beat := self._workers.live.get(worker)) is None:
            return None
        work = Work(
            next(self._numbers), self._workers.id, self._workers.clock_of(worker), notify, points
        )
        awaited = _Awaited(beat.secret, asyncio.get_running_loop().create_future())
        self._awaited[work.number] = awaited
        try:
            if await self._channels.send(worker, messages.encode(work, beat.secret)):
                await self._wait(worker, awaited, is_overdue)
        except UnavailableError:
            pass
        finally:
            del self._awaited[work.number]
        if awaited.answer.done() and isinstance(answer := awaited.answer.result(), Done):
            _DONE.inc()
            if not self._is_paused(worker):
                self._pauses.pop(worker, None)
            return answer.to_result()
        _TAKEN_BACK.inc()
        self._pause(worker)
        return None

    def secret_of(self, answer: Answer) -> bytes | None:
        awaited = self._awaited.get(answer.number)
        return awaited.secret if awaited else None

    def hear(self, answer: Answer) -> None:
        awaited = self._awaited[answer.number]
        awaited.silent_looks = 0
        if not (isinstance(answer, Busy) or awaited.answer.done()):
            awaited.answer.set_result(answer)

    async def _wait(self, worker: str, awaited: _Awaited, is_overdue: Callable[[], bool]) -> None:
        while True:
            awaited.silent_looks += 1
            await asyncio.wait([awaited.answer], timeout=_LOOK_SECONDS)
            if awaited.answer.done() or awaited.silent_looks >= _MOST_SILENT_LOOKS or is_overdue():
                return
            # Redis knows at once of a process that has ended.
            if awaited.silent_looks and not await self._channels.send(worker, b""):
                return

    def _is_paused(self, worker: str) -> bool:
        return worker in self._pauses and time.monotonic() < self._pauses[worker].until

    def _pause(self, worker: str) -> None:
        if self._is_paused(worker):
            return
        last = self._pauses.get(worker)
        seconds = min(2 * last.seconds, _LONGEST_PAUSE_SECONDS) if last else _FIRST_PAUSE_SECONDS
        self._pauses = {
            key: each for key, each in self._pauses.items() if key in self._workers.live
        }
        self._pauses[worker] = _Pause(time.monotonic() + seconds, seconds)
        _log.info("Worker %s did not finish its share, and gets none for %g s", worker, seconds)
