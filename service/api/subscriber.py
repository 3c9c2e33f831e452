"""One websocket's life. It is sent only what it has room for, so no queue grows for it here."""

import asyncio
import contextlib
from collections.abc import AsyncGenerator, Awaitable, Callable
from typing import TypeAlias

from starlette.websockets import WebSocket, WebSocketDisconnect

from service import metrics
from service.api.access import SUBPROTOCOL
from service.api.problems import StrangerError, problem_for
from service.api.runtime import runtime_of
from service.errors import OffbeatError, UnavailableError

_POLICY_VIOLATION, _INTERNAL_ERROR, _TRY_AGAIN_LATER = 1008, 1011, 1013
_MAX_REASON_BYTES = 123
_CHECK_SECONDS = 0.5

Pages: TypeAlias = AsyncGenerator[list[str], None]


class Subscriber:
    """`is_far_behind` lets one that has stalled be closed sooner than the stall limit."""

    def __init__(
        self, websocket: WebSocket, is_far_behind: Callable[[], Awaitable[bool]] | None = None
    ) -> None:
        self._websocket = websocket
        self._runtime = runtime_of(websocket)
        self._limits = self._runtime.settings.limits
        self._is_far_behind = is_far_behind
        self._sent = 0
        self._is_sending = False

    async def serve(self, stream: str, pages: Pages) -> None:
        """Send every message of `pages`. An error before the first page refuses the handshake."""
        self._runtime.subscribers += 1
        try:
            async with contextlib.aclosing(pages):
                await self._serve(stream, pages)
        except (WebSocketDisconnect, OSError):
            pass
        finally:
            self._runtime.subscribers -= 1

    async def _serve(self, stream: str, pages: Pages) -> None:
        try:
            if self._runtime.subscribers > self._limits.subscribers:
                raise UnavailableError(
                    f"there are {self._limits.subscribers:,} subscribers already: "
                    "try again later, or raise limits.subscribers"
                )
            first = await anext(pages)
        except OffbeatError as error:
            await refuse(self._websocket, error)
            return
        with metrics.SUBSCRIBERS.labels(stream).track_inprogress():
            await _accept(self._websocket)
            try:
                await _first_to_end(self._send(first, pages), self._listen(), self._supervise())
            except OffbeatError as error:
                await _close(self._websocket, error)

    async def _send(self, page: list[str], pages: Pages) -> None:
        while True:
            self._is_sending = True
            for text in page:
                await self._websocket.send_text(text)
                self._sent += 1
            self._is_sending = False
            if len(page) > 1:
                # Nothing above waits while there is room, so catching up would starve others.
                await asyncio.sleep(0)
            page = await anext(pages)

    async def _listen(self) -> None:
        while (await self._websocket.receive())["type"] != "websocket.disconnect":
            pass

    async def _supervise(self) -> None:
        stalled = 0.0
        while stalled < self._limits.subscriber_stall_seconds:
            sent, was_sending = self._sent, self._is_sending
            await asyncio.sleep(_CHECK_SECONDS)
            self._websocket.scope["check_access"]()
            stalled = stalled + _CHECK_SECONDS if was_sending and sent == self._sent else 0
            if stalled > _CHECK_SECONDS and self._is_far_behind and await self._is_far_behind():
                break
        metrics.SLOW_SUBSCRIBERS.inc()
        raise UnavailableError("too slow: connect again with after= set to the last one you got")


async def refuse(websocket: WebSocket, error: OffbeatError) -> None:
    """A browser is told by a close code, since it cannot see why a handshake failed."""
    is_stranger = isinstance(error, StrangerError)
    if SUBPROTOCOL in websocket.scope["subprotocols"] and not is_stranger:
        await _accept(websocket)
        await _close(websocket, error)
    else:
        await websocket.send_denial_response(problem_for(websocket.scope["path"], error))


async def _accept(websocket: WebSocket) -> None:
    await websocket.accept(SUBPROTOCOL if SUBPROTOCOL in websocket.scope["subprotocols"] else None)


async def _close(websocket: WebSocket, error: OffbeatError) -> None:
    code = {500: _INTERNAL_ERROR, 503: _TRY_AGAIN_LATER}.get(error.status, _POLICY_VIOLATION)
    await websocket.close(code, str(error).encode()[:_MAX_REASON_BYTES].decode(errors="ignore"))


async def _first_to_end(*jobs: Awaitable[None]) -> None:
    tasks = [asyncio.ensure_future(job) for job in jobs]
    try:
        done, _ = await asyncio.wait(tasks, return_when=asyncio.FIRST_COMPLETED)
    finally:
        for task in tasks:
            task.cancel()
        await asyncio.gather(*tasks, return_exceptions=True)
    next(task for task in tasks if task in done).result()
