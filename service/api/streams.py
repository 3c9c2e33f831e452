"""The two websockets: alarm events, and one series' points."""

import asyncio
import contextlib
import time

import msgspec
from fastapi import APIRouter, WebSocket

from service.api.paths import SERIES
from service.api.points import rows
from service.api.runtime import Running, Runtime
from service.api.subscriber import Pages, Subscriber
from service.errors import InvalidError, UnavailableError
from service.formats.globs import MAX_GLOB_LENGTH, matches
from service.formats.names import check_series_name

_HEARTBEAT_SECONDS = 15
_RETRY_SECONDS = 0.25
_GAP = (
    "Events after that cursor are no longer kept, so this goes on from the oldest that is. "
    "GET /v1/alarms has the alarms as they stand."
)

router = APIRouter()


@router.websocket("/v1/alarms/stream")
async def follow_alarms(
    websocket: WebSocket, runtime: Running, series: str = "*", after: str = ""
) -> None:
    events = _AlarmEvents(runtime, series or "*", after)
    await Subscriber(websocket, events.is_far_behind).serve("alarms", events.pages())


@router.websocket(SERIES + "/stream")
async def follow_points(websocket: WebSocket, runtime: Running, after: str = "") -> None:
    pages = _point_pages(runtime, websocket.path_params["name"], after)
    await Subscriber(websocket).serve("points", pages)


class _AlarmEvents:
    def __init__(self, runtime: Runtime, glob: str, cursor: str) -> None:
        self._log = runtime.store.log
        self._backlog = runtime.settings.limits.subscriber_backlog
        self._glob = glob
        self._cursor = cursor

    async def pages(self) -> Pages:
        if len(self._glob) > MAX_GLOB_LENGTH:
            raise InvalidError(f"series is over {MAX_GLOB_LENGTH} characters: shorten the glob")
        self._cursor = self._cursor or await self._log.newest()
        greeting = _message("subscribed", cursor=self._cursor)
        yield [greeting, *await self._read(wait=0)]
        heard = time.monotonic()
        while True:
            try:
                page = await self._read(wait=_HEARTBEAT_SECONDS)
            except UnavailableError:
                await asyncio.sleep(_RETRY_SECONDS)
                continue
            if not page and time.monotonic() - heard >= _HEARTBEAT_SECONDS:
                # Keeps a narrow subscriber's cursor from growing older than the log.
                page = [_message("heartbeat", cursor=self._cursor)]
            if page:
                heard = time.monotonic()
            yield page

    async def is_far_behind(self) -> bool:
        with contextlib.suppress(UnavailableError):
            waiting = await self._log.read(self._cursor, limit=self._backlog)
            return waiting.missed or len(waiting.events) >= self._backlog
        return False

    async def _read(self, wait: float) -> list[str]:
        page = await self._log.read(self._cursor, wait=wait)
        texts = [_message("gap", detail=_GAP)] if page.missed else []
        texts += [event.text for event in page.events if matches(self._glob, event.series)]
        if page.events:
            self._cursor = page.events[-1].cursor
        return texts


async def _point_pages(runtime: Runtime, name: str, after: str) -> Pages:
    if after and not (after.removeprefix("-").isdecimal() and len(after) < 19 and int(after) >= -1):
        raise InvalidError("after must be a point's index, or -1 for the oldest point kept")
    last = int(after) if after else None
    stream = await runtime.fleet.points.follow(check_series_name(name), after=last)
    async with contextlib.aclosing(stream):
        yield []
        async for points in stream:
            page = rows(points)
            indexes = [row["index"] for row in page if not row["late"]]
            if indexes and last is not None and last >= 0 and indexes[0] > last + 1:
                detail = f"Points {last + 1} to {indexes[0] - 1} are no longer kept."
                yield [_message("gap", detail=detail)]
            last = indexes[-1] if indexes else last
            for start in range(0, len(page), 256):
                yield [_message("point", **row) for row in page[start : start + 256]]


def _message(kind: str, **fields: object) -> str:
    return msgspec.json.encode({"type": kind, **fields}).decode()
