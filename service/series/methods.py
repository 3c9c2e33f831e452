"""The ways to score a series. A new one is a class that fits `Model`, and a line in `METHODS`."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import groupby
from typing import ClassVar, Protocol, Self, cast

import numpy as np
from numpy.typing import ArrayLike

from detectors import ensemble
from detectors._base import Floats, Integers
from detectors.classic import Classic
from detectors.ensemble import Ensemble, Peak, Report, Settings, Status
from service import kernels
from service.series.budget import SLOW_CALL_COST, SLOW_POINT_COST, SLOW_WORK_COST, weight_of

DEFAULT_METHOD = "ensemble"

# Measured: in an anomaly, DAMP compares this many values in the time of one usual point.
_DAMP_VALUES_PER_COST = 35_000
_DAMP_WINDOW_WITHOUT_PERIOD = 32


class Model(Protocol):
    """All that the service asks of one series' detection. `Ensemble` documents each call.

    Costs are the most that work can take, counted in points of the default ensemble.
    """

    DEFAULT_TRAIN: ClassVar[int]

    def __init__(self, settings: Settings | None = None, *, first_index: int = 0) -> None: ...

    @property
    def settings(self) -> Settings: ...

    @property
    def nbytes(self) -> int: ...

    @property
    def is_per_second(self) -> bool:
        """Whether a counter's increase is taken a second, and not a point."""

    @property
    def point_cost(self) -> int:
        """Of one more point in a batch."""

    def cost(self, points: int) -> int:
        """Of observing the next `points`, with any training that falls among them."""

    def observe(self, values: ArrayLike, times: ArrayLike | None = None) -> Report: ...

    def fit(self, values: ArrayLike, times: ArrayLike | None = None) -> Self: ...

    def reconfigure(self, settings: Settings) -> None: ...

    def status(self) -> Status: ...

    def top(self, k: int = 10) -> list[Peak]: ...

    def to_bytes(self) -> bytes: ...

    @classmethod
    def from_bytes(cls, data: bytes) -> Self: ...

    @classmethod
    def warm_up(cls) -> None:
        """Compile its kernels, so that no request waits for that."""


class EnsembleModel(Ensemble):
    """The ensemble, with what else the service needs to know of it."""

    __slots__ = ()

    DEFAULT_TRAIN: ClassVar[int] = int(Settings().train)

    @property
    def is_per_second(self) -> bool:
        return bool(self._memory.state.counter.seconds > 0)

    @property
    def point_cost(self) -> int:
        settings = self.settings
        cost = weight_of(settings.history)
        if "damp" in settings.detectors:
            window = settings.window or self.status().window or _DAMP_WINDOW_WITHOUT_PERIOD
            cost += window * settings.history // _DAMP_VALUES_PER_COST
        return cost

    def cost(self, points: int) -> int:
        return points * self.point_cost

    @classmethod
    def warm_up(cls) -> None:
        ensemble.warm_up()


METHODS: dict[str, type[Model]] = {
    "ensemble": EnsembleModel,
    "classic": Classic,
}


def keeps_exact_scores(method: str) -> bool:
    """A paper's own scores can be checked against another program's, so they are not rounded."""
    return method != DEFAULT_METHOD


def default_settings(method: str) -> Settings:
    return Settings(train=METHODS[method].DEFAULT_TRAIN)


def is_slow(model: Model, points: int) -> bool:
    """Whether observing the next `points` would hold up the other series of a round."""
    return model.cost(points) > min(SLOW_CALL_COST + SLOW_POINT_COST * points, SLOW_WORK_COST)


def is_usual(model: Model) -> bool:
    """Whether every point is as cheap as any, and shares its kernel call with other series'."""
    return type(model) is EnsembleModel and model.point_cost == 1


def warm_up() -> None:
    """Compile every method's kernels, or load them from the cache."""
    for model in METHODS.values():
        model.warm_up()


def is_loaded(method: str) -> bool:
    """The default's kernels are loaded before any request, and the others' on first use."""
    return method == DEFAULT_METHOD or kernels.is_loaded(METHODS[method].warm_up)


async def load(method: str) -> None:
    if not is_loaded(method):
        await kernels.load(METHODS[method].warm_up, f"the method {method}")


def observe_many(
    models: Sequence[Model], counts: Integers, values: Floats, times: Integers
) -> Report:
    """As `detectors.ensemble.observe_many`, for any mix of methods."""
    parts = list(_observe_runs(models, counts, values, times))
    if len(parts) == 1:
        return parts[0][1]
    reports = [report for _, report in parts]
    return Report(
        scores=np.concatenate([each.scores for each in reports]),
        detector_scores=np.concatenate([each.detector_scores for each in reports]),
        expected=np.concatenate([each.expected for each in reports]),
        findings=[
            replace(finding, series=first + finding.series)
            for first, report in parts
            for finding in report.findings
        ],
        ready=np.concatenate([each.ready for each in reports]),
        cadences=np.concatenate([each.cadences for each in reports]),
        bands=np.concatenate([each.bands for each in reports]),
    )


def _observe_runs(
    models: Sequence[Model], counts: Integers, values: Floats, times: Integers
) -> Iterator[tuple[int, Report]]:
    """Reports, each with its first model's place. Ensembles in a row share one kernel call."""
    first = start = 0
    for kind, grouped in groupby(models, type):
        alike = list(grouped)
        is_ensemble = kind is EnsembleModel
        for run in [alike] if is_ensemble else [[model] for model in alike]:
            sizes = counts[first : first + len(run)]
            own = slice(start, start + int(sizes.sum()))
            if is_ensemble:
                ensembles = cast(list[Ensemble], run)
                yield first, ensemble.observe_many(ensembles, sizes, values[own], times[own])
            else:
                yield first, run[0].observe(values[own], times[own])
            first, start = first + len(run), own.stop
