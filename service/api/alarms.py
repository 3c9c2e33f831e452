"""Alarms, what people say of them, and silences."""

import time
from datetime import UTC, datetime
from typing import Annotated, Any

from fastapi import APIRouter, Path, Response
from pydantic import BaseModel

from service.alarms.models import Alarm, AlarmState, Feedback, alarm_id
from service.alarms.silences import Silence, SilenceRequest
from service.api.parameters import Cursor, Glob, PageSize
from service.api.problems import documented
from service.api.runtime import Running

Id = Annotated[str, Path(alias="id", max_length=512)]

router = APIRouter(tags=["Alarms"])

_ALARM = Alarm(
    id=alarm_id("boiler", "anomaly", 3104),
    series="boiler",
    labels={"site": "north"},
    kind="anomaly",
    state="firing",
    reason="The value rose to 27.1 where about 21.4 was expected.",
    raised_index=3104,
    raised_at="2025-01-31T12:00:04Z",
    start_index=3100,
    end_index=3104,
    start="2025-01-31T12:00:00Z",
    end="2025-01-31T12:00:04Z",
    score=11.2,
    detectors=("stan", "profile"),
    value=27.1,
    expected=21.4,
).model_dump(mode="json")
_SILENCE = Silence(
    id="5f0c9a41d27be803",
    series="plant/3/*",
    start=datetime(2025, 1, 31, 12, tzinfo=UTC),
    end=datetime(2025, 1, 31, 14, tzinfo=UTC),
    comment="Pump service",
).model_dump(mode="json")


def _example(reply: object, status: int = 200) -> dict[int | str, dict[str, Any]]:
    return {status: {"content": {"application/json": {"example": reply}}}}


class AlarmPage(BaseModel):
    alarms: list[Alarm]
    next: str | None


class SilenceList(BaseModel):
    silences: list[Silence]
    next: None = None


@router.get("/v1/alarms", responses=_example({"alarms": [_ALARM], "next": None}))
async def list_alarms(
    runtime: Running,
    limit: PageSize,
    series: Glob = "*",
    state: AlarmState | None = None,
    cursor: Cursor = None,
) -> AlarmPage:
    """Alarms, newest first."""
    alarms, following = await runtime.store.alarms.list(
        glob=series or "*", state=state, cursor=cursor or None, limit=limit
    )
    return AlarmPage(alarms=alarms, next=following)


@router.get("/v1/alarms/{id}", responses=_example(_ALARM) | documented(404))
async def get_alarm(identifier: Id, runtime: Running) -> Alarm:
    """One alarm as it stands now."""
    return await runtime.store.alarms.get(identifier)


@router.post(
    "/v1/alarms/{id}/feedback",
    responses=_example(_ALARM | {"feedback": "expected"}) | documented(400, 404, 413),
)
async def give_feedback(identifier: Id, feedback: Feedback, runtime: Running) -> Alarm:
    """Mark an alarm as expected or as real, or take that back."""
    return await runtime.fleet.give_feedback(identifier, feedback.verdict)


@router.post(
    "/v1/silences", status_code=201, responses=_example(_SILENCE, 201) | documented(400, 413)
)
async def create_silence(silence: SilenceRequest, runtime: Running) -> Silence:
    """Hold back notifications for a time. Scoring and alarms go on."""
    return await runtime.store.silences.create(silence, time.time_ns())


@router.get("/v1/silences", responses=_example({"silences": [_SILENCE], "next": None}))
async def list_silences(runtime: Running) -> SilenceList:
    """Silences that have not ended."""
    return SilenceList(silences=await runtime.store.silences.list(time.time_ns()))


@router.delete("/v1/silences/{id}", status_code=204, responses=documented(404))
async def delete_silence(identifier: Id, runtime: Running) -> Response:
    """End a silence now."""
    await runtime.store.silences.delete(identifier)
    return Response(status_code=204)
