"""Incidents and triage, as the routes and the notifier see them."""

from collections.abc import Sequence

from pydantic import Field, SerializerFunctionWrapHandler, model_serializer

from service.alarms.models import Alarm
from service.incidents.census import CensusTaker
from service.incidents.models import Incident
from service.incidents.reading import IncidentReader
from service.incidents.tracker import track_incidents
from service.incidents.triage import Acknowledgement, Note, Triage
from service.store.store import Store


class TriagedAlarm(Alarm):
    """One fault in one series or group, with what people have said of it."""

    acknowledged: Acknowledgement | None = Field(
        None, description="Its own or its incident's. Left out if there is none."
    )
    notes: tuple[Note, ...] = Field((), description="Oldest first. Left out if there are none.")

    @model_serializer(mode="wrap")
    def _as_streamed(self, serialize: SerializerFunctionWrapHandler):  # type: ignore[no-untyped-def]
        # With a return type, the API's description would lose the fields.
        fields = serialize(self)
        for name in ("acknowledged", "notes"):
            if not fields.get(name):
                fields.pop(name, None)
        return fields


class TriagedIncident(Incident):
    """Related alarms that began close together, with what people have said of them."""

    acknowledged: Acknowledgement | None
    notes: tuple[Note, ...] = Field(description="Oldest first.")


class Incidents:
    def __init__(self, store: Store) -> None:
        self._store = store
        self.census = CensusTaker(store.series)
        self.reader = IncidentReader(store)
        self.triage = Triage(store)

    async def track(self) -> None:
        await track_incidents(self._store, self.census)

    async def triaged(self, incidents: Sequence[Incident]) -> list[TriagedIncident]:
        said = await self.triage.acknowledgements(incidents), await self.triage.notes(incidents)
        return [
            TriagedIncident.model_construct(**vars(each), acknowledged=seen, notes=tuple(notes))
            for each, seen, notes in zip(incidents, *said, strict=True)
        ]

    async def triaged_alarms(self, alarms: Sequence[Alarm]) -> list[TriagedAlarm]:
        homes = await self.reader.of_alarms([alarm.id for alarm in alarms])
        incidents = {incident.id: incident for incident in homes.values()}
        found = await self.triage.acknowledgements(list(incidents.values()))
        of_incident = dict(zip(incidents, found, strict=True))
        inherited = {id_: of_incident[home.id] for id_, home in homes.items()}
        said = await self.triage.acknowledgements(alarms), await self.triage.notes(alarms)
        return [
            TriagedAlarm.model_construct(
                **vars(alarm), acknowledged=own or inherited.get(alarm.id), notes=tuple(notes)
            )
            for alarm, own, notes in zip(alarms, *said, strict=True)
        ]
