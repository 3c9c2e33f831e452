"""What every request passes first: access, limits, timing, and a problem for any failure."""

import asyncio
import logging
import sys
import time
from functools import cache, partial

from prometheus_client import Histogram
from starlette.requests import ClientDisconnect, Request
from starlette.types import ASGIApp, Message, Receive, Scope, Send
from starlette.websockets import WebSocket

from service import metrics
from service.api import ingest
from service.api.access import Access
from service.api.admission import Load, Ticket
from service.api.paths import (
    PREVIEW,
    PROBES,
    SERIES_POINTS,
    is_ingest,
    is_series_action,
    posted_series,
)
from service.api.problems import CLIENT_LEFT, problem_for
from service.api.subscriber import refuse
from service.errors import OffbeatError, UnavailableError
from service.settings import Settings

logger = logging.getLogger(__name__)

_BODY_METHODS = ("POST", "PUT", "PATCH")
_METHODS = (*_BODY_METHODS, "GET", "HEAD", "DELETE", "OPTIONS")


class Gate:
    """ASGI middleware. Routes find the whole body, unpacked, in `scope["body"]`."""

    def __init__(self, app: ASGIApp, settings: Settings) -> None:
        self._app = app
        self.access = Access(settings)
        self._load = Load(settings.limits)
        self._access_log = settings.access_log

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] == "lifespan":
            await self._app(scope, receive, partial(_without_traceback, send))
            return
        scope["path"] = scope["raw_path"].decode("latin-1")
        if scope["type"] == "http":
            await self._request(scope, receive, send)
            return
        headers = {key.lower(): value for key, value in scope["headers"]}
        # A websocket may outlast its token.
        scope["check_access"] = lambda: self.access.check(scope, headers)
        try:
            scope["check_access"]()
        except OffbeatError as error:
            await refuse(WebSocket(scope, receive, send), error)
        else:
            await self._app(scope, receive, send)

    async def _request(self, scope: Scope, receive: Receive, send: Send) -> None:
        began, status = time.perf_counter(), 0

        async def send_noting_status(message: Message) -> None:
            nonlocal status
            status = message.get("status", status)
            await send(message)

        try:
            await self._answer(scope, receive, send_noting_status)
        except ClientDisconnect:
            pass
        except asyncio.CancelledError:
            # uvicorn has waited long enough at shutdown, and would answer 500 in our place.
            if not status:
                stopping = UnavailableError("the service is stopping: send the request again")
                await problem_for(scope["path"], stopping)(scope, receive, send_noting_status)
        except Exception as error:
            if not isinstance(error, OffbeatError):
                logger.exception("%s %s failed", scope["method"], scope["path"])
            if not status:
                await problem_for(scope["path"], error)(scope, receive, send_noting_status)
        self._record(scope, status or CLIENT_LEFT, time.perf_counter() - began)

    async def _answer(self, scope: Scope, receive: Receive, send: Send) -> None:
        method, path, headers = scope["method"], scope["path"], dict(scope["headers"])
        self.access.check(scope, headers)
        if method not in _BODY_METHODS and (path in PROBES or path == "/metrics"):
            await self._app(scope, receive, send)
            return
        holds_points = is_ingest(method, path) or is_series_action(path, "train") or path == PREVIEW
        with Ticket(self._load, holds_points=holds_points) as ticket:
            if method not in _BODY_METHODS:
                await self._app(scope, receive, send)
                return
            scope["body"] = await ticket.read_body(receive, headers)
            if method == "POST" and (name := posted_series(path)) is not None:
                # The busiest route skips the router, which would double its cost.
                scope["path_params"], scope["route_name"] = {"name": name}, SERIES_POINTS
                reply = await ingest.send_points_to_a_series(Request(scope))
                await reply(scope, receive, send)
                return
            if not holds_points:
                _declare_json(scope)
            await self._app(scope, _replaying(scope["body"], receive), send)

    def _record(self, scope: Scope, status: int, seconds: float) -> None:
        method = scope["method"] if scope["method"] in _METHODS else "other"
        route = scope.get("route_name") or getattr(scope.get("route"), "path_format", "other")
        _histogram(method, route, status).observe(seconds)
        if self._access_log:
            # No query string, since an InfluxDB client may put its token there.
            client, path = scope["client"] and scope["client"][0], scope["path"]
            facts = {"client": client, "method": method, "path": path, "status": status}
            message = "%s %s %s %d %.1f ms"
            logger.info(
                message, *facts.values(), 1000 * seconds, extra=facts | {"seconds": seconds}
            )


async def _without_traceback(send: Send, message: Message) -> None:
    """A failure to start that the user can fix is reported by its message alone."""
    if message["type"].endswith("failed") and isinstance(error := sys.exception(), OffbeatError):
        message["message"] = str(error)
    await send(message)


@cache
def _histogram(method: str, route: str, status: int) -> Histogram:
    return metrics.REQUEST_SECONDS.labels(method, route, status)


def _declare_json(scope: Scope) -> None:
    """`curl -d` calls everything a form, and these routes take nothing but JSON."""
    others = [header for header in scope["headers"] if header[0] != b"content-type"]
    scope["headers"] = [*others, (b"content-type", b"application/json")]


def _replaying(body: bytes, receive: Receive) -> Receive:
    unread = [{"type": "http.request", "body": body, "more_body": False}]

    async def replay() -> Message:
        return unread.pop() if unread else await receive()

    return replay
