"""Points in, by Offbeat's own routes.

These read their parameters by hand and build no model for the reply, since they set the
service's pace. The models here only describe them.
"""

from collections.abc import Callable

import msgspec
from fastapi import APIRouter, Request, Response
from pydantic import BaseModel, Field

from service.alarms.models import AlarmEvent
from service.api import bodies
from service.api.admission import SMALL_BODY_BYTES
from service.api.parameters import NAME_PARAMETER
from service.api.paths import SERIES
from service.api.problems import documented, problem
from service.api.runtime import runtime_of
from service.errors import InvalidError
from service.formats.batch import Batch, Rejection
from service.formats.body import parse_points_body, parse_series_body
from service.formats.compression import GZIP_MAGIC
from service.formats.names import check_series_name
from service.formats.options import DEFAULT_OPTIONS, TableOptions
from service.formats.tables.parquet import PARQUET_MAGIC
from service.formats.tables.workbook import ZIP_MAGIC
from service.series.results import Ingested

MAX_REJECTIONS_LISTED = 1000
FAILURES = documented(400, 408, 413, 415)
_MAX_KEY_LENGTH = 255
_FLAGS = {"true": True, "1": True, "": True, "false": False, "0": False}
# An archive or a workbook may be far larger inside than it looks.
_PACKED = (GZIP_MAGIC, ZIP_MAGIC, PARQUET_MAGIC)

router = APIRouter(tags=["Send points"])


class Rejected(BaseModel):
    at: int = Field(description="Position in a list from 0, or line of text from 1.")
    reason: str = Field(examples=["'warm' is not a number"])


class IngestReply(BaseModel):
    """All of it is stored by the time this is sent."""

    accepted: int = Field(examples=[1])
    duplicates: int = Field(description="Equal in time and value to a stored point.")
    late: int = Field(description="Before the newest point, and no history: kept, but not scored.")
    skipped: int = Field(description="No fault and no point, such as a string field.")
    rejected: list[Rejected] = Field(description=f"The first {MAX_REJECTIONS_LISTED:,}.")
    rejected_total: int
    alarms: list[AlarmEvent] = Field(description="The events that this request caused.")
    scores: list[float | None] | None = Field(
        None, description="If asked for: one for each accepted point, null while warming."
    )


@router.post(
    SERIES + "/points",
    response_model=IngestReply,
    responses=FAILURES,
    openapi_extra=bodies.operation(
        bodies.ONE_SERIES,
        NAME_PARAMETER,
        bodies.query("scores", "Add each accepted point's score.", type="boolean"),
        bodies.NOTIFY,
        bodies.IDEMPOTENCY_KEY,
    ),
)
async def send_points_to_a_series(request: Request) -> Response:
    """Store and score points. The first one creates the series."""
    wants_scores = bool(request.scope["query_string"]) and _flag(request, "scores")
    batch = await parse_for_series(request, check_series_name(request.path_params["name"]))
    return _reply(request, batch, await commit(request, batch, scores=wants_scores))


@router.post(
    "/v1/points",
    response_model=IngestReply,
    responses=FAILURES,
    openapi_extra=bodies.operation(
        bodies.MANY_SERIES,
        bodies.LONE_NAME,
        bodies.NOTIFY,
        bodies.IDEMPOTENCY_KEY,
    ),
)
async def send_points_to_many_series(request: Request) -> Response:
    """Store and score points that name their own series."""
    batch = await parse_for_many(request)
    return _reply(request, batch, await commit(request, batch))


async def parse_for_many(request: Request) -> Batch:
    limits, options = runtime_of(request).settings.limits, _table_options(request)
    media_type, name = request.headers.get("content-type", ""), request.query_params.get("name")
    return await parse(
        request, lambda body: parse_points_body(body, limits, options, media_type, name)
    )


async def parse_for_series(request: Request, name: str) -> Batch:
    limits, options = runtime_of(request).settings.limits, _table_options(request)
    media_type = request.headers.get("content-type", "")
    return await parse(
        request, lambda body: parse_series_body(body, name, limits, options, media_type)
    )


async def parse(request: Request, parser: Callable[[bytes], Batch]) -> Batch:
    body: bytes = request.scope["body"]
    is_bulky = len(body) > SMALL_BODY_BYTES or body.startswith(_PACKED)
    return await runtime_of(request).compute(lambda: parser(body), is_bulky=is_bulky)


async def commit(
    request: Request, batch: Batch, *, scores: bool = False, counts: bool = True
) -> Ingested:
    key = request.headers.get("idempotency-key") or None
    if key and len(key) > _MAX_KEY_LENGTH:
        raise InvalidError(f"the Idempotency-Key is over {_MAX_KEY_LENGTH} characters: use a UUID")
    if key and batch.relative is not None:
        # A resent "a minute ago" must mean the instant that it meant the first time.
        receipts = runtime_of(request).store.receipts
        batch.count_from((await receipts.claim(f"{key}\nclock", "", batch.read_at)).arrival)
    return await runtime_of(request).sharing.ingest(
        batch, scores=scores, key=key, notify=notifies(request), counts=counts
    )


def notifies(request: Request) -> bool:
    return not request.scope["query_string"] or _flag(request, "notify", "true")


def listed(rejected: list[Rejection]) -> list[dict[str, object]]:
    return [rejection._asdict() for rejection in rejected[:MAX_REJECTIONS_LISTED]]


def first_of(rejected: list[Rejection]) -> str:
    more = f" (and {len(rejected) - 1:,} more)" if len(rejected) > 1 else ""
    return f"at {rejected[0].at}: {rejected[0].reason}{more}"


def _reply(request: Request, batch: Batch, result: Ingested) -> Response:
    rejected = result.rejected
    # A batch of only string fields succeeds, or Telegraf would resend it for ever.
    is_harmless = batch.skipped and not rejected
    if not (result.accepted or result.duplicates or result.late or is_harmless):
        cause = first_of(rejected) if rejected else 'send one, as in {"value": 1.5}'
        detail = f"the body holds no usable point; {cause}"
        return problem(request.scope["path"], 422, detail, rejected=listed(rejected))
    reply = {
        "accepted": result.accepted,
        "duplicates": result.duplicates,
        "late": result.late,
        "skipped": batch.skipped,
        "rejected": listed(rejected),
        "rejected_total": len(rejected),
        "alarms": [msgspec.Raw(event.model_dump_json()) for event in result.events],
    }
    if result.scores is not None:
        reply["scores"] = result.scores.tolist()
    return Response(msgspec.json.encode(reply), media_type="application/json")


def _table_options(request: Request) -> TableOptions:
    if not request.scope["query_string"]:
        return DEFAULT_OPTIONS
    return TableOptions.from_query(request.query_params.multi_items())


def _flag(request: Request, name: str, default: str = "false") -> bool:
    try:
        return _FLAGS[request.query_params.get(name, default).lower()]
    except KeyError:
        raise InvalidError(f"{name} must be true or false") from None
