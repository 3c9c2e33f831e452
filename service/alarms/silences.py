"""Silences hold back notifications for a time. Scoring and alarms go on."""

import secrets
from collections.abc import Iterable, Mapping
from datetime import UTC, datetime, timedelta
from typing import Annotated

from pydantic import AfterValidator, AwareDatetime, ConfigDict, Field, field_serializer

from service.alarms.models import Alarm, AlarmKind, Frozen, Quiet, Severity
from service.errors import InvalidError
from service.formats.globs import MAX_GLOB_LENGTH, has_labels, matches

_TEN_YEARS = 10 * 365 * 86400


def _in_utc(moment: datetime) -> datetime:
    if not 1970 <= moment.year <= 2200:
        raise ValueError("the year must be from 1970 to 2200")
    return moment.astimezone(UTC)


Instant = Annotated[AwareDatetime, AfterValidator(_in_utc)]
Glob = Annotated[str, Field(min_length=1, max_length=MAX_GLOB_LENGTH)]


class Selector(Frozen):
    """Picks the alarms that meet all of its conditions."""

    series: Glob = Field("*", description="`*` is any run of characters and `?` any one.")
    labels: dict[Glob, Glob] = Field({}, max_length=32, description="A glob for each label.")
    kinds: tuple[AlarmKind, ...] = Field((), max_length=4, description="Empty means every kind.")
    severities: tuple[Severity, ...] = Field((), max_length=2, description="Empty means both.")

    def selects(self, alarm: Alarm) -> bool:
        """A group's alarm goes by the group's name, and by that of its guiltiest member."""
        names = [alarm.series, *(member.series for member in alarm.members[:1])]
        return (
            (not self.kinds or alarm.kind in self.kinds)
            and (not self.severities or alarm.severity in self.severities)
            and any(matches(self.series, name) for name in names)
            and has_labels(alarm.labels, self.labels)
        )


class Silence(Selector):
    """Holds back notifications from `start` until `end`, by the service's clock."""

    id: str
    start: Instant
    end: Instant
    comment: str = ""
    names: frozenset[str] | None = Field(None, description="If set, only these very series.")
    incident: str | None = Field(None, description="The one that it was made for.")

    @field_serializer("names")
    def _in_order(self, names: frozenset[str] | None) -> list[str] | None:
        return None if names is None else sorted(names)

    def selects(self, alarm: Alarm) -> bool:
        return (self.names is None or alarm.series in self.names) and super().selects(alarm)

    def covers(self, series: str, labels: Mapping[str, str]) -> bool:
        """Whether it holds back any alarm that this series may raise."""
        return (
            (self.names is None or series in self.names)
            and matches(self.series, series)
            and has_labels(labels, self.labels)
        )

    def is_active(self, now: int) -> bool:
        return self.start <= _as_datetime(now) < self.end

    def has_ended(self, now: int) -> bool:
        return self.end <= _as_datetime(now)


class SilencePeriod(Frozen):
    """When a silence holds, and why. Give either `end` or `duration`."""

    model_config = ConfigDict(
        extra="forbid", json_schema_extra={"examples": [{"duration": 3600, "comment": "On it"}]}
    )

    start: Instant | None = Field(None, description="Now, if left out.")
    end: Instant | None = None
    duration: float | None = Field(None, gt=0, le=_TEN_YEARS, description="Seconds from `start`.")
    comment: str = Field("", max_length=1000)

    def for_names(
        self,
        names: Iterable[str],
        kinds: tuple[AlarmKind, ...],
        now: int,
        incident: str | None = None,
    ) -> Silence:
        only = {"names": frozenset(names), "kinds": kinds, "incident": incident}
        return self._for_all(now).model_copy(update=only)

    def _for_all(self, now: int) -> Silence:
        start = self.start or _as_datetime(now)
        if self.end is not None and self.duration is None:
            end = self.end
        elif self.duration is not None and self.end is None:
            end = start + timedelta(seconds=self.duration)
        else:
            raise InvalidError("A silence needs exactly one of `end` and `duration` (seconds).")
        if end <= max(start, _as_datetime(now)) or end.year > 2200:
            raise InvalidError("A silence must end after its start, in the future, before 2201.")
        return Silence(id=secrets.token_hex(8), start=start, end=end, comment=self.comment)


class SilenceRequest(SilencePeriod, Selector):
    """A silence to create. Give either `end` or `duration`."""

    model_config = ConfigDict(
        extra="forbid",
        json_schema_extra={
            "examples": [{"series": "plant/3/*", "duration": 7200, "comment": "Pump service"}]
        },
    )

    def to_silence(self, now: int) -> Silence:
        selector = {name: getattr(self, name) for name in Selector.model_fields}
        return self._for_all(now).model_copy(update=selector)


def apply_silences(alarm: Alarm, silences: Iterable[Silence], now: int) -> Alarm:
    """The alarm with `silenced` and `quiet` as they stand at `now` (Unix nanoseconds)."""
    if alarm.quiet is not None and alarm.quiet.cause != "silence":
        return alarm
    covering = [each for each in silences if each.is_active(now) and each.selects(alarm)]
    if not covering:
        return alarm if alarm.quiet is None else alarm.with_quiet(None)
    silence = max(covering, key=lambda each: each.end)
    until = f"Silenced until {silence.end:%Y-%m-%d %H:%M:%S} UTC"
    reason = f"{until}: {silence.comment}" if silence.comment else f"{until}."
    return alarm.with_quiet(Quiet(cause="silence", id=silence.id, reason=reason))


def _as_datetime(nanoseconds: int) -> datetime:
    return datetime.fromtimestamp(0, UTC) + timedelta(microseconds=nanoseconds // 1000)
