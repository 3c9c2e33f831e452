"""Incidents, and acting on all of one's alarms at once."""

import time
from typing import Annotated

from fastapi import APIRouter, Query
from pydantic import BaseModel, Field

from service.alarms.models import AlarmState, Feedback, Severity
from service.alarms.silences import Silence, SilencePeriod
from service.api.parameters import MAX_PAGE, Between, Cursor, Id, Labels, PageSize
from service.api.problems import documented
from service.api.runtime import Running, Runtime
from service.formats.globs import has_labels
from service.incidents.feedback import give_feedback_to_all
from service.incidents.incidents import TriagedAlarm, TriagedIncident
from service.incidents.models import Incident
from service.incidents.triage import AcknowledgementRequest, NoteRequest

router = APIRouter(tags=["Incidents"])

_INCIDENT = "/v1/incidents/{id}"
_FAILURES = documented(400, 404, 413)


class IncidentPage(BaseModel):
    incidents: list[TriagedIncident]
    next: str | None


class IncidentWithAlarms(TriagedIncident):
    alarms: list[TriagedAlarm] = Field(description="In order of onset.")
    next: str | None


@router.get("/v1/incidents")
async def list_incidents(
    runtime: Running,
    limit: PageSize,
    between: Between,
    labels: Labels,
    state: AlarmState | None = None,
    severity: Severity | None = None,
    alarm: Annotated[str, Query(max_length=512, description="Only the one this is in.")] = "",
    cursor: Cursor = None,
) -> IncidentPage:
    """Incidents, the latest start first. `since` and `until` go by their start."""
    reader = runtime.incidents.reader
    await reader.catch_up()

    def keep(incident: Incident) -> bool:
        is_wanted = state in (None, incident.state) and severity in (None, incident.severity)
        return is_wanted and has_labels(incident.labels, labels)

    if alarm:
        homes = (await reader.of_alarms([alarm])).values()
        found = [each for each in homes if keep(each) and between.holds(each.start)]
        following = None
    else:
        found, following = await reader.page(
            state=state,
            since=between.since,
            until=between.until,
            keep=keep,
            cursor=cursor or None,
            limit=limit,
        )
    return IncidentPage(incidents=await runtime.incidents.triaged(found), next=following)


@router.get(_INCIDENT, responses=documented(404))
async def get_incident(
    identifier: Id,
    runtime: Running,
    limit: Annotated[int, Query(ge=1, description=f"Alarms; at most {MAX_PAGE:,}.")] = 1000,
    cursor: Cursor = None,
) -> IncidentWithAlarms:
    """One incident with a page of its alarms. The id of any of them finds it too."""
    incidents = runtime.incidents
    incident = await _current(runtime, identifier)
    alarms, following = await incidents.reader.alarms(incident, cursor, min(limit, MAX_PAGE))
    return IncidentWithAlarms.model_construct(
        **vars(await _triaged(runtime, incident)),
        alarms=await incidents.triaged_alarms(alarms),
        next=following,
    )


@router.post(_INCIDENT + "/acknowledge", responses=_FAILURES)
async def acknowledge_incident(
    identifier: Id, runtime: Running, request: AcknowledgementRequest | None = None
) -> TriagedIncident:
    """Say that someone has seen it, and so each of its alarms. Notifications go on."""
    incident = await _current(runtime, identifier)
    by = request.by if request else ""
    await runtime.incidents.triage.acknowledge(incident, by, time.time_ns())
    return await _triaged(runtime, incident)


@router.delete(_INCIDENT + "/acknowledge", responses=documented(404))
async def unacknowledge_incident(identifier: Id, runtime: Running) -> TriagedIncident:
    """Take an acknowledgement back."""
    incident = await _current(runtime, identifier)
    await runtime.incidents.triage.take_back(incident)
    return await _triaged(runtime, incident)


@router.post(_INCIDENT + "/notes", responses=_FAILURES)
async def note_incident(identifier: Id, note: NoteRequest, runtime: Running) -> TriagedIncident:
    """Add a note."""
    incident = await _current(runtime, identifier)
    await runtime.incidents.triage.add_note(incident, note, time.time_ns())
    return await _triaged(runtime, incident)


@router.post(_INCIDENT + "/feedback", responses=_FAILURES)
async def mark_incident(identifier: Id, feedback: Feedback, runtime: Running) -> TriagedIncident:
    """Mark each of its alarms as expected or as real, or take that back."""
    members = await runtime.incidents.reader.members(await _current(runtime, identifier))
    await give_feedback_to_all(runtime.fleet, [each.id for each in members], feedback.verdict)
    return await _triaged(runtime, await _current(runtime, identifier))


@router.post(_INCIDENT + "/silence", status_code=201, responses=_FAILURES)
async def silence_incident(identifier: Id, period: SilencePeriod, runtime: Running) -> Silence:
    """Silence the series that are in it now, for the kinds of alarm that it has."""
    incident = await _current(runtime, identifier)
    names = {member.series for member in await runtime.incidents.reader.members(incident)}
    now = time.time_ns()
    silence = period.for_names(names, tuple(incident.kinds), now, incident=incident.id)
    return await runtime.store.silences.add(silence, now)


async def _current(runtime: Runtime, identifier: str) -> Incident:
    await runtime.incidents.reader.catch_up()
    return await runtime.incidents.reader.get(identifier)


async def _triaged(runtime: Runtime, incident: Incident) -> TriagedIncident:
    return (await runtime.incidents.triaged([incident]))[0]
