"""Acknowledgements and notes, on an alarm or on an incident."""

from collections.abc import Sequence
from typing import Annotated, TypeVar

from pydantic import BaseModel, ConfigDict, Field, StringConstraints

from detectors import SnapshotError
from service.alarms.models import Alarm, Frozen, Severity, is_more_severe
from service.formats.timestamps import format_timestamp, parse_timestamp
from service.incidents.models import Incident
from service.records import decode, encode, is_newer
from service.store.encoding import NewerFormatError
from service.store.incidents import IncidentStore

_Record = TypeVar("_Record", bound=BaseModel)
_Author = Annotated[
    str, StringConstraints(strip_whitespace=True, max_length=100), Field(description="A name.")
]


class AcknowledgementRequest(Frozen):
    model_config = ConfigDict(extra="forbid", json_schema_extra={"examples": [{"by": "night"}]})

    by: _Author = ""


class NoteRequest(Frozen):
    model_config = ConfigDict(
        extra="forbid", json_schema_extra={"examples": [{"text": "The breaker had tripped."}]}
    )

    text: Annotated[str, StringConstraints(strip_whitespace=True, min_length=1, max_length=2000)]
    by: _Author = ""


class Note(Frozen):
    at: str
    by: str
    text: str


class Acknowledgement(Frozen):
    """Someone has seen it, as it then was. That lapses if it turns critical or over doubles."""

    at: str
    by: str
    severity: Severity
    alarm_count: int
    incident: str | None = Field(description="Set if a whole incident was acknowledged.")

    def covers(self, subject: Alarm | Incident) -> bool:
        has_grown = _alarm_count(subject) > 2 * self.alarm_count
        return not has_grown and not is_more_severe(subject.severity, self.severity)


class Triage:
    """`now` is in Unix nanoseconds."""

    def __init__(self, store: IncidentStore) -> None:
        self._store = store

    async def acknowledge(self, subject: Alarm | Incident, by: str, now: int) -> None:
        acknowledgement = Acknowledgement(
            at=format_timestamp(now),
            by=by,
            severity=subject.severity,
            alarm_count=_alarm_count(subject),
            incident=subject.id if isinstance(subject, Incident) else None,
        )
        await self._store.put("acknowledgements", _names(subject)[0], encode(acknowledgement))

    async def take_back(self, subject: Alarm | Incident) -> None:
        await self._store.remove("acknowledgements", _names(subject)[:1])

    async def add_note(self, subject: Alarm | Incident, request: NoteRequest, now: int) -> None:
        note = Note(at=format_timestamp(now), by=request.by, text=request.text)
        await self._store.add_note(_names(subject)[0], encode(note))

    async def acknowledgements(
        self, subjects: Sequence[Alarm | Incident]
    ) -> list[Acknowledgement | None]:
        """Each one's own, if it still holds."""
        stored = await self._store.read("acknowledgements", [_names(each)[0] for each in subjects])
        found = (read_record(Acknowledgement, record) for record in stored)
        return [
            each if each and each.covers(subject) else None
            for subject, each in zip(subjects, found, strict=True)
        ]

    async def notes(self, subjects: Sequence[Alarm | Incident]) -> list[list[Note]]:
        """Each one's, oldest first. An incident has also those of any that became part of it."""
        names = list(map(_names, subjects))
        stored = iter(await self._store.read("notes", [name for own in names for name in own]))
        found = []
        for own in names:
            lines = b"".join(next(stored) or b"" for _ in own).split(b"\n")
            notes = filter(None, (read_record(Note, line) for line in lines))
            found.append(sorted(notes, key=lambda note: parse_timestamp(note.at)))
        return found


def read_record(kind: type[_Record], encoded: bytes | None) -> _Record | None:
    """None for one that is absent or damaged."""
    if encoded and is_newer(encoded):
        raise NewerFormatError("An incident's record")
    try:
        return decode(kind, encoded) if encoded else None
    except SnapshotError:
        return None


def id_of_subject(name: str) -> str:
    return name.partition(":")[2]


def _names(subject: Alarm | Incident) -> list[str]:
    if isinstance(subject, Incident):
        return [f"incident:{id_}" for id_ in (subject.id, *subject.merged)]
    return [f"alarm:{subject.id}"]


def _alarm_count(subject: Alarm | Incident) -> int:
    return subject.alarm_count if isinstance(subject, Incident) else 1
