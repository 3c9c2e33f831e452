"""The published procedure: train on ever more windows until accuracy stops rising."""

import math
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Literal, TypeAlias, get_args

import numpy as np
from numpy.typing import ArrayLike

from detectors._base import Flags, Floats, Integers
from detectors._values import require_at_least
from detectors.evaluation import range_f_score, vus
from detectors.sampling._folds import labelled_windows, split
from detectors.sampling._models import WindowModel
from detectors.sampling._rule import ALPHA, GAP, levelled_off
from detectors.sampling._samplers import SAMPLERS, Sampling

Measure: TypeAlias = Literal["vus_roc", "vus_pr", "range_f_score"]

_SIGMAS = 3


@dataclass(frozen=True, slots=True, kw_only=True)
class Procedure:
    """How to search. The defaults are the paper's.

    window: points in a window; also the longest VUS buffer.
    gap: windows added at each step.
    alpha: stop when two steps gain less accuracy than this.
    """

    window: int = 64
    sampling: Sampling = "random"
    measure: Measure = "vus_roc"
    gap: int = GAP
    alpha: float = ALPHA
    folds: int = 5
    seed: int = 0

    def __post_init__(self) -> None:
        for name, least in (("window", 1), ("gap", 1), ("folds", 2), ("seed", 0)):
            require_at_least(name, getattr(self, name), least)
        if self.sampling not in get_args(Sampling):
            raise ValueError(f"sampling must be one of {', '.join(get_args(Sampling))}")
        if self.measure not in get_args(Measure):
            raise ValueError(f"measure must be one of {', '.join(get_args(Measure))}")
        if not 0 <= self.alpha <= 1:
            raise ValueError("alpha must be from 0 to 1")


@dataclass(frozen=True, slots=True)
class Trained:
    """One model for each fold, and what it took.

    samples: for each model, the first points of the windows it learned from.
    accuracy: the mean over the folds.
    curve: (mean windows in a fold, accuracy) at every step tried.
    training_seconds, sampling_seconds: processor time over every step and fold, without testing.
    """

    models: tuple[WindowModel, ...]
    samples: tuple[Integers, ...]
    accuracy: float
    curve: tuple[tuple[int, float], ...]
    training_seconds: float
    sampling_seconds: float

    @property
    def windows(self) -> int:
        """The mean number of windows that a model learned from."""
        return _mean_size(self.samples)


def fast_uts_ad(
    values: ArrayLike,
    labels: ArrayLike,
    make_model: Callable[[], WindowModel],
    procedure: Procedure | None = None,
) -> Trained:
    """Find how few windows train a model well, and return the best step's models.

    `make_model` gives a new, untrained model; a class will do.
    """
    procedure = procedure or Procedure()
    trial = _Trial(values, labels, make_model, procedure)
    random = np.random.default_rng(procedure.seed)
    started = time.process_time()
    pools = [fold.train for fold in trial.folds]
    draws = [SAMPLERS[procedure.sampling](trial.windows[pool], random) for pool in pools]
    for count in range(procedure.gap, max(map(len, pools)) + procedure.gap, procedure.gap):
        samples = [
            np.sort(pool[draw(min(count, len(pool)))])
            for pool, draw in zip(pools, draws, strict=True)
        ]
        trial.sampling_seconds += time.process_time() - started
        trial.step(samples)
        if levelled_off(np.array([accuracy for _, accuracy in trial.curve]), procedure.alpha):
            break
        started = time.process_time()
    return trial.best()


def train_on_everything(
    values: ArrayLike,
    labels: ArrayLike,
    make_model: Callable[[], WindowModel],
    procedure: Procedure | None = None,
) -> Trained:
    """What `fast_uts_ad` is compared with: the same folds, and every training window."""
    trial = _Trial(values, labels, make_model, procedure or Procedure())
    trial.step([fold.train for fold in trial.folds])
    return trial.best()


def welch_p_value(sampled: Sequence[float], full: Sequence[float]) -> float:
    """Welch's one-sided test on one accuracy for each series. Small if sampling lost accuracy.

    NaN for fewer than two series.
    """
    # Importing scipy.stats is slow, and the service loads this package at every start.
    from scipy.stats import ttest_ind_from_stats

    if min(len(sampled), len(full)) < 2:
        return math.nan
    first, second = ((np.mean(part), np.std(part, ddof=1), len(part)) for part in (sampled, full))
    if first[1] == second[1] == 0:
        return float(first[0] >= second[0])
    return float(ttest_ind_from_stats(*first, *second, equal_var=False, alternative="less").pvalue)


class _Trial:
    """Trains and tests on one series' folds, keeping the best step."""

    def __init__(
        self,
        values: ArrayLike,
        labels: ArrayLike,
        make_model: Callable[[], WindowModel],
        procedure: Procedure,
    ) -> None:
        self._make_model, self._procedure = make_model, procedure
        self.windows, self._anomalous = labelled_windows(values, labels, procedure.window)
        normal_only = not getattr(make_model(), "unsupervised", False)
        self.folds = list(
            split(self._anomalous, procedure.window, procedure.folds, normal_only=normal_only)
        )
        if not self.folds:
            raise ValueError("no fold has both normal and anomalous windows, so none can be tested")
        self.curve: list[tuple[int, float]] = []
        self.sampling_seconds = 0.0
        self._training_seconds = 0.0
        self._best: tuple[tuple[WindowModel, ...], tuple[Integers, ...], float] = (), (), -math.inf

    def step(self, samples: Sequence[Integers]) -> None:
        models = tuple(self._train(self.windows[sample]) for sample in samples)
        accuracies = [
            _accuracy(self._anomalous[test], self._score(model, test), self._procedure)
            for model, (_, test) in zip(models, self.folds, strict=True)
        ]
        accuracy = float(np.mean(accuracies))
        self.curve.append((_mean_size(samples), accuracy))
        if accuracy > self._best[-1]:
            self._best = models, tuple(samples), accuracy

    def best(self) -> Trained:
        return Trained(
            *self._best, tuple(self.curve), self._training_seconds, self.sampling_seconds
        )

    def _train(self, windows: Floats) -> WindowModel:
        model = self._make_model()
        started = time.process_time()
        model.fit(windows)
        self._training_seconds += time.process_time() - started
        return model

    def _score(self, model: WindowModel, test: slice) -> Floats:
        windows = self.windows[test].copy()
        scores = np.asarray(model.score(windows), dtype=np.float64)
        if scores.shape != (len(windows),) or not np.isfinite(scores).all():
            raise ValueError(f"{type(model).__name__}.score must give one finite number a window")
        return scores


def _accuracy(anomalous: Flags, scores: Floats, procedure: Procedure) -> float:
    if procedure.measure == "range_f_score":
        return range_f_score(anomalous, scores > scores.mean() + _SIGMAS * scores.std())
    volumes = vus(anomalous, scores, buffer=procedure.window)
    return volumes.roc if procedure.measure == "vus_roc" else volumes.pr


def _mean_size(samples: Sequence[Integers]) -> int:
    return round(sum(map(len, samples)) / len(samples))
