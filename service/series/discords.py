"""The all-lengths search's answer, the same from the command and from the route."""

from dataclasses import asdict
from typing import Literal, Self

from pydantic import BaseModel, Field

from detectors._base import Integers
from detectors.profile import MadridResult, Ranking
from service.formats.timestamps import format_timestamp


class LengthDiscord(BaseModel):
    length: int = Field(examples=[50])
    index: int | None = Field(
        description="The discord's first point; null if this length has none yet.", examples=[4170]
    )
    timestamp: str | None = Field(examples=["2025-01-31T12:00:00Z"])
    score: float = Field(description="Distance over the root of the length.", examples=[0.52])
    exact: bool = Field(description="If not, the true discord scores at least this.")


class DiscordCluster(BaseModel):
    """Overlapping discords. `index`, `timestamp`, `length` and `score` are the strongest one's."""

    index: int = Field(examples=[4170])
    timestamp: str | None = Field(examples=["2025-01-31T12:00:00Z"])
    length: int = Field(examples=[50])
    score: float = Field(examples=[0.52])
    centre: int = Field(description="The discords' weighted mean centre.", examples=[4193])
    weight: float = Field(description="The sum of their scores.", examples=[31.4])
    balanced_weight: float = Field(description="The sum of score / length.", examples=[0.6])
    count: int = Field(description="How many lengths have their discord here.", examples=[87])
    min_length: int = Field(examples=[17])
    max_length: int = Field(examples=[150])


class Discords(BaseModel):
    lengths: list[LengthDiscord]
    anomalies: list[DiscordCluster] = Field(description="Above `threshold`, strongest first.")
    threshold: float | None = Field(
        description="Mean + `sigmas` sigma of training windows' scores; null with too few of them.",
        examples=[0.11],
    )
    exact: bool = Field(description="Whether every length is finished.")
    stopped: Literal["budget", "cancelled", "interrupted"] | None
    points: int = Field(examples=[4096])
    train: int = Field(description="Leading points that were only neighbours.", examples=[600])
    seconds: float = Field(examples=[0.2])

    @classmethod
    def describing(
        cls, result: MadridResult, by: Ranking, indexes: Integers, times: Integers | None
    ) -> Self:
        """`indexes` and `times` are those of the points that were searched."""

        def place(at: int | None) -> dict[str, object]:
            if at is None:
                return {"index": None, "timestamp": None}
            timestamp = None if times is None else format_timestamp(int(times[at]))
            return {"index": int(indexes[at]), "timestamp": timestamp}

        return cls(
            lengths=[
                LengthDiscord.model_validate(asdict(row) | place(row.index))
                for row in result.lengths
            ],
            anomalies=[
                DiscordCluster.model_validate(
                    asdict(one) | place(one.index) | {"centre": int(indexes[one.centre])}
                )
                for one in result.anomalies(by)
            ],
            threshold=result.threshold.limit if result.threshold else None,
            exact=result.exact,
            stopped=result.stopped,
            points=len(indexes),
            train=result.train,
            seconds=result.seconds,
        )
