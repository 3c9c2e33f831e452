"""Alarms, what people say of them, and silences."""

import time
from datetime import UTC, datetime
from typing import Annotated, Any

from fastapi import APIRouter, Query, Response
from pydantic import BaseModel

from service.alarms.models import Alarm, AlarmKind, AlarmState, Feedback, Severity, alarm_id
from service.alarms.silences import Selector, Silence, SilencePeriod, SilenceRequest
from service.api.alarm_export import export_alarms
from service.api.parameters import MAX_PAGE, AsCsv, Between, Cursor, Glob, Id, Labels
from service.api.problems import documented
from service.api.runtime import Running, Runtime
from service.incidents.incidents import TriagedAlarm
from service.incidents.triage import AcknowledgementRequest, NoteRequest

_DEFAULT_LIMIT = 100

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
    alarms: list[TriagedAlarm]
    next: str | None


class SilenceList(BaseModel):
    silences: list[Silence]
    next: None = None


@router.get(
    "/v1/alarms",
    response_model=AlarmPage,
    responses={
        200: {
            "content": {
                "application/json": {"example": {"alarms": [_ALARM], "next": None}},
                "text/csv": {"schema": {"type": "string"}},
            }
        }
    },
)
async def list_alarms(
    runtime: Running,
    between: Between,
    labels: Labels,
    as_csv: AsCsv,
    series: Glob = "*",
    state: AlarmState | None = None,
    kind: Annotated[list[AlarmKind] | None, Query(description="May be repeated.")] = None,
    severity: Annotated[list[Severity] | None, Query(description="May be repeated.")] = None,
    silenced: Annotated[bool | None, Query(description="Only quiet ones, or only loud.")] = None,
    in_incident: Annotated[bool | None, Query(description="Only those in one, or in none.")] = None,
    limit: Annotated[
        int | None,
        Query(ge=1, description=f"If absent, 100 for JSON (at most {MAX_PAGE:,}) and all for CSV."),
    ] = None,
    cursor: Cursor = None,
) -> AlarmPage | Response:
    """Alarms, newest first. `since` and `until` go by `raised_at`."""
    selector = Selector.model_construct(
        labels=labels, kinds=tuple(kind or ()), severities=tuple(severity or ())
    )

    def keep(alarm: Alarm) -> bool:
        return silenced in (None, alarm.silenced) and selector.selects(alarm)

    async def sift(ids: list[str]) -> set[str]:
        homes = await runtime.incidents.reader.of_alarms(ids)
        return {id_ for id_ in ids if (id_ in homes) == in_incident}

    if in_incident is not None:
        await runtime.incidents.reader.catch_up()

    async def page(after: str | None, size: int) -> tuple[list[TriagedAlarm], str | None]:
        alarms, following = await runtime.store.alarms.list(
            glob=series or "*",
            state=state,
            since=between.since,
            until=between.until,
            keep=keep if labels or kind or severity or silenced is not None else None,
            sift=None if in_incident is None else sift,
            cursor=after or None,
            limit=size,
        )
        return await runtime.incidents.triaged_alarms(alarms), following

    if as_csv:
        return await export_alarms(runtime, page, cursor, limit)
    alarms, following = await page(cursor, min(limit or _DEFAULT_LIMIT, MAX_PAGE))
    return AlarmPage(alarms=alarms, next=following)


@router.get("/v1/alarms/{id}", responses=_example(_ALARM) | documented(404))
async def get_alarm(identifier: Id, runtime: Running) -> TriagedAlarm:
    """One alarm as it stands now."""
    return await _triaged(runtime, await runtime.store.alarms.get(identifier))


@router.post(
    "/v1/alarms/{id}/feedback",
    responses=_example(_ALARM | {"feedback": "expected"}) | documented(400, 404, 413),
)
async def give_feedback(identifier: Id, feedback: Feedback, runtime: Running) -> TriagedAlarm:
    """Mark an alarm as expected or as real, or take that back."""
    return await _triaged(runtime, await runtime.fleet.give_feedback(identifier, feedback.verdict))


@router.post("/v1/alarms/{id}/acknowledge", responses=documented(400, 404, 413))
async def acknowledge_alarm(
    identifier: Id, runtime: Running, request: AcknowledgementRequest | None = None
) -> TriagedAlarm:
    """Say that someone has seen it. Notifications go on."""
    alarm = await runtime.store.alarms.get(identifier)
    await runtime.incidents.triage.acknowledge(alarm, request.by if request else "", time.time_ns())
    return await _triaged(runtime, alarm)


@router.delete("/v1/alarms/{id}/acknowledge", responses=documented(404))
async def unacknowledge_alarm(identifier: Id, runtime: Running) -> TriagedAlarm:
    """Take its own acknowledgement back. That of its incident stays."""
    alarm = await runtime.store.alarms.get(identifier)
    await runtime.incidents.triage.take_back(alarm)
    return await _triaged(runtime, alarm)


@router.post("/v1/alarms/{id}/notes", responses=documented(400, 404, 413))
async def note_alarm(identifier: Id, note: NoteRequest, runtime: Running) -> TriagedAlarm:
    """Add a note."""
    alarm = await runtime.store.alarms.get(identifier)
    await runtime.incidents.triage.add_note(alarm, note, time.time_ns())
    return await _triaged(runtime, alarm)


@router.post("/v1/alarms/{id}/silence", status_code=201, responses=documented(400, 404, 413))
async def silence_alarm(identifier: Id, period: SilencePeriod, runtime: Running) -> Silence:
    """Silence its series, for this kind of alarm."""
    alarm, now = await runtime.store.alarms.get(identifier), time.time_ns()
    return await runtime.store.silences.add(
        period.for_names([alarm.series], (alarm.kind,), now), now
    )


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


async def _triaged(runtime: Runtime, alarm: Alarm) -> TriagedAlarm:
    return (await runtime.incidents.triaged_alarms([alarm]))[0]
