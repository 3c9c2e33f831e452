"""What a body of points would store, without storing it."""

import time
from typing import Annotated

import numpy as np
from fastapi import APIRouter, Query, Request
from pydantic import BaseModel, Field

from service.api import bodies
from service.api.ingest import FAILURES, Rejected, listed, parse_for_many, parse_for_series
from service.api.paths import PREVIEW
from service.api.runtime import Running
from service.formats.batch import NO_TIME, Batch
from service.formats.timestamps import format_timestamp
from service.series.admit import Arranged, arrange
from service.store.keys import Address

_SERIES_LISTED = 1000
_ROWS_LISTED = 5
_NAMES_A_STEP = 1000

router = APIRouter(tags=["Send points"])


class PreviewRow(BaseModel):
    timestamp: str | None = Field(description="Null if it would be stamped on arrival.")
    value: float | None = Field(description="Null for a missing reading.", examples=[21.5])


class PreviewSeries(BaseModel):
    name: str = Field(examples=["kitchen.temperature"])
    exists: bool = Field(description="Whether the points would join a stored series.")
    points: int
    missing: int = Field(description="How many of the points are missing readings.")
    first: str | None = Field(description="The oldest time that a point states.")
    last: str | None = Field(description="The newest time that a point states.")
    min: float | None
    max: float | None
    rows: list[PreviewRow] = Field(description=f"The oldest {_ROWS_LISTED}.")


class Preview(BaseModel):
    series: list[PreviewSeries] = Field(description=f"The first {_SERIES_LISTED:,}.")
    series_total: int
    existing_total: int = Field(description="How many of all the series are stored already.")
    points: int
    skipped: int
    rejected: list[Rejected]
    rejected_total: int
    notes: list[str] = Field(description="What was assumed or passed over.")


@router.post(
    PREVIEW,
    responses=FAILURES,
    openapi_extra=bodies.operation(bodies.MANY_SERIES, bodies.LONE_NAME),
)
async def preview_points(
    request: Request,
    runtime: Running,
    series: Annotated[str, Query(description="Read the body as this series' route would.")] = "",
) -> Preview:
    """Read a body as `POST /v1/points` does, and store nothing."""
    batch = await (parse_for_series(request, series) if series else parse_for_many(request))
    exists: list[bool] = []
    for start in range(0, len(batch.names), _NAMES_A_STEP):
        addresses = [Address(name) for name in batch.names[start : start + _NAMES_A_STEP]]
        exists += map(bool, await runtime.store.series.heads(addresses))
    latest = time.time_ns() + int(runtime.settings.limits.future_seconds * 1e9)
    return await runtime.compute(lambda: _preview(batch, exists, latest), is_bulky=True)


def _preview(batch: Batch, exists: list[bool], latest: int) -> Preview:
    points = arrange(batch, latest)
    filled = np.flatnonzero(np.diff(points.bounds)).tolist()
    rejected = sorted([*batch.rejected, *points.rejected])
    return Preview(
        series=[
            _series(points, place, batch.names[place], exists[place])
            for place in filled[:_SERIES_LISTED]
        ],
        series_total=len(filled),
        existing_total=sum(exists[place] for place in filled),
        points=points.values.size,
        skipped=batch.skipped,
        rejected=list(map(Rejected.model_validate, listed(rejected))),
        rejected_total=len(rejected),
        notes=batch.notes,
    )


def _series(points: Arranged, place: int, name: str, exists: bool) -> PreviewSeries:
    own = slice(points.bounds[place], points.bounds[place + 1])
    times, values = points.times[own], points.values[own]
    stated, known = times[times != NO_TIME], values[~np.isnan(values)]
    rows = zip(times[:_ROWS_LISTED].tolist(), values[:_ROWS_LISTED].tolist(), strict=True)
    return PreviewSeries(
        name=name,
        exists=exists,
        points=values.size,
        missing=values.size - known.size,
        first=format_timestamp(stated.min()) if stated.size else None,
        last=format_timestamp(stated.max()) if stated.size else None,
        min=known.min() if known.size else None,
        max=known.max() if known.size else None,
        rows=[
            PreviewRow(timestamp=None if at == NO_TIME else format_timestamp(at), value=value)
            for at, value in rows
        ],
    )
