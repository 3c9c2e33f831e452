"""A series' long memory, an hour to a bucket."""

import contextlib

import numpy as np
from fastapi import APIRouter, Response
from pydantic import BaseModel, Field

from service.api.parameters import Between, Name
from service.api.paths import SERIES
from service.api.problems import documented
from service.api.runtime import Running
from service.api.views import SeriesStatus
from service.errors import NotFoundError
from service.formats.dates import SECOND
from service.formats.timestamps import format_timestamp
from service.store.summary import HOUR

_EXACT_IN_32_BITS = 2**24

router = APIRouter(tags=["Series"], responses=documented(404))


class Bucket(BaseModel):
    timestamp: str = Field(description="The bucket's start.", examples=["2025-01-31T12:00:00Z"])
    count: int = Field(description="Readings, late ones too and missing ones not.", examples=[60])
    min: float = Field(examples=[20.9])
    mean: float = Field(examples=[21.4])
    max: float = Field(examples=[22.1])


class BucketList(BaseModel):
    step: int = Field(description="Seconds in a bucket.", examples=[3600])
    buckets: list[Bucket] = Field(description="Oldest first. An hour with no reading has none.")


@router.get(SERIES + "/summary", response_model=BucketList)
async def read_summary(name: Name, between: Between, runtime: Running) -> BucketList | Response:
    """At least five weeks of the values, by the hour, up to the latest point."""
    # A series whose own name ends in /summary could always be read at this path.
    with contextlib.suppress(NotFoundError):
        status = SeriesStatus.describing(await runtime.fleet.describe(f"{name}/summary"))
        return Response(status.model_dump_json(), media_type="application/json")
    rows = await runtime.fleet.points.summary(name, since=between.since, until=between.until)
    buckets = [
        Bucket(
            timestamp=format_timestamp(hour * HOUR),
            count=count,
            min=_shortest(low),
            mean=_shortest(mean),
            max=_shortest(high),
        )
        for hour, count, _, low, mean, high in rows[rows["count"] > 0].tolist()
    ]
    return BucketList(step=HOUR // SECOND, buckets=buckets)


def _shortest(figure: float) -> float:
    """21.1 kept in 32 bits reads 21.1, and not 21.100000381."""
    is_narrow = abs(figure) < _EXACT_IN_32_BITS and float(np.float32(figure)) == figure
    return float(str(np.float32(figure))) if is_narrow else figure
