"""One series: its configuration, status, strongest stretches and training."""

import contextlib
from enum import StrEnum
from typing import Annotated

import msgspec
from fastapi import APIRouter, Query, Request, Response
from pydantic import BaseModel, Field

from service.api import bodies
from service.api.admission import SMALL_BODY_BYTES
from service.api.ingest import FAILURES, first_of, parse_for_series
from service.api.parameters import Between, Name, TimeRange
from service.api.paths import SERIES
from service.api.problems import documented
from service.api.runtime import Running
from service.api.views import SeriesStatus
from service.errors import InvalidError
from service.formats.quoting import quote
from service.formats.timestamps import format_timestamp
from service.series.config import SeriesConfig

router = APIRouter(tags=["Series"], responses=documented(404))

Setting = StrEnum("Setting", list(SeriesConfig.model_fields))  # type: ignore[misc]
Reset = Annotated[
    tuple[Setting, ...], Query(description="Settings to hand back to the rules or defaults.")
]


class TopStretch(BaseModel):
    index: int = Field(description="Of the stretch's centre.", examples=[4193])
    timestamp: str = Field(examples=["2025-01-31T12:00:00Z"])
    length: int = Field(examples=[50])
    score: float = Field(examples=[11.2])


class Top(BaseModel):
    top: list[TopStretch]


class _StatedRange(msgspec.Struct, forbid_unknown_fields=True):
    since: str | int | float | None = None
    until: str | int | float | None = None


@router.get(SERIES)
async def get_series(name: Name, runtime: Running) -> SeriesStatus:
    """Status, configuration and thresholds."""
    return SeriesStatus.describing(await runtime.fleet.describe(name))


@router.put(SERIES, responses=documented(400, 413))
async def configure_series(
    name: Name, runtime: Running, config: SeriesConfig | None = None
) -> SeriesStatus:
    """Create the series, or replace all that the API has set on it."""
    description = await runtime.fleet.configure(name, config or SeriesConfig(), replace=True)
    return SeriesStatus.describing(description)


@router.patch(SERIES, responses=documented(400, 413))
async def change_series(
    name: Name, runtime: Running, change: SeriesConfig, reset: Reset = ()
) -> SeriesStatus:
    """Change only the fields that are given."""
    description = await runtime.fleet.configure(name, change, replace=False, reset=reset)
    return SeriesStatus.describing(description)


@router.delete(SERIES, status_code=204)
async def delete_series(name: Name, runtime: Running) -> Response:
    """Remove the series with its points and all that it has learned."""
    await runtime.fleet.delete(name)
    return Response(status_code=204)


@router.get(SERIES + "/top")
async def top_stretches(
    name: Name, runtime: Running, k: Annotated[int, Query(ge=1, description="Up to 32.")] = 10
) -> Top:
    """The strongest distinct stretches since training, alarmed or not."""
    peaks = await runtime.fleet.top(name, k)
    return Top(
        top=[
            TopStretch(
                index=peak.index,
                timestamp=format_timestamp(peak.time),
                length=peak.length,
                score=peak.score,
            )
            for peak in peaks
        ]
    )


@router.post(
    SERIES + "/train",
    responses=FAILURES,
    openapi_extra=bodies.operation(bodies.TRAINING, required=False),
)
async def train_series(
    name: Name, between: Between, request: Request, runtime: Running
) -> SeriesStatus:
    """Learn afresh from a range of the stored points, or from a body of known-good values."""
    body: bytes = request.scope["body"]
    stated = _stated_range(body)
    if stated is not None:
        since = between.since if stated.since is None else stated.since
        until = between.until if stated.until is None else stated.until
        return SeriesStatus.describing(await runtime.fleet.train(name, since=since, until=until))
    if between != TimeRange(None, None):
        raise InvalidError("give either since and until, or a body of values, not both")
    _check_no_misspelt_range(body)
    batch = await parse_for_series(request, name)
    if batch.rejected:
        raise _not_trained(first_of(batch.rejected))
    return SeriesStatus.describing(await runtime.fleet.train(name, batch=batch))


def _check_no_misspelt_range(body: bytes) -> None:
    """`{"start": 500}` must not pass for a record with one reading."""
    with contextlib.suppress(msgspec.DecodeError, UnicodeDecodeError):
        keys = msgspec.json.decode(body[:SMALL_BODY_BYTES], type=dict[str, float | str | None])
        if "value" not in map(str.lower, keys):
            raise _not_trained(f"the keys {quote(list(keys))} are neither a range nor values")


def _not_trained(cause: str) -> InvalidError:
    return InvalidError(
        f"nothing was trained; {cause}. "
        'To learn from stored points instead, send {"since": TIME, "until": TIME}'
    )


def _stated_range(body: bytes) -> TimeRange | None:
    """None if the body holds something else. No body at all leaves both ends open."""
    if len(body) > SMALL_BODY_BYTES:
        return None
    try:
        stated = msgspec.json.decode(body.strip() or b"{}", type=_StatedRange)
    except (msgspec.DecodeError, UnicodeDecodeError):
        return None
    return TimeRange.parse(stated.since, stated.until)
