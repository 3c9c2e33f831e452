"""What MADRID returns, and how its discords become a ranked list of anomalies."""

from collections.abc import Iterable
from dataclasses import dataclass
from operator import attrgetter
from typing import Literal, TypeAlias

from detectors.threshold import Threshold

Ranking: TypeAlias = Literal["balanced", "score", "cluster"]
Stop: TypeAlias = Literal["budget", "cancelled", "interrupted"]

_RANKING_KEYS = {"balanced": "balanced_weight", "score": "score", "cluster": "weight"}


@dataclass(frozen=True, slots=True)
class Discord:
    """The strangest window of one length.

    index: its first point. None, with a score of 0, if the search stopped before it had a guess,
        or if every window of this length touches a gap.
    score: the distance to its left neighbour over the root of the length, from 0 to 2.
    exact: if not, the true discord scores at least this.
    """

    length: int
    index: int | None
    score: float
    exact: bool


@dataclass(frozen=True, slots=True)
class Anomaly:
    """A cluster of overlapping discords.

    index, length, score: those of its strongest discord.
    centre: the mean of its discords' centres, in which short and so precise ones count more.
    weight, count: the sum of their scores, and their number.
    balanced_weight: the sum of score / length. Long lengths are many and much alike; this gives
        each doubling of the length the same say.
    """

    index: int
    length: int
    score: float
    centre: int
    weight: float
    balanced_weight: float
    count: int
    min_length: int
    max_length: int


@dataclass(frozen=True, slots=True)
class MadridResult:
    """The table of discords, finished or so far.

    lengths: a discord for each length, shortest first.
    threshold: learned from the scores of training windows; None while there are too few.
    train: the points before the first window that could be a discord.
    stopped: why the search ended early, if it did.
    """

    lengths: tuple[Discord, ...]
    threshold: Threshold | None
    train: int
    seconds: float
    stopped: Stop | None

    @property
    def exact(self) -> bool:
        """Whether every length is finished."""
        return all(discord.exact for discord in self.lengths)

    def rank(self, by: Ranking = "balanced") -> list[Anomaly]:
        """Every cluster, by `balanced_weight`, by `score` or, with "cluster", by `weight`."""
        if by not in _RANKING_KEYS:
            raise ValueError(f'by must be "balanced", "score" or "cluster", not {by!r}')
        return sorted(_cluster(self.lengths), key=attrgetter(_RANKING_KEYS[by]), reverse=True)

    def anomalies(self, by: Ranking = "balanced") -> list[Anomaly]:
        """The clusters that score above the threshold; all of them if there is none."""
        limit = self.threshold.limit if self.threshold else 0.0
        return [anomaly for anomaly in self.rank(by) if anomaly.score > limit]


def _cluster(discords: Iterable[Discord]) -> list[Anomaly]:
    """DBSCAN in which windows that overlap are neighbours. A lone discord is kept as it is."""
    placed = sorted((one.index, one.length, one.score) for one in discords if one.index is not None)
    groups: list[list[tuple[int, int, float]]] = []
    end = 0
    for index, length, score in placed:
        if index >= end:
            groups.append([])
        groups[-1].append((index, length, score))
        end = max(end, index + length)
    return [_summarise(group) for group in groups]


def _summarise(group: list[tuple[int, int, float]]) -> Anomaly:
    _, lengths, scores = zip(*group, strict=True)
    centres = sum(index / length + 0.5 for index, length, _ in group)
    return Anomaly(
        *group[scores.index(max(scores))],
        centre=round(centres / sum(1 / length for length in lengths)),
        weight=sum(scores),
        balanced_weight=sum(score / length for _, length, score in group),
        count=len(group),
        min_length=min(lengths),
        max_length=max(lengths),
    )
