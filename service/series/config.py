"""What a user may set on a series, and the bounds that the operator sets on all of them."""

from collections.abc import Iterable, Mapping
from dataclasses import fields
from functools import lru_cache
from typing import Annotated, Any, Literal, NamedTuple, Self

from pydantic import BaseModel, ConfigDict, Field, ValidationError, field_validator, model_validator

from detectors.ensemble import DetectorName, Direction, Settings
from service.errors import InvalidError
from service.formats.globs import MAX_GLOB_LENGTH
from service.formats.names import check_labels
from service.formats.settings import IngestLimits
from service.series.methods import DEFAULT_METHOD, METHODS, Model

_DEFAULT = Settings()
_TEN_YEARS = 10 * 365 * 86400

Count = Annotated[int, Field(strict=True, le=10_000_000)]
Source = Literal["default", "sender", "rule", "api", "kept", "unknown"]


def _list_methods(schema: dict[str, Any]) -> None:
    schema["enum"] = list(METHODS)


class SeriesConfig(BaseModel):
    """How one series is scored. Every field is optional."""

    model_config = ConfigDict(
        extra="forbid",
        frozen=True,
        allow_inf_nan=False,
        json_schema_extra={
            "examples": [{"direction": "up", "no_data_after": 300, "labels": {"site": "north"}}]
        },
    )

    method: str = Field(
        default=DEFAULT_METHOD,
        description="`ensemble` joins many channels in one calibrated score. `classic` runs the "
        "papers' own detectors, each against its mean + `sigmas` standard deviations.",
        json_schema_extra=_list_methods,
    )
    train: Count | Literal["auto"] = Field(
        default=_DEFAULT.train,
        description='Points to learn from before scoring, or "auto". 2,048 for the classic method.',
    )
    detectors: tuple[DetectorName, ...] = Field(
        default=_DEFAULT.detectors, max_length=16, description="Which detectors vote."
    )
    window: Count | None = Field(
        default=_DEFAULT.window, description="Points in one pattern; found from the data if null."
    )
    history: Count = Field(
        default=_DEFAULT.history,
        description="Points kept for reading back. The ensemble compares with four times as many "
        "(1,024 to 65,536), and the classic method with this many.",
    )
    sigmas: float = Field(
        default=_DEFAULT.sigmas,
        description="A score above this is an alarm. For the ensemble, 3 is a calibrated level "
        "that noise almost never reaches, and not three standard deviations; for the classic "
        "method it is that many standard deviations.",
    )
    direction: Direction = Field(
        default=_DEFAULT.direction, description="Alarm only on this side of the expected value."
    )
    min_deviation: float = Field(
        default=_DEFAULT.min_deviation, description="Alarm only this far from the expected value."
    )
    valid_range: tuple[float | None, float | None] | None = Field(
        default=_DEFAULT.valid_range, description="[low, high]; a value outside is an alarm."
    )
    counter: bool | None = Field(
        default=_DEFAULT.counter, description="Score the rate of increase; recognised if null."
    )
    quiet_routine: bool = Field(
        default=_DEFAULT.quiet_routine,
        description="Keep an anomaly quiet if its like has often come and passed.",
    )
    no_data_after: float | None = Field(
        default=None,
        ge=0,
        le=_TEN_YEARS,
        description="Seconds of silence before an alarm; 0 for never, null to follow the cadence.",
    )
    labels: dict[str, str] = Field(default={}, description="Copied to the series' alarms.")

    @field_validator("method")
    @classmethod
    def _check_method(cls, method: str) -> str:
        if method not in METHODS:
            raise ValueError(f"must be one of {', '.join(METHODS)}")
        return method

    @model_validator(mode="after")
    def _check_together(self) -> Self:
        if "train" not in self.model_fields_set:
            # Not by assignment, which would count it as given.
            self.__dict__["train"] = METHODS[self.method].DEFAULT_TRAIN
        # A partial configuration is checked again once it lies over the rest.
        if "window" not in self.model_fields_set or "history" in self.model_fields_set:
            self.to_settings()
        return self

    def to_settings(self) -> Settings:
        """The part that the model sees. Raises ValueError if it is not usable."""
        return _shared_settings(
            **{each.name: getattr(self, each.name) for each in fields(Settings)}
        )

    def new_model(self, *, first_index: int = 0) -> Model:
        return METHODS[self.method](self.to_settings(), first_index=first_index)

    def is_out_of_range(self, value: float) -> bool:
        low, high = self.valid_range or (None, None)
        return (low is not None and value < low) or (high is not None and value > high)


# Most series have the same settings, and so can have the same object.
_shared_settings = lru_cache(maxsize=256, typed=True)(Settings)


def config_from(options: Mapping[str, object]) -> SeriesConfig:
    """A whole configuration from a command's or a function's options, or an InvalidError."""
    try:
        config = SeriesConfig.model_validate(options)
        config.to_settings()
    except ValidationError as error:
        first = error.errors()[0]
        message = first["msg"].removeprefix("Value error, ")
        if first["loc"][:1] == ("train",):
            message = 'must be "auto" or a number of points, at most 10,000,000'
        elif first["type"] == "extra_forbidden":
            message = f"there is no such setting; there are {', '.join(SeriesConfig.model_fields)}"
        raise InvalidError(": ".join([*map(str, first["loc"][:1]), message])) from None
    except ValueError as error:
        raise InvalidError(str(error)) from None
    return config


class Origin(NamedTuple):
    """What it takes to work a configuration out again under other rules.

    sources: of the settings that are not at their defaults.
    counter: the sender's word, even if it is overridden.
    added_labels, hidden_labels: the keys that are not the sender's, and its overridden labels.
    """

    sources: tuple[tuple[str, Source], ...]
    counter: bool | None
    added_labels: tuple[str, ...]
    hidden_labels: tuple[tuple[str, str], ...]


class StoredConfig(SeriesConfig):
    """The settings in force. Formats 1 and 2 have no `origin`."""

    origin: Origin | None = None


class SeriesRule(SeriesConfig):
    """A `[[series]]` table of the configuration file."""

    match: str = Field(min_length=1, max_length=MAX_GLOB_LENGTH, description="A glob of names.")


class SeriesLimits(IngestLimits):
    """Bounds on what is stored, and on what may wait to be."""

    series: int = Field(default=1_000_000, gt=0, description="Series in all.")
    history: int = Field(default=131_072, gt=0, description="The most `history` a series may have.")
    future_seconds: float = Field(
        default=3600, ge=0, le=_TEN_YEARS, description="How far ahead a timestamp may be."
    )
    queued_points: int = Field(
        default=4_000_000, gt=0, description="Points that may wait to be scored in one worker."
    )


def check_rules(rules: Iterable[SeriesRule], limits: SeriesLimits) -> None:
    for rule in rules:
        try:
            check_config(rule, limits)
        except InvalidError as error:
            raise InvalidError(f"The [[series]] rule for {rule.match!r}: {error}") from None


def check_config(
    config: SeriesConfig, limits: SeriesLimits, before: SeriesConfig | None = None
) -> Settings:
    """The model's settings, if all is usable. What a series had `before` may be past the limits."""
    if config.history > max(limits.history, before.history if before else 0):
        raise InvalidError(
            f"history {config.history} is over the limit of {limits.history}: "
            "ask for less, or raise limits.history"
        )
    if before is None or config.labels != before.labels:
        check_labels(config.labels, limits)
    try:
        return config.to_settings()
    except ValueError as error:
        raise InvalidError(str(error)) from None
