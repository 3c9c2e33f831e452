"""What is remembered of each alarm in order to place it. Times are Unix nanoseconds."""

import logging
from typing import TypeVar

import msgspec

from service.alarms.models import Alarm, AlarmKind, Resolution, Severity, Verdict
from service.alarms.routine import is_routine
from service.formats.timestamps import parse_timestamp
from service.incidents.traits import Trait, traits_of
from service.records import versioned
from service.store.encoding import unversioned

_log = logging.getLogger(__name__)
_Stored = TypeVar("_Stored")


class Member(msgspec.Struct, omit_defaults=True):
    """An alarm, in an incident or alone.

    groups: those that its series is in, or the one that raised it.
    cadence: the usual time between its series' points, or 0.
    seen: when it was first heard of, by the service's clock.
    is_routine: it would have come anyway, so it is part of no incident.
    joined_by: the traits for which it was joined to others.
    is_founder: an incident took its id from it.
    """

    id: str
    series: str
    kind: AlarmKind
    start: int
    raised: int
    labels: dict[str, str] = {}
    is_group: bool = False
    groups: tuple[str, ...] = ()
    cadence: int = 0
    seen: int = 0
    severity: Severity = "warning"
    resolved: int | None = None
    resolution: Resolution | None = None
    is_quiet: bool = False
    is_routine: bool = False
    feedback: Verdict | None = None
    incident: str | None = None
    joined_by: tuple[Trait, ...] = ()
    is_founder: bool = False

    @staticmethod
    def of(alarm: Alarm, groups: tuple[str, ...], cadence: int, now: int) -> "Member":
        member = Member(
            id=alarm.id,
            series=alarm.series,
            kind=alarm.kind,
            start=parse_timestamp(alarm.start),
            raised=parse_timestamp(alarm.raised_at),
            labels=alarm.labels,
            is_group=alarm.group is not None,
            groups=(alarm.group,) if alarm.group else groups,
            cadence=cadence,
            seen=now,
        )
        return member.following(alarm)

    def following(self, alarm: Alarm) -> "Member":
        """A copy that stands as the alarm now does."""
        return msgspec.structs.replace(
            self,
            start=parse_timestamp(alarm.start),
            severity=alarm.severity,
            resolved=parse_timestamp(alarm.resolved_at) if alarm.resolved_at else None,
            resolution=alarm.resolution,
            is_quiet=alarm.silenced,
            is_routine=is_routine(alarm),
            feedback=alarm.feedback,
        )

    @property
    def source(self) -> str:
        """Tells a group from a series of the same name."""
        return "\0" + self.series if self.is_group else self.series

    @property
    def order(self) -> tuple[int, int, str, str]:
        return self.start, self.raised, self.series, self.id

    def traits(self) -> list[Trait]:
        # A group named pump/3 lies under the same prefix as pump/3/flow.
        return traits_of(self.series + "/" * self.is_group, self.labels, self.groups)


class Onsets(msgspec.Struct):
    """When one series' last few loud alarms began."""

    times: list[int]


def pack(record: Member | Onsets) -> bytes:
    return versioned(msgspec.json.encode(record))


def unpack(kind: type[_Stored], encoded: bytes | None) -> _Stored | None:
    """None for a record that is absent or damaged."""
    if not encoded:
        return None
    try:
        return msgspec.json.decode(unversioned(encoded, "an incident's record"), type=kind)
    except ValueError:
        _log.warning("Ignoring a damaged record of an incident")
        return None
