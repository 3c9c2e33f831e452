"""The kernels that every start needs, and the answers given while a first start compiles them."""

import asyncio
import importlib
import logging
import socket
from typing import Any

import uvicorn
from starlette.responses import HTMLResponse, JSONResponse, Response
from starlette.types import Receive, Scope, Send
from starlette.websockets import WebSocket

from detectors import ensemble, profile
from service import kernels
from service.api.problems import RETRY_AFTER_SECONDS, problem_for
from service.api.subscriber import refuse
from service.errors import UnavailableError
from service.kernels import WarmUp
from service.series import columns
from service.series.methods import DEFAULT_METHOD, METHODS
from service.settings import Settings

logger = logging.getLogger(__name__)

_DOING = (
    "Offbeat is compiling its detectors for this processor. That is done once after installing, "
    "and takes about half a minute."
)
_PAGE = f"""<!doctype html>
<html lang="en">
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta name="color-scheme" content="light dark">
<meta http-equiv="refresh" content="2">
<link rel="icon" href="data:,">
<title>Offbeat is starting</title>
<main style="font: 1rem/1.5 system-ui; max-width: 32rem; margin: 25vh auto; padding: 1rem">
<h1>Offbeat is starting</h1>
<p>{_DOING}</p>
<p>This page reloads by itself.</p>
</main>
</html>
"""


def compile_missing(
    settings: Settings, listener: socket.socket, url: str, server_options: dict[str, Any]
) -> None:
    """Answer on `listener` meanwhile. It goes on listening, so no connection is refused after."""
    missing = [
        [warm_up for warm_up in half if not kernels.load_if_cached(warm_up)]
        for half in _needed(settings)
    ]
    if any(missing):
        logger.info("%s It will be at %s", _DOING, url)
        config = uvicorn.Config(
            _answer, lifespan="off", timeout_graceful_shutdown=1, **server_options
        )
        asyncio.run(_answer_while_compiling(config, listener, missing))


def load_kernels(settings: Settings) -> None:
    """Those of rarer features too, if they are cached. If not, their first use compiles them."""
    for half in _needed(settings):
        for warm_up in half:
            kernels.load_or_compile(warm_up)
    rare: list[WarmUp] = [*_warm_ups(set(METHODS)), profile.warm_up]
    for warm_up in rare:
        kernels.load_if_cached(warm_up)


def _needed(settings: Settings) -> tuple[list[WarmUp], list[WarmUp]]:
    """In two halves, one for each core. The first is one large kernel."""
    by_rule = _warm_ups({rule.method for rule in settings.series})
    return [ensemble.warm_up_scoring], [ensemble.warm_up_others, columns.warm_up, *by_rule]


def _warm_ups(methods: set[str]) -> list[WarmUp]:
    return [METHODS[method].warm_up for method in sorted(methods - {DEFAULT_METHOD})]


async def _answer_while_compiling(
    config: uvicorn.Config, listener: socket.socket, missing: list[list[WarmUp]]
) -> None:
    server = uvicorn.Server(config)
    # The routes are imported meanwhile, which would otherwise come after.
    routes = asyncio.to_thread(importlib.import_module, "service.api.app")
    compiling = asyncio.gather(kernels.compile_apart(*missing), routes)
    compiling.add_done_callback(lambda _: setattr(server, "should_exit", True))
    try:
        await server.serve([listener.dup()])
    finally:
        compiling.cancel()
        await asyncio.gather(compiling, return_exceptions=True)


async def _answer(scope: Scope, receive: Receive, send: Send) -> None:
    error = UnavailableError(f"{_DOING} Try again shortly.")
    if scope["type"] == "websocket":
        await refuse(WebSocket(scope, receive, send), error)
        return
    response: Response
    if scope["path"] == "/healthz":
        response = JSONResponse({"status": "alive"})
    elif scope["path"] == "/" or b"text/html" in dict(scope["headers"]).get(b"accept", b""):
        headers = {"Retry-After": str(RETRY_AFTER_SECONDS), "Cache-Control": "no-store"}
        response = HTMLResponse(_PAGE, 503, headers)
    else:
        response = problem_for(scope["path"], error)
    await response(scope, receive, send)
