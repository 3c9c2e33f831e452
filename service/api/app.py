"""The application: every route, behind the gate."""

import asyncio
import contextlib
import logging
from collections.abc import AsyncIterator
from dataclasses import replace
from importlib.metadata import version
from typing import Any

from fastapi import FastAPI
from fastapi_offline import FastAPIOffline
from starlette.middleware.cors import CORSMiddleware
from starlette.types import ASGIApp

from service.api import (
    agents,
    alarms,
    dashboard,
    discords,
    fleet,
    groups,
    health,
    incidents,
    ingest,
    points,
    preview,
    series,
    streams,
    summary,
    timeline,
)
from service.api.access import Access, right_needed
from service.api.gate import Gate
from service.api.problems import answer_with_problems, documented
from service.api.reloading import Revisions
from service.api.runtime import Launch, Runtime, running
from service.jobs import repeat

_log = logging.getLogger(__name__)

_RELOAD_SECONDS = 0.25
_ROUTES = (
    ingest,
    preview,
    agents,
    summary,
    series,
    points,
    discords,
    fleet,
    groups,
    alarms,
    incidents,
    timeline,
    streams,
    health,
    dashboard,
)
_DESCRIPTION = """
Send points, read scores, hear alarms. Percent-encode a series' name in a path.

Two websockets are not listed below: `/v1/alarms/stream?series=GLOB&after=CURSOR` for alarm
events, and `/v1/series/{name}/stream?after=INDEX` for points with their scores.
"""


def create_app(launch: Launch, revisions: Revisions) -> ASGIApp:
    applied = revisions.latest()
    launch = replace(launch, settings=applied.over(launch.settings))

    async def follow_reloads(runtime: Runtime) -> None:
        nonlocal applied
        if (latest := revisions.latest()).number != applied.number:
            settings = latest.over(runtime.settings)
            gate.access = Access(settings)
            await runtime.reconfigure(settings)
            applied = latest
            _log.info("The configuration is reloaded")

    @contextlib.asynccontextmanager
    async def lifespan(_: FastAPI) -> AsyncIterator[dict[str, object]]:
        async with running(launch) as runtime:
            job = repeat(lambda: follow_reloads(runtime), _RELOAD_SECONDS, name="reload")
            following = asyncio.create_task(job)
            try:
                yield {"runtime": runtime, "revisions": revisions}
            finally:
                following.cancel()
                await asyncio.wait([following])

    app = FastAPIOffline(
        title="Offbeat",
        version=version("offbeat"),
        description=_DESCRIPTION,
        lifespan=lifespan,
        redoc_url=None,
        static_url="/docs/files",
        redirect_slashes=False,
        swagger_ui_parameters={"validatorUrl": None},
        generate_unique_id_function=lambda route: route.name,
        responses=documented(401, 403, 422, 503),
    )
    for module in _ROUTES:
        app.include_router(module.router)
    answer_with_problems(app)
    _document_tokens(app)
    gate = Gate(app, launch.settings)
    if not (origins := launch.settings.origins):
        return gate
    return CORSMiddleware(gate, origins, allow_methods=["*"], allow_headers=["*"])


def _document_tokens(app: FastAPI) -> None:
    """The gate checks tokens, so FastAPI has to be told which routes need one."""
    generate = app.openapi

    def openapi() -> dict[str, Any]:
        document = generate()
        document["components"]["securitySchemes"] = {"token": {"type": "http", "scheme": "bearer"}}
        for path, operations in document["paths"].items():
            for method, operation in operations.items():
                if right := right_needed(method.upper(), path):
                    # The empty choice stands for a service that has no tokens.
                    operation["security"] = [{"token": [right]}, {}]
        return document

    app.__dict__["openapi"] = openapi
