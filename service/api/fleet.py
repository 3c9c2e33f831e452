"""Many series at once."""

import asyncio
import contextlib
import time
from typing import Annotated

from fastapi import APIRouter, Query
from pydantic import BaseModel, Field

from service.api.parameters import MAX_PAGE, Cursor, Filtered, PageSize
from service.api.runtime import Running
from service.api.views import SeriesSummary
from service.errors import InvalidError, NotFoundError
from service.formats.globs import MAX_GLOB_LENGTH
from service.series.quiet import Muted, muted

_DELETIONS_AT_ONCE = 16

router = APIRouter(tags=["Series"])


class SeriesPage(BaseModel):
    series: list[SeriesSummary]
    next: str | None


class Deleted(BaseModel):
    deleted: int


class SeriesTile(SeriesSummary):
    sparkline: list[float | None] = Field(description="The newest values, oldest first.")
    muted: Muted | None = Field(
        description="Why it would notify nobody: a silence, or its firing alarms are all quiet."
    )


class FleetOverview(BaseModel):
    """The counts cover every series that matches, not only those listed."""

    series: list[SeriesTile]
    total: int
    warming: int
    firing: int


@router.get("/v1/series")
async def list_series(
    runtime: Running, only: Filtered, limit: PageSize, cursor: Cursor = None
) -> SeriesPage:
    """Series in order of name."""
    page = await runtime.fleet.catalog.list(
        glob=only.glob, labels=only.labels, status=only.status, cursor=cursor or None, limit=limit
    )
    return SeriesPage(series=list(map(SeriesSummary.of, page.items)), next=page.next)


@router.delete("/v1/series")
async def delete_many_series(
    runtime: Running,
    only: Filtered,
    confirm: Annotated[
        int | None,
        Query(ge=0, description="How many match. Nothing is deleted unless it is right."),
    ] = None,
) -> Deleted:
    """Remove every series that matches, with its points and alarms."""
    names: list[str] = []
    cursor = None
    while True:
        page = await runtime.fleet.catalog.list(
            glob=only.glob, labels=only.labels, status=only.status, cursor=cursor, limit=MAX_PAGE
        )
        names += [each.name for each in page.items]
        if (cursor := page.next) is None:
            break
    if confirm != len(names):
        raise InvalidError(
            f"nothing was deleted; {len(names):,} series match: "
            f"to delete them, send this with confirm={len(names)}"
        )

    async def delete(name: str) -> None:
        with contextlib.suppress(NotFoundError):
            await runtime.fleet.delete(name)

    for start in range(0, len(names), _DELETIONS_AT_ONCE):
        await asyncio.gather(*map(delete, names[start : start + _DELETIONS_AT_ONCE]))
    return Deleted(deleted=len(names))


@router.get("/v1/overview")
async def fleet_overview(
    runtime: Running,
    only: Filtered,
    offset: Annotated[int, Query(ge=0, le=2**31)] = 0,
    limit: Annotated[int, Query(ge=0, le=1000)] = 100,
    sparkline: Annotated[int, Query(ge=0, le=256, description="Values in each.")] = 32,
    search: Annotated[
        str,
        Query(max_length=MAX_GLOB_LENGTH, description="Words that a name must hold, in any case."),
    ] = "",
) -> FleetOverview:
    """Series worst first: those with an open alarm, and then by score."""
    overview = await runtime.fleet.catalog.overview(
        glob=only.glob,
        labels=only.labels,
        status=only.status,
        offset=offset,
        limit=limit,
        sparkline=sparkline,
        search=search,
    )
    why_muted = await muted(runtime.store, overview.series, time.time_ns())
    tiles = [
        SeriesTile.of(
            each,
            sparkline=[] if each.sparkline is None else each.sparkline.tolist(),
            muted=why_muted.get(each.name),
        )
        for each in overview.series
    ]
    return FleetOverview(
        series=tiles, total=overview.total, warming=overview.warming, firing=overview.firing
    )
