"""Acknowledgements and notes, on an alarm or on an incident."""

from collections.abc import Sequence
from itertools import repeat, takewhile
from typing import Annotated, TypeVar

from pydantic import BaseModel, ConfigDict, Field, StringConstraints

from detectors import SnapshotError
from service.alarms.models import Alarm, Frozen, Severity, is_more_severe
from service.formats.timestamps import format_timestamp, parse_timestamp
from service.incidents.models import Incident
from service.records import decode, encode, is_newer
from service.store.alarms import address_of
from service.store.encoding import NewerFormatError, readable_head
from service.store.store import Store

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


_Said = TypeVar("_Said", Note, Acknowledgement)


class Triage:
    """`now` is in Unix nanoseconds.

    A series that is deleted and begun again reuses the ids of its alarms, and so of their
    incidents. What was said before a subject can have existed is about its namesake.
    """

    def __init__(self, store: Store) -> None:
        self._store = store.incidents
        self._series = store.series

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
        name, (birth,) = _names(subject)[0], await self._births([subject])
        (stored,) = await self._store.read("notes", [name])
        outdated = takewhile(
            lambda line: not _said_since(birth, Note, line), (stored or b"").splitlines(True)
        )
        await self._store.add_note(name, encode(note), b"".join(outdated))

    async def acknowledgements(
        self, subjects: Sequence[Alarm | Incident]
    ) -> list[Acknowledgement | None]:
        """Each one's own, if it still holds."""
        stored = await self._store.read("acknowledgements", [_names(each)[0] for each in subjects])
        births = await self._births(subjects) if any(stored) else [0] * len(stored)
        found = map(_said_since, births, repeat(Acknowledgement), stored)
        return [
            each if each and each.covers(subject) else None
            for subject, each in zip(subjects, found, strict=True)
        ]

    async def notes(self, subjects: Sequence[Alarm | Incident]) -> list[list[Note]]:
        """Each one's, oldest first. An incident has also those of any that became part of it."""
        names = list(map(_names, subjects))
        records = await self._store.read("notes", [name for own in names for name in own])
        births = await self._births(subjects) if any(records) else [0] * len(names)
        stored, found = iter(records), []
        for own, birth in zip(names, births, strict=True):
            lines = b"".join(next(stored) or b"" for _ in own).split(b"\n")
            notes = filter(None, (_said_since(birth, Note, line) for line in lines))
            found.append(sorted(notes, key=lambda note: parse_timestamp(note.at)))
        return found

    async def _births(self, subjects: Sequence[Alarm | Incident]) -> list[int]:
        """When an alarm's series was created, or an incident's oldest alarm was seen."""
        addresses = [address_of(each) for each in subjects if isinstance(each, Alarm)]
        heads = map(readable_head, await self._series.heads(addresses))
        created = (head.created if head else 0 for head in heads)
        return [
            next(created) if isinstance(each, Alarm) else parse_timestamp(each.first_seen)
            for each in subjects
        ]


def _said_since(birth: int, kind: type[_Said], encoded: bytes | None) -> _Said | None:
    said = read_record(kind, encoded)
    return said if said and parse_timestamp(said.at) >= birth else None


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
