"""The fleet over time: where alarms were raised, and which series were strangest."""

import time
from itertools import islice
from typing import Annotated, Literal

from fastapi import APIRouter, Query
from pydantic import BaseModel, Field

from service.api.parameters import Between, Glob, Labels
from service.api.runtime import Running
from service.errors import InvalidError
from service.formats.dates import SECOND
from service.formats.timestamps import TIME_LIMIT, format_timestamp
from service.incidents.heatmap import heatmap
from service.incidents.ranking import rank

_LONGEST_SPAN = 366 * 86400

router = APIRouter(tags=["Incidents"])


class HeatmapRow(BaseModel):
    kind: Literal["label", "prefix", "name", "rest"] = Field(
        description="What `value` is. `rest` has the series that lack the label."
    )
    value: str = Field(examples=["north"])
    alarms: list[int] = Field(description="How many were raised in each step.")


class Heatmap(BaseModel):
    by: str = Field(examples=["label:site"])
    choices: list[str] = Field(description="For `by`, the most telling first.")
    start: str = Field(examples=["2025-01-31T12:00:00Z"])
    step: int = Field(description="Seconds.", examples=[1800])
    alarms: list[int] = Field(description="For each step, of all rows together.")
    rows: list[HeatmapRow] = Field(description="The most alarms first.")
    total: int = Field(description="Rows in all.")


class RankedSeries(BaseModel):
    name: str = Field(examples=["boiler"])
    score: float | None = Field(description="Its highest in the stretch.", examples=[2.4])
    timestamp: str | None = Field(description="Of that score, if the point is still stored.")
    alarm: str | None = Field(description="The id of one raised in it, or before and firing.")


class Ranking(BaseModel):
    series: list[RankedSeries]
    examined: int = Field(description="Fewer than `total` if 10 seconds were not enough.")
    total: int = Field(description="Series that match.")


@router.get("/v1/heatmap")
async def read_heatmap(
    runtime: Running,
    between: Between,
    by: Annotated[
        str | None,
        Query(pattern="^(prefix|label:.+)$", max_length=1024, description="Or `label:KEY`."),
    ] = None,
    last: Annotated[
        int, Query(ge=1, le=_LONGEST_SPAN, description="Seconds covered, without `since`.")
    ] = 86400,
    columns: Annotated[int, Query(ge=1, le=200, description="The most steps.")] = 48,
    limit: Annotated[int, Query(ge=1, le=1000, description="Rows.")] = 20,
) -> Heatmap:
    """Alarms raised over time, by a label or by prefix. It ends now, or at the newest alarm."""
    now, span, until = time.time_ns(), last * SECOND, between.until
    if between.since is not None:
        until = now if until is None else until
        span = until - between.since
    if not 0 < span <= _LONGEST_SPAN * SECOND:
        raise InvalidError("since must be before until, by no more than 366 days")
    if until is not None and abs(until) > TIME_LIMIT - 3 * _LONGEST_SPAN * SECOND:
        raise InvalidError("until is too far from the present")
    census = await runtime.incidents.census.current()
    found = await heatmap(
        runtime.store, census, by=by, span=span, until=until, columns=columns, now=now
    )
    return Heatmap(
        by=found.by,
        choices=found.choices,
        start=format_timestamp(found.start),
        step=found.step // SECOND,
        alarms=[
            sum(step) for step in zip([0] * found.columns, *found.counts.values(), strict=True)
        ],
        rows=[
            HeatmapRow(kind=row.kind, value=row.value, alarms=counts)
            for row, counts in islice(found.counts.items(), limit)
        ],
        total=len(found.counts),
    )


@router.get("/v1/ranking")
async def rank_series(
    runtime: Running,
    between: Between,
    labels: Labels,
    series: Glob = "*",
    limit: Annotated[int, Query(ge=1, le=1000)] = 20,
) -> Ranking:
    """The series with the highest scores from `since` to `until`, alarmed or not."""
    if between.since is None:
        raise InvalidError("since is needed: say when the stretch begins")
    until = TIME_LIMIT if between.until is None else between.until
    ranking = await rank(
        runtime.store, between.since, until, glob=series or "*", labels=labels, limit=limit
    )
    ranked = [
        RankedSeries(
            name=each.name,
            score=each.score,
            timestamp=None if each.time is None else format_timestamp(each.time),
            alarm=each.alarm,
        )
        for each in ranking.series
    ]
    return Ranking(series=ranked, examined=ranking.examined, total=ranking.total)
