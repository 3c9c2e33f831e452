"""Series as users see them. NaN, which the fleet uses for "none", is written as null."""

from dataclasses import asdict
from typing import Any, Literal, Self

from pydantic import BaseModel, Field

from service.alarms.models import AlarmKind
from service.formats.timestamps import format_timestamp
from service.series.config import SeriesConfig, Source
from service.series.layers import sources_of
from service.series.results import Description, SeriesState, Summary


class SeriesSummary(BaseModel):
    """A series at a glance."""

    name: str = Field(examples=["boiler"])
    status: SeriesState
    points: int = Field(description="Accepted ever.", examples=[3000])
    points_needed: int = Field(description="How many more until it is ready.")
    labels: dict[str, str] = Field(examples=[{"site": "north"}])
    timestamp: str | None = Field(
        description="Of the newest point, as are `value` and `score`.",
        examples=["2025-01-31T12:00:00Z"],
    )
    value: float | None = Field(examples=[21.5])
    score: float | None = Field(examples=[0.4])
    firing: list[AlarmKind] = Field(description="The kinds of alarm that are open.")

    @classmethod
    def of(cls, summary: Summary, **more: Any) -> Self:
        return cls(
            name=summary.name,
            status=summary.status,
            points=summary.points,
            points_needed=summary.points_needed,
            labels=summary.labels,
            timestamp=None if summary.time is None else format_timestamp(summary.time),
            value=summary.value,
            score=summary.score,
            firing=list(summary.firing),
            **more,
        )


class DetectorStatus(BaseModel):
    """A detector's score is (raw - mean) / sigma, and it objects past the raw `threshold`.

    Under the classic method, `mean` and `sigma` are the mean and standard deviation of its raw
    scores on training values that it was not fitted to. Under the ensemble, raw is the detector's
    vote, and `sigma` is no standard deviation: it is set so that `threshold` is a calibrated level.
    """

    mean: float | None = Field(examples=[1.2])
    sigma: float | None = Field(examples=[0.3])
    threshold: float | None = Field(examples=[2.1])


class TrainingStep(BaseModel):
    points: int
    accuracy: float | None = Field(description="On injected faults.")


class TrainingStatus(BaseModel):
    """How the warm-up went."""

    curve: list[TrainingStep]
    stopped: str | None = Field(description="Why it ended.")


class SeriesStatus(SeriesSummary):
    """All about one series."""

    window: int | None = Field(description="The pattern's length, once known.", examples=[50])
    counter: bool = Field(description="Whether it is scored as a rate.")
    rate_per: Literal["second", "point"] | None = Field(
        description="A counter's rate is its increase over this; null for other series."
    )
    no_data_after: float | None = Field(description="Seconds of silence before an alarm.")
    config: SeriesConfig
    sources: dict[str, Source] = Field(
        description="Where each setting comes from. `kept` is a history that the rules would "
        "lower, and `unknown` a value from before sources were recorded.",
        examples=[{"sigmas": "api", "valid_range": "rule", "history": "default"}],
    )
    detectors: dict[str, DetectorStatus]
    training: TrainingStatus

    @classmethod
    def describing(cls, description: Description) -> Self:
        status = description.status
        unit = "second" if description.is_per_second else "point"
        curve = [TrainingStep(points=n, accuracy=accuracy) for n, accuracy in status.training.curve]
        return cls.of(
            description.summary,
            window=status.window,
            counter=status.counter,
            rate_per=unit if status.counter else None,
            no_data_after=description.no_data_after,
            config=description.config,
            sources=sources_of(description.config),
            detectors={name: asdict(found) for name, found in status.detectors.items()},
            training=TrainingStatus(curve=curve, stopped=status.training.stopped),
        )
