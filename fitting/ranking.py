"""Fits the channels' shares in `top` by CMA-ES, on series that have one labelled anomaly."""

from collections.abc import Sequence
from typing import NamedTuple

import cma
import numpy as np
from scipy.ndimage import uniform_filter1d
from scipy.special import expit

from detectors._base import Floats, Singles
from detectors.ensemble._channels.table import COUNT, DAMP, DETECTOR
from detectors.ensemble._fusion.ranking import BIN, BLUR, bins_behind
from detectors.ensemble._fusion.weights import Weights
from detectors.evaluation._inputs import spans_of
from fitting.examples import Example
from fitting.tracing import trace

# As in the UCR archive's rule.
_SLACK = 100
_KEPT_A_CHANNEL = 6
_SOFTNESS = 0.06
# The cost of uneven shares.
_SHRINKAGE = 0.35


class Candidates(NamedTuple):
    """The channels' scores where the top might be placed: at the anomaly, and elsewhere."""

    hits: Singles
    misses: Singles


def has_one_anomaly(example: Example) -> bool:
    return len(spans_of(example.labels[example.train :]).starts) == 1


def find_candidates(example: Example, weights: Weights) -> Candidates:
    scores = np.zeros((len(example.values) // BIN + 1, COUNT), np.float32)
    indexes, done = np.zeros(len(scores), np.int64), 0
    for traces in trace(example, weights):
        bins = np.minimum(traces["position"] // BIN, len(scores) - 1)
        starts = np.flatnonzero(np.diff(bins, prepend=-1))
        indexes[bins[starts]] = done + starts + BIN // 2
        highest = np.maximum.reduceat(traces["scores"] * traces["is_scored"][:, None], starts)
        highest *= traces["over_recurring"][starts]
        for c, length in enumerate(traces["lengths"][-1].tolist()):
            centres = np.maximum(bins[starts] - bins_behind(length), 0)
            scores[centres, c] = np.maximum(scores[centres, c], highest[:, c])
        done += len(traces)
    scores[indexes < example.train] = 0
    scores = uniform_filter1d(scores, 2 * BLUR + 1, axis=0)
    first, last = example.train + np.flatnonzero(example.labels[example.train :])[[0, -1]]
    slack = max(last - first + 1, _SLACK)
    is_hit = (first - slack <= indexes) & (indexes <= last + slack)
    return Candidates(_strongest(scores[is_hit]), _strongest(scores[~is_hit]))


def fit_ranking(weights: Weights, series: Sequence[Candidates], seed: int) -> None:
    is_fitted = DETECTOR != DAMP
    sides = [
        (np.concatenate(side)[:, is_fitted], np.cumsum([0, *map(len, side[:-1])]))
        for side in zip(*series, strict=True)
    ]

    def losses(roots: Floats) -> Floats:
        shares = (roots**2 / (roots**2).sum(axis=1, keepdims=True)).astype(np.float32)
        hit, miss = (np.maximum.reduceat(scores @ shares.T, at) + 1e-6 for scores, at in sides)
        found = expit(np.log(hit / miss) / _SOFTNESS).mean(axis=0)
        return np.asarray(_SHRINKAGE * (shares**2).sum(axis=1) - found)

    options = {"seed": seed + 1, "verbose": -9, "popsize": 32, "maxiter": 300}
    search = cma.CMAEvolutionStrategy(np.ones(is_fitted.sum()), 0.3, options)
    while not search.stop():
        tried = search.ask()
        search.tell(tried, losses(np.array(tried)).tolist())
    shares = np.asarray(search.result.xfavorite) ** 2
    weights.rank[is_fitted] = shares / shares.max()
    # DAMP is off by default. Whoever turns it on wants it heard.
    weights.rank[~is_fitted] = 1


def _strongest(scores: Singles) -> Singles:
    """The bins that lead in some channel or in all, and one of zeros in case there are none."""
    leading = np.argsort(-scores, axis=0)[:_KEPT_A_CHANNEL]
    overall = np.argsort(-scores.sum(axis=1))[: _KEPT_A_CHANNEL * COUNT]
    return np.vstack((scores[np.union1d(leading, overall)], np.zeros(COUNT, np.float32)))
