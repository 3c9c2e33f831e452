"""Alarms, what people say of them, and silences."""

import time
from typing import Annotated

from fastapi import APIRouter, Path, Response
from pydantic import BaseModel

from service.alarms.models import Alarm, AlarmState, Feedback
from service.alarms.silences import Silence, SilenceRequest
from service.api.parameters import Cursor, Glob, PageSize
from service.api.problems import documented
from service.api.runtime import Running

Id = Annotated[str, Path(alias="id", max_length=512)]

router = APIRouter(tags=["Alarms"])


class AlarmPage(BaseModel):
    alarms: list[Alarm]
    next: str | None


class SilenceList(BaseModel):
    silences: list[Silence]
    next: None = None


@router.get("/v1/alarms")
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


@router.get("/v1/alarms/{id}", responses=documented(404))
async def get_alarm(alarm_id: Id, runtime: Running) -> Alarm:
    """One alarm as it stands now."""
    return await runtime.store.alarms.get(alarm_id)


@router.post("/v1/alarms/{id}/feedback", responses=documented(400, 404, 413))
async def give_feedback(alarm_id: Id, feedback: Feedback, runtime: Running) -> Alarm:
    """Mark an alarm as expected or as real, or take that back."""
    return await runtime.fleet.give_feedback(alarm_id, feedback.verdict)


@router.post("/v1/silences", status_code=201, responses=documented(400, 413))
async def create_silence(silence: SilenceRequest, runtime: Running) -> Silence:
    """Hold back notifications for a time. Scoring and alarms go on."""
    return await runtime.store.silences.create(silence, time.time_ns())


@router.get("/v1/silences")
async def list_silences(runtime: Running) -> SilenceList:
    """Silences that have not ended."""
    return SilenceList(silences=await runtime.store.silences.list(time.time_ns()))


@router.delete("/v1/silences/{id}", status_code=204, responses=documented(404))
async def delete_silence(silence_id: Id, runtime: Running) -> Response:
    """End a silence now."""
    await runtime.store.silences.delete(silence_id)
    return Response(status_code=204)
