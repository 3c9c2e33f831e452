"""Many series at once."""

import asyncio
import contextlib
import time
from collections.abc import Awaitable, Callable
from typing import Annotated

from fastapi import APIRouter, Query, Request
from pydantic import BaseModel, Field

from service.api.parameters import MAX_PAGE, Cursor, Filtered, PageSize, SeriesFilter
from service.api.problems import documented
from service.api.runtime import Running, Runtime
from service.api.series import Reset
from service.api.views import SeriesSummary
from service.errors import InvalidError, NotFoundError, OffbeatError, UnavailableError
from service.formats.globs import MAX_GLOB_LENGTH
from service.formats.quoting import quote
from service.series.config import SeriesConfig
from service.series.quiet import Muted, muted

_EDITS_AT_ONCE = 16
_REFUSALS_LISTED = 100

router = APIRouter(tags=["Series"])


class SeriesPage(BaseModel):
    series: list[SeriesSummary]
    next: str | None


class Deleted(BaseModel):
    deleted: int


class Changed(BaseModel):
    changed: int = Field(description="Series that have the settings, or had them already.")
    refused: int = Field(description="Series that cannot take them, and are left as they were.")
    causes: dict[str, str] = Field(description=f"By name, for up to {_REFUSALS_LISTED} of those.")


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
    names = await _matching(runtime, only)
    if confirm != len(names):
        raise InvalidError(
            f"nothing was deleted; {len(names):,} series match: "
            f"to delete them, send this with confirm={len(names)}"
        )

    async def delete(name: str) -> None:
        with contextlib.suppress(NotFoundError):
            await runtime.fleet.delete(name)

    await _edit_each(names, delete)
    return Deleted(deleted=len(names))


@router.patch("/v1/series", responses=documented(400, 413))
async def change_many_series(
    request: Request, runtime: Running, only: Filtered, change: SeriesConfig, reset: Reset = ()
) -> Changed:
    """Change the given fields of every series that matches. It is safe to send again."""
    if not any(map(request.query_params.get, ("series", "glob", "label", "status"))):
        raise InvalidError(
            "nothing was changed: choose series with series=GLOB or label=key=GLOB, "
            "or all of them with series=*"
        )
    outcome = Changed(changed=0, refused=0, causes={})

    async def edit(name: str) -> None:
        try:
            await runtime.fleet.change(name, change, reset)
            outcome.changed += 1
        except NotFoundError:
            pass
        except UnavailableError:
            raise
        except OffbeatError as error:
            outcome.refused += 1
            if outcome.refused <= _REFUSALS_LISTED:
                outcome.causes[name] = str(error)

    await _edit_each(await _matching(runtime, only), edit)
    if outcome.refused and not outcome.changed:
        name, cause = min(outcome.causes.items())
        raise InvalidError(f"nothing was changed; for {quote(name)}, {cause}")
    return outcome


async def _matching(runtime: Runtime, only: SeriesFilter) -> list[str]:
    names: list[str] = []
    cursor = None
    while True:
        page = await runtime.fleet.catalog.list(
            glob=only.glob, labels=only.labels, status=only.status, cursor=cursor, limit=MAX_PAGE
        )
        names += [each.name for each in page.items]
        if (cursor := page.next) is None:
            break
    return names


async def _edit_each(names: list[str], edit: Callable[[str], Awaitable[None]]) -> None:
    for start in range(0, len(names), _EDITS_AT_ONCE):
        await asyncio.gather(*map(edit, names[start : start + _EDITS_AT_ONCE]))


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
