"""What a user may say of a group, in a request or in a `[[groups]]` rule."""

import re
from collections.abc import Collection, Mapping
from typing import Annotated, Self

from pydantic import BaseModel, ConfigDict, Field, field_validator, model_validator

from detectors.ensemble import MIN_TRAIN
from detectors.group import MAX_MEMBERS
from service.errors import InvalidError
from service.formats.globs import MAX_GLOB_LENGTH, matches
from service.formats.names import check_series_name

DEFAULT_TRAIN = 256

_Glob = Annotated[str, Field(min_length=1, max_length=MAX_GLOB_LENGTH)]


class _Choices(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True)

    train: int = Field(
        default=DEFAULT_TRAIN,
        strict=True,
        ge=MIN_TRAIN,
        le=10_000_000,
        description="Rows to learn from before scoring. It takes 128 however few are asked for.",
    )
    quiet_members: bool = Field(
        default=False, description="Keep the members' own anomaly alarms quiet."
    )


class GroupConfig(_Choices):
    """Which series are scored together."""

    model_config = ConfigDict(json_schema_extra={"examples": [{"series": "pump/3/*"}]})

    series: _Glob | tuple[str, ...] = Field(
        description=f"A glob, or a list of 2 to {MAX_MEMBERS} names. They need not exist yet."
    )

    @field_validator("series")
    @classmethod
    def _check_names(cls, series: str | tuple[str, ...]) -> str | tuple[str, ...]:
        try:
            if isinstance(series, str):
                return check_series_name(series)
            names = tuple(dict.fromkeys(map(check_series_name, series)))
            check_members(names)
        except InvalidError as error:
            raise ValueError(str(error)) from None
        return names


class GroupRule(_Choices):
    """A `[[groups]]` table of the configuration file: a group for each machine of a fleet.

    by: labels; series that agree in them all form a group.
    depth: or else, how many parts of their names they share: by default, all but the last.
    """

    match: _Glob = "*"
    by: tuple[Annotated[str, Field(min_length=1)], ...] = ()
    depth: int | None = Field(default=None, ge=1)

    @field_validator("by", mode="before")
    @classmethod
    def _one_label(cls, by: object) -> object:
        return (by,) if isinstance(by, str) else by

    @model_validator(mode="after")
    def _check_one_way(self) -> Self:
        if self.by and self.depth:
            raise ValueError("give `by` or `depth`, not both")
        return self

    def group_of(self, series: str, labels: Mapping[str, str]) -> str | None:
        """The name of the group that this rule puts a series in."""
        if not matches(self.match, series) or not all(label in labels for label in self.by):
            return None
        if self.by:
            name = ",".join(f"{label}={' '.join(labels[label].split())}" for label in self.by)
        else:
            path = series.partition("{")[0]
            cuts = [cut.start() for cut in re.finditer("/" if "/" in path else r"\.", path)]
            depth = self.depth or len(cuts)
            name = path[: cuts[depth - 1]] if 0 < depth <= len(cuts) else ""
        try:
            return check_series_name(name)
        except InvalidError:
            return None


def check_members(names: Collection[str]) -> None:
    if len(names) < 2:
        raise InvalidError(f"a group needs at least 2 series, and this has {len(names)}")
    if len(names) > MAX_MEMBERS:
        raise InvalidError(
            f"a group has at most {MAX_MEMBERS} members, and this has {len(names):,}: "
            "split it, such as by machine"
        )
