"""What the fleet answers with. Times are Unix nanoseconds, and NaN stands for "none"."""

from dataclasses import dataclass, field
from typing import Generic, Literal, NamedTuple, TypeAlias, TypeVar

from detectors._base import Floats, Integers, Singles
from detectors.ensemble import Status
from service.alarms.models import AlarmEvent, AlarmKind
from service.formats.batch import Rejection
from service.series.config import SeriesConfig

SeriesState: TypeAlias = Literal["warming", "ready"]
Item = TypeVar("Item")


@dataclass(slots=True)
class Ingested:
    """What became of a batch. `scores`, if asked for, has one for each accepted point."""

    accepted: int = 0
    duplicates: int = 0
    late: int = 0
    rejected: list[Rejection] = field(default_factory=list)
    events: list[AlarmEvent] = field(default_factory=list)
    scores: Singles | None = None


@dataclass(frozen=True, slots=True)
class Summary:
    """A series at a glance. `time` to `band` are those of its newest point."""

    name: str
    status: SeriesState
    points: int
    points_needed: int
    time: int | None
    value: float
    score: float
    expected: float
    band: float
    firing: tuple[AlarmKind, ...]
    labels: dict[str, str]
    sparkline: Floats | None = None


@dataclass(frozen=True, slots=True)
class Description:
    """All about one series. `no_data_after` is the wait in force, in seconds.

    is_per_second: a counter's increase is taken a second, and not a point.
    """

    summary: Summary
    config: SeriesConfig
    status: Status
    no_data_after: float | None
    is_per_second: bool


@dataclass(frozen=True, slots=True)
class Page(Generic[Item]):
    """Pass `next` as the cursor to get what follows."""

    items: list[Item]
    next: str | None


class Overview(NamedTuple):
    """One stretch of the fleet, worst first. The counts cover every series that matched."""

    series: list[Summary]
    total: int
    warming: int
    firing: int


@dataclass(frozen=True, slots=True)
class Points:
    """Columns, oldest first. A late point has index -1 and no scores.

    detector_scores: a row per point, a column for each of `DETECTOR_NAMES`.
    """

    indexes: Integers
    times: Integers
    values: Floats
    scores: Singles
    detector_scores: Singles
    expected: Floats
    next: str | None = None
