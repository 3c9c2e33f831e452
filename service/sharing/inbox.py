"""Listening to the other workers: for their answers, and for points that they hand to this one."""

import asyncio
import contextlib
import logging
import time
from collections import deque

from service.errors import OffbeatError, UnavailableError
from service.series.fleet import Fleet
from service.sharing import messages
from service.sharing.messages import Answer, Busy, Done, Failed, Work
from service.sharing.peers import BUSY_SECONDS, SILENCE_SECONDS, Peers
from service.store.channels import ChannelRefusedError

_log = logging.getLogger(__name__)

_ECHO_SECONDS = 1.0
_MOST_LOST_ECHOES = 3
_REFUSED_SECONDS = 60
_WORK_REMEMBERED = 256


class Inbox:
    """This worker makes its `offer` for as long as it can hear."""

    def __init__(self, fleet: Fleet, peers: Peers, offer: str) -> None:
        self._fleet, self._peers, self._offer = fleet, peers, offer
        self._workers, self._channels = fleet.store.workers, fleet.store.channels
        self._in_hand: set[asyncio.Task[None]] = set()
        self._taken: deque[tuple[str, int]] = deque(maxlen=_WORK_REMEMBERED)
        self._lost_echoes = 0
        self._was_refused = False

    async def listen(self) -> None:
        """Until the connection is lost. A worker that is alone has no need to."""
        if len(self._workers.live) < 2:
            return
        self._lost_echoes = 0
        tasks = [asyncio.create_task(each) for each in (self._read(), self._send_echoes())]
        try:
            for task in (await asyncio.wait(tasks, return_when=asyncio.FIRST_COMPLETED))[0]:
                task.result()
        finally:
            self._workers.offer = ""
            for task in tasks:
                task.cancel()
            await asyncio.gather(*tasks, return_exceptions=True)

    def change_offer(self, offer: str) -> None:
        self._offer = offer
        self._workers.offer = self._workers.offer and offer

    async def finish(self, seconds: float) -> None:
        """Take no more, and answer for what is in hand."""
        self._offer = self._workers.offer = ""
        if self._in_hand:
            await asyncio.wait(self._in_hand, timeout=seconds)
        for task in self._in_hand:
            task.cancel()

    async def _read(self) -> None:
        try:
            async with contextlib.aclosing(self._channels.listen(self._workers.id)) as heard:
                async for signed in heard:
                    self._workers.offer, self._lost_echoes = self._offer, 0
                    if signed:
                        self._hear(messages.decode(signed, self._secret_of))
        except ChannelRefusedError as error:
            if not self._was_refused:
                advice = "give its user &offbeat:* +spublish +ssubscribe, or turn sharing off"
                _log.warning("Work is not shared, as Redis refuses (%s): %s", error, advice)
            self._was_refused = True
            await asyncio.sleep(_REFUSED_SECONDS)

    async def _send_echoes(self) -> None:
        """Returns if they go astray: a subscription outlives a failover, on the wrong server."""
        while self._lost_echoes < _MOST_LOST_ECHOES:
            await asyncio.sleep(_ECHO_SECONDS)
            if self._workers.offer:
                self._lost_echoes += 1
                if not await self._channels.send(self._workers.id, b""):
                    return
            elif not self._was_refused:
                self._lost_echoes += 1

    def _secret_of(self, message: Work | Answer) -> bytes | None:
        return self._workers.secret if isinstance(message, Work) else self._peers.secret_of(message)

    def _hear(self, message: Work | Answer | None) -> None:
        if not isinstance(message, Work):
            if message:
                self._peers.hear(message)
        elif (message.sender, message.number) not in self._taken:
            self._taken.append((message.sender, message.number))
            task = asyncio.create_task(self._serve(message))
            self._in_hand.add(task)
            task.add_done_callback(self._in_hand.discard)

    async def _serve(self, work: Work) -> None:
        # Older work has been taken back, and its series may since have been deleted.
        if not self._offer or time.monotonic() - work.clock > SILENCE_SECONDS:
            await self._answer(work, Failed(work.number))
            return
        doing = asyncio.create_task(self._do(work))
        try:
            while (await asyncio.wait([doing], timeout=BUSY_SECONDS))[1]:
                await self._answer(work, Busy(work.number))
        finally:
            doing.cancel()

    async def _do(self, work: Work) -> None:
        answer: Answer = Failed(work.number)
        try:
            result = await self._fleet.ingest(work.points.to_batch(), notify=work.notify)
            answer = Done.of(work.number, result)
        except OffbeatError:
            pass
        except Exception:
            _log.exception("Points from worker %s failed", work.sender)
        await self._answer(work, answer)

    async def _answer(self, work: Work, answer: Answer) -> None:
        with contextlib.suppress(UnavailableError):
            await self._channels.send(work.sender, messages.encode(answer, self._workers.secret))
