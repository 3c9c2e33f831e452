"""Many series at once."""

from typing import Annotated

from fastapi import APIRouter, Query
from pydantic import BaseModel, Field

from service.api.parameters import Cursor, Filtered, PageSize
from service.api.runtime import Running
from service.api.views import SeriesSummary
from service.formats.globs import MAX_GLOB_LENGTH

router = APIRouter(tags=["Series"])


class SeriesPage(BaseModel):
    series: list[SeriesSummary]
    next: str | None


class SeriesTile(SeriesSummary):
    sparkline: list[float | None] = Field(description="The newest values, oldest first.")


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
    tiles = [
        SeriesTile.of(each, sparkline=[] if each.sparkline is None else each.sparkline.tolist())
        for each in overview.series
    ]
    return FleetOverview(
        series=tiles, total=overview.total, warming=overview.warming, firing=overview.firing
    )
