"""Alarms and their events, as users see them. Times are RFC 3339 text in UTC."""

import hashlib
import zlib
from typing import Any, Literal, TypeAlias

from pydantic import BaseModel, ConfigDict, Field

AlarmKind: TypeAlias = Literal["anomaly", "no_data", "stuck", "out_of_range"]
AlarmState: TypeAlias = Literal["firing", "resolved"]
EventType: TypeAlias = Literal["raised", "updated", "resolved"]
Resolution: TypeAlias = Literal["recovered", "new_normal", "replaced", "closed"]
Severity: TypeAlias = Literal["warning", "critical"]
Verdict: TypeAlias = Literal["expected", "real"]

KIND_WORDS: dict[AlarmKind, str] = {
    "anomaly": "anomaly",
    "no_data": "no data",
    "stuck": "stuck value",
    "out_of_range": "out of range",
}


def least_severity(kind: AlarmKind | None) -> Severity:
    """A limit that a person has set is critical. Other alarms start as warnings."""
    return "critical" if kind == "out_of_range" else "warning"


def is_more_severe(severity: Severity, than: Severity) -> bool:
    return severity == "critical" and than == "warning"


def _last_known_index(fields: dict[str, Any]) -> int:
    """Stands in for `updated_index` in records that were stored without it."""
    return int(max(fields.get("raised_index", 0), fields.get("end_index", 0)))


class Frozen(BaseModel):
    """Change one with `model_copy(update=...)`."""

    model_config = ConfigDict(frozen=True)


class Waveform(Frozen):
    """A stretch of a series. Both ends are included."""

    start_index: int
    end_index: int
    start: str
    end: str
    step: int = Field(description="Each value is the mean of this many points.")
    values: tuple[float | None, ...]
    expected: tuple[float | None, ...] | None = Field(
        None, description="What was expected in place of each value."
    )


class MemberShare(Frozen):
    """How much of a group's alarm one member accounts for."""

    series: str
    share: float = Field(description="From 0 to 1; an alarm's shares add up to 1.")


class Quiet(Frozen):
    """Why an alarm is not notified."""

    cause: Literal["silence", "expected", "routine", "backfill", "group"]
    id: str = Field(
        description="The silence, the group, the earlier alarm marked as expected, or this alarm."
    )
    reason: str


class Alarm(Frozen):
    """One fault in one series, or in one group."""

    id: str = Field(description="The same whenever the same points are replayed.")
    series: str = Field(description="Its name, or the group's.")
    labels: dict[str, str]
    kind: AlarmKind
    state: AlarmState
    severity: Severity = Field(
        default_factory=lambda fields: least_severity(fields.get("kind")),
        description="It can rise while the alarm fires, and never falls.",
    )
    reason: str = Field(description="One plain sentence.")
    raised_index: int = Field(description="The point whose arrival raised the alarm.")
    raised_at: str
    resolved_at: str | None = None
    resolution: Resolution | None = Field(
        default_factory=lambda fields: "recovered" if fields.get("state") == "resolved" else None,
        description="Its level was learned, a new alarm took its place, or it is not watched.",
    )
    start_index: int
    end_index: int
    updated_index: int = Field(
        default_factory=_last_known_index, description="The last point that caused an event."
    )
    start: str
    end: str
    score: float = Field(0.0, description="The peak score; 0 for stuck and no_data.")
    detectors: tuple[str, ...] = Field((), description="Those that objected, strongest first.")
    statistic: str | None = Field(None, description="What departed most, such as level or shape.")
    value: float | None = Field(
        None, description="The farthest from the expected; a counter's rate."
    )
    expected: float | None = None
    noise: float | None = Field(None, description="How far normal values lie from the expected.")
    waveform: Waveform | None = Field(None, description="The unusual points, with some context.")
    precedent: Waveform | None = Field(None, description="The most similar earlier stretch.")
    late: bool = Field(False, description="Found in points that arrived after newer ones.")
    group: str | None = Field(None, description="Set if a group raised it; indexes count its rows.")
    members: tuple[MemberShare, ...] = Field((), description="A group's members, guiltiest first.")
    feedback: Verdict | None = None
    silenced: bool = Field(False, description="Not notified; `quiet` says why.")
    quiet: Quiet | None = None

    def as_severe_as(self, earlier: "Alarm") -> "Alarm":
        if is_more_severe(earlier.severity, self.severity):
            return self.model_copy(update={"severity": earlier.severity})
        return self

    def with_quiet(self, quiet: Quiet | None) -> "Alarm":
        return self.model_copy(update={"quiet": quiet, "silenced": quiet is not None})


class AlarmEvent(Frozen):
    """A step in an alarm's life. Feedback is an `updated` event, even on a resolved alarm."""

    type: EventType
    cursor: str | None = Field(None, description="The event's place in the log, once it is there.")
    alarm: Alarm


class Feedback(Frozen):
    """What a person says of an alarm."""

    model_config = ConfigDict(
        extra="forbid", json_schema_extra={"examples": [{"verdict": "expected"}]}
    )

    verdict: Verdict | None = Field(
        description="`expected` keeps look-alikes quiet, `real` keeps them loud, null undoes."
    )


def alarm_id(series: str, kind: AlarmKind | Literal["group"], raised_index: int | str) -> str:
    """24 hex digits. The first 8 are the CRC-32 of the name, so an id leads to its shard."""
    digest = hashlib.blake2b(f"{kind}:{raised_index}:{series}".encode(), digest_size=8)
    return f"{zlib.crc32(series.encode()):08x}{digest.hexdigest()}"
