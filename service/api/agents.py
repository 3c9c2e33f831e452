"""Points in, from clients that take this service for InfluxDB, a remote store or a collector.

Their senders drop a batch on 400 and send it again on 503, and some take only 204 for success.
"""

import re
import time
import zlib
from http import HTTPStatus
from typing import Any
from urllib.parse import parse_qs

from fastapi import APIRouter, Request, Response

from service.api import bodies
from service.api.admission import SMALL_BODY_BYTES
from service.api.ingest import FAILURES, commit, first_of, listed, notifies, parse
from service.api.paths import OTLP
from service.api.problems import documented, problem
from service.api.runtime import runtime_of
from service.errors import UnreadableError
from service.formats import otlp_messages
from service.formats.line_protocol import parse_line_protocol
from service.formats.names import check_series_name
from service.formats.otlp import parse_otlp
from service.formats.remote_write import parse_remote_write
from service.formats.renaming import AnyBatch, with_prefix
from service.formats.scrapes import ScrapeBatch
from service.series.results import Ingested

# The release whose write routes these are; it has both generations of them.
_INFLUX_VERSION = "1.8.10"
_INFLUX_HEADERS = {"X-Influxdb-Version": _INFLUX_VERSION, "X-Influxdb-Build": "Offbeat"}
_INFLUX_FAILURES = documented(400, 401, 403, 408, 413, 415, 422, 503, as_influx=True)
_CREATE_DATABASE = re.compile(r"\s*create\s+database\s", re.IGNORECASE)
# Snappy can shrink a body some twentyfold.
_SMALL_SNAPPY_BYTES = 4096

router = APIRouter(tags=["InfluxDB, Prometheus and OpenTelemetry"])


def _influx_write(*units: str) -> dict[str, Any]:
    precision = bodies.query("precision", "Unit of timestamps.", type="string", enum=list(units))
    return {
        "status_code": 204,
        "responses": _INFLUX_FAILURES,
        "openapi_extra": bodies.operation(
            bodies.LINE_PROTOCOL, precision, bodies.PREFIX, bodies.NOTIFY, bodies.IDEMPOTENCY_KEY
        ),
    }


@router.post("/write", name="influxdb_v1_write", **_influx_write("ns", "u", "ms", "s", "m", "h"))
@router.post("/api/v2/write", name="influxdb_v2_write", **_influx_write("ns", "us", "ms", "s"))
async def influxdb_write(request: Request) -> Response:
    """Line protocol. Good lines are kept even when others make the answer a 400."""
    return await _store_lines(request, "ns")


@router.post(
    "/api/v3/write_lp",
    **_influx_write("auto", "nanosecond", "microsecond", "millisecond", "second"),
)
async def influxdb_v3_write(request: Request) -> Response:
    """The same, but a time's unit is told by its size unless `precision` states it."""
    return await _store_lines(request, "auto")


@router.post(
    "/api/v1/write",
    status_code=204,
    responses=FAILURES,
    openapi_extra=bodies.operation(bodies.REMOTE_WRITE, bodies.PREFIX, bodies.NOTIFY),
)
async def prometheus_remote_write(request: Request) -> Response:
    """Remote write 1.0. Good samples are kept even when others make the answer a 400."""
    runtime, body = runtime_of(request), request.scope["body"]
    limits, rules = runtime.settings.limits, runtime.settings.remote_write
    media_type = request.headers.get("content-type", "")
    batch = await runtime.compute(
        lambda: parse_remote_write(body, limits, rules, media_type),
        is_bulky=len(body) > _SMALL_SNAPPY_BYTES,
    )
    sender = request.client and request.client.host, request.query_params.get("prefix")
    batch.scraper = zlib.crc32(ascii(sender).encode()) or 1
    batch = await runtime.scrapes.prepare(_prefixed(request, batch))
    return _reply(request, await _commit_with_histograms(request, batch))


@router.post(
    OTLP,
    response_class=Response,
    responses={
        status: {"description": HTTPStatus(status).phrase, "content": bodies.OTLP}
        for status in (200, 400, 401, 403, 413, 415, 422, 503)
    },
    openapi_extra=bodies.operation(bodies.OTLP, bodies.PREFIX, bodies.NOTIFY),
)
async def opentelemetry_metrics(request: Request) -> Response:
    """OTLP/HTTP. Good points are kept, and the answer's `partial_success` tells of the others."""
    runtime, body = runtime_of(request), request.scope["body"]
    media_type = otlp_messages.media_type_of(request.headers.get("content-type", ""))
    batch = await runtime.compute(
        lambda: parse_otlp(body, runtime.settings.limits, media_type),
        is_bulky=len(body) > SMALL_BODY_BYTES,
    )
    # Not by address, which changes when a resource is started again.
    batch.scraper = zlib.crc32(ascii([OTLP, request.query_params.get("prefix")]).encode()) or 1
    await runtime.store.scrapers.note(batch)
    rejected = (await _commit_with_histograms(request, _prefixed(request, batch))).rejected
    # A histogram is one data point, whatever number of series it makes.
    count, reason = len({each.at for each in rejected}), first_of(rejected) if rejected else ""
    return Response(otlp_messages.success(count, reason, media_type), media_type=media_type)


@router.get("/ping", status_code=204)
@router.head("/ping", include_in_schema=False)
async def influxdb_ping() -> Response:
    """Says that the service is there."""
    return Response(status_code=204, headers=_INFLUX_HEADERS)


@router.get("/health", include_in_schema=False)
async def influxdb_health() -> dict[str, str]:
    return {"name": "offbeat", "status": "pass", "version": _INFLUX_VERSION}


@router.post(
    "/query",
    responses=_INFLUX_FAILURES,
    openapi_extra={"parameters": [bodies.query("q", "CREATE DATABASE name", type="string")]},
)
@router.get("/query", include_in_schema=False)
async def influxdb_query(request: Request) -> dict[str, list[dict[str, int]]]:
    """Answers the CREATE DATABASE that agents start with, and does nothing."""
    form = parse_qs(request.scope.get("body", b"")[:4096].decode("latin-1"))
    statement = request.query_params.get("q") or form.get("q", [""])[0]
    if not _CREATE_DATABASE.match(statement):
        raise UnreadableError("Offbeat runs no InfluxQL: read with GET /v1/series/{name}/points")
    return {"results": [{"statement_id": 0}]}


async def _store_lines(request: Request, default_precision: str) -> Response:
    limits = runtime_of(request).settings.limits
    precision = request.query_params.get("precision") or default_precision
    batch = await parse(request, lambda body: parse_line_protocol(body, limits, precision))
    response = _reply(request, await commit(request, _prefixed(request, batch), counts=False))
    response.headers.update(_INFLUX_HEADERS)
    return response


def _prefixed(request: Request, batch: AnyBatch) -> AnyBatch:
    prefix = request.query_params.get("prefix")
    return with_prefix(batch, prefix and check_series_name(prefix))


async def _commit_with_histograms(request: Request, batch: ScrapeBatch) -> Ingested:
    runtime = runtime_of(request)
    latest = time.time_ns() + int(runtime.settings.limits.future_seconds * 1e9)
    async with runtime.scrapes.histograms.reduced(batch, latest, notifies(request)) as points:
        return await commit(request, points, counts=False)


def _reply(request: Request, result: Ingested) -> Response:
    if not result.rejected:
        return Response(status_code=204)
    kept = result.accepted + result.duplicates + result.late
    detail = f"partial write: {kept:,} points kept; {first_of(result.rejected)}"
    return problem(request.scope["path"], 400, detail, rejected=listed(result.rejected))
