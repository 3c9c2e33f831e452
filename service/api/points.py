"""Points out, as JSON or CSV."""

import re
from typing import Annotated, Any

import msgspec
from fastapi import APIRouter, Query, Response
from pydantic import BaseModel, Field

from detectors.ensemble import DETECTOR_NAMES, DetectorName
from service.api.parameters import AsCsv, Between, Cursor, Name
from service.api.paths import SERIES
from service.api.problems import documented
from service.api.runtime import Running
from service.formats.export import write_csv
from service.formats.timestamps import format_timestamps
from service.series.results import Points

_DEFAULT_LIMIT = 1000
_CSV_COLUMNS = ("index", "timestamp", "value", "expected", "score")

router = APIRouter(tags=["Series"])


class Point(BaseModel):
    index: int | None = Field(description="Null for a late point.", examples=[2999])
    timestamp: str = Field(examples=["2025-01-31T12:00:00Z"])
    value: float | None = Field(description="Null for a missing reading.", examples=[21.5])
    score: float | None = Field(
        description="Null if not scored. The ensemble's is a weighted vote, scaled so that noise "
        "almost never reaches 3: a calibrated level, not three standard deviations. The classic "
        "method's is the highest of `scores`, in true standard deviations.",
        examples=[0.4],
    )
    scores: dict[DetectorName, float] = Field(
        description="Of the detectors that scored it: (raw - mean) / sigma, by the series' status."
    )
    expected: float | None = Field(examples=[21.4])
    late: bool


class PointPage(BaseModel):
    points: list[Point]
    next: str | None


@router.get(
    SERIES + "/points",
    response_model=PointPage,
    responses=documented(404) | {200: {"content": {"text/csv": {"schema": {"type": "string"}}}}},
)
async def read_points(
    name: Name,
    between: Between,
    as_csv: AsCsv,
    runtime: Running,
    limit: Annotated[
        int | None, Query(ge=1, le=2**31, description="1,000 for JSON and all for CSV, if absent.")
    ] = None,
    cursor: Cursor = None,
    last: Annotated[bool, Query(description="The newest points instead of the oldest.")] = False,
) -> Response:
    """Stored points with their scores, oldest first."""
    points = await runtime.fleet.points.read(
        name,
        since=between.since,
        until=between.until,
        limit=limit or (None if as_csv else _DEFAULT_LIMIT),
        cursor=cursor or None,
        last=last,
    )
    return await runtime.compute(
        lambda: _csv(name, points) if as_csv else _json(points),
        is_bulky=len(points.times) > _DEFAULT_LIMIT,
    )


def rows(points: Points) -> list[dict[str, Any]]:
    """Each in the shape of `Point`, with NaN where msgspec will write null."""
    columns = zip(
        points.indexes.tolist(),
        format_timestamps(points.times),
        points.values.tolist(),
        points.scores.tolist(),
        points.detector_scores.tolist(),
        points.expected.tolist(),
        strict=True,
    )
    return [
        {
            "index": None if index < 0 else index,
            "timestamp": timestamp,
            "value": value,
            "score": score,
            "scores": {name: s for name, s in zip(DETECTOR_NAMES, scores, strict=True) if s == s},
            "expected": expected,
            "late": index < 0,
        }
        for index, timestamp, value, score, scores, expected in columns
    ]


def _json(points: Points) -> Response:
    page = {"points": rows(points), "next": points.next}
    return Response(msgspec.json.encode(page), media_type="application/json")


def _csv(name: str, points: Points) -> Response:
    table = (
        [
            name,
            *(row[column] for column in _CSV_COLUMNS),
            *map(row["scores"].get, DETECTOR_NAMES),
            "true" if row["late"] else "false",
        ]
        for row in rows(points)
    )
    text = write_csv(["series", *_CSV_COLUMNS, *DETECTOR_NAMES, "late"], table)
    stem = re.sub("[^A-Za-z0-9]+", "-", name).strip("-")[:100] or "series"
    headers = {"Content-Disposition": f'attachment; filename="{stem}.csv"'}
    if points.next is not None:
        headers["Next-Cursor"] = points.next
    return Response(text, headers=headers, media_type="text/csv")
