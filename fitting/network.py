"""Fits the network to the bags, by Adam."""

from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.random import Generator
from scipy.special import expit, softmax

from detectors._base import Floats, Singles
from detectors.ensemble._decision.weights import FIRST, SECOND, Weights
from detectors.ensemble._evidence.gather import DETECTOR_OF, FEATURES, OFF_AT
from detectors.ensemble._evidence.table import DAMP, DETECTORS
from fitting.bags import UNIT, Bags, Rows

_HEALTHY_A_STEP, _FAULTY_A_STEP = 384, 96
_RATE, _DECAY = 3e-3, 0.05
_DROPPED, _SOME_OFF = 0.03, 0.08
# In log odds: what a fault loses by being told only at its deadline.
_LATE = 1.0


class Source(NamedTuple):
    """The weights are of one bag.

    doubt: a healthy bag may hold a real fault, so it pulls less by this power of its likelihood.
    """

    bags: Bags
    healthy_weight: float
    faulty_weight: float
    doubt: float


def fit_network(weights: Weights, sources: Sequence[Source], steps: int, random: Generator) -> None:
    healthy, faulty, lateness = (
        np.concatenate([getattr(each.bags, name) for each in sources])
        for name in ("healthy", "faulty", "lateness")
    )
    healthy_weights = np.concatenate([each.bags.weights * each.healthy_weight for each in sources])
    faulty_weights = np.concatenate([np.full(len(s.bags.faulty), s.faulty_weight) for s in sources])
    doubts = np.concatenate([np.full(len(each.bags.weights), each.doubt) for each in sources])
    sample = faulty[random.integers(len(faulty), size=5000), -1] * UNIT
    mean = (healthy[random.integers(len(healthy), size=5000), 0] * UNIT).mean(axis=0)
    mean[OFF_AT : OFF_AT + DETECTORS] = 0
    spread = np.maximum(sample.std(axis=0), 0.5)
    scale, shift = (UNIT / spread).astype(np.float32), (mean / spread).astype(np.float32)
    network = _Network(random)
    # Bags are drawn by the root of their weight, and the loss has the other root.
    roots = np.sqrt(healthy_weights), np.sqrt(faulty_weights)
    draws = [
        random.choice(len(root), (steps, count), p=root / root.sum())
        for root, count in zip(roots, (_HEALTHY_A_STEP, _FAULTY_A_STEP), strict=True)
    ]
    pulls = [
        root * root.sum() / faulty_weights.sum() / each.shape[1]
        for root, each in zip(roots, draws, strict=True)
    ]
    masks = _masks(random)
    for step, (calm, fault) in enumerate(zip(*draws, strict=True)):
        off = _turn_off(random)
        calm_rows, fault_rows = (
            _inputs(rows, off, scale, shift) for rows in (healthy[calm], faulty[fault])
        )
        for rows in calm_rows, fault_rows:
            rows *= masks[random.integers(len(masks) - len(rows)) :][: len(rows), None]
        calm_odds, fault_odds = network.run(calm_rows), network.run(fault_rows)
        chosen = calm_rows[np.arange(len(calm)), calm_odds.argmax(axis=1)]
        calm_pull = pulls[0][calm] * _pull(-calm_odds.max(axis=1), doubts[calm])
        fault_odds -= _LATE * lateness[fault].clip(0, 1)
        shares = softmax(2 * fault_odds, axis=1)
        found = (shares * fault_odds).sum(axis=1)
        fault_pull = -shares * (pulls[1][fault] * _pull(found, 0.0))[:, None]
        matters = shares > 0.02
        rate = _RATE * min((step + 1) / 200, 1 - step / steps + 0.01)
        network.learn(
            np.r_[chosen, fault_rows[matters]], np.r_[calm_pull, fault_pull[matters]], rate
        )
    (first, first_bias), (second, second_bias), (last, last_bias) = network.layers
    first *= (1 - _DROPPED) * (DETECTOR_OF != DAMP)[:, None]
    weights.first, weights.first_bias = first / spread[:, None], first_bias - shift @ first
    weights.second, weights.second_bias, weights.last = second, second_bias, last[:, 0]
    weights.threshold = -last_bias[0]


def _pull(odds: Floats, doubt: Floats | float) -> Floats:
    """The slope of the generalised cross-entropy (Zhang and Sabuncu, 2018), by the label's odds."""
    likely = expit(odds)
    return np.asarray(likely**doubt * (1 - likely))


def _masks(random: Generator) -> Singles:
    return (random.random((16 * _HEALTHY_A_STEP, FEATURES)) > _DROPPED).astype(np.float32)


def _turn_off(random: Generator) -> list[int]:
    """Now and then one or two detectors, as a user may."""
    others = [d for d in range(DETECTORS) if d != DAMP]
    return list(random.permutation(others)[: random.integers(1, 3) * (random.random() < _SOME_OFF)])


def _inputs(rows: Rows, off: list[int], scale: Singles, shift: Singles) -> Singles:
    for detector in off:
        rows[..., detector == DETECTOR_OF], rows[..., OFF_AT + detector] = 0, 1 / UNIT
    inputs = rows.astype(np.float32)
    inputs *= scale
    inputs -= shift
    return inputs


class _Network:
    def __init__(self, random: Generator) -> None:
        self.layers = [
            (
                random.normal(0, size**-0.5, (size, out)).astype(np.float32),
                np.zeros(out, np.float32),
            )
            for size, out in pairwise((FEATURES, FIRST, SECOND, 1))
        ]
        self.layers[-1][1][:] = -4
        self._numbers = [each for layer in self.layers for each in layer]
        self._moments = [np.zeros((2, *each.shape), np.float32) for each in self._numbers]
        self._steps = 0

    def run(self, bags: Singles) -> Floats:
        return self._outputs(bags.reshape(-1, FEATURES))[-1].reshape(bags.shape[:2]).astype(float)

    def learn(self, rows: Singles, slopes: Floats, rate: float) -> None:
        """`slopes` are those of the loss, by each row's output."""
        outputs, back = self._outputs(rows), slopes.astype(np.float32)[:, None]
        back[abs(back) < 1e-12] = 0
        gradients: list[Singles] = []
        for depth in reversed(range(len(self.layers))):
            gradients = [outputs[depth].T @ back, back.sum(axis=0), *gradients]
            if depth:
                back = back @ self.layers[depth][0].T * (outputs[depth] > 0)
        self._steps += 1
        for numbers, gradient, (mean, square) in zip(
            self._numbers, gradients, self._moments, strict=True
        ):
            mean += 0.1 * (gradient + 1e-20 - mean)
            square += 0.005 * (gradient**2 + 1e-20 - square)
            numbers *= 1 - rate * _DECAY * (numbers.ndim > 1)
            numbers -= rate * mean / (np.sqrt(square / (1 - 0.995**self._steps)) + 1e-8)

    def _outputs(self, rows: Singles) -> list[Singles]:
        outputs = [rows]
        for matrix, bias in self.layers:
            total = outputs[-1] @ matrix + bias
            outputs.append(np.maximum(total, 0) if len(bias) > 1 else total)
        return outputs
