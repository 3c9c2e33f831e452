"""A small fitted network turns the features into the score."""

import math

import numpy as np

from detectors._base import Floats, Integers, Singles
from detectors._jit import kernel, vector_kernel
from detectors._records import Record, array
from detectors.ensemble._decision.weights import FIRST, SECOND, Weights
from detectors.ensemble._evidence.gather import DETECTOR_OF, OFF_AT, QUICK, Features
from detectors.ensemble._evidence.table import DAMP, DETECTORS, STAN
from detectors.ensemble._settings import DETECTOR_NAMES

ALARM_SCORE = 3.0
# The rise in the network's output, a log of odds, that doubles the score.
DOUBLING = 2.5
_LARGEST_SCORE = 1e4


class Decision(Record):
    from_clock: Singles = array(FIRST)  # what the clock's features add to the first layer
    by_detector: Floats = array(DETECTOR_NAMES)  # each one's own score
    odds: float  # the network's output


class Layers(Record):
    """Room to work in."""

    first: Singles = array(FIRST)
    second: Singles = array(SECOND)


@kernel
def weigh_clock(decision: Decision, weights: Weights, features: Singles) -> None:
    decision.from_clock[:] = 0
    _add_products(decision.from_clock, features, weights.first[QUICK:])


@kernel
def decide(
    decision: Decision,
    weights: Weights,
    features: Features,
    layers: Layers,
    enabled: Integers,
    least: float,
) -> float:
    """The point's score, which is at least `least` times the alarm level."""
    values, score = features.values, ALARM_SCORE * least
    voters = 0
    for d in range(DETECTORS):
        mean, unit = detector_scale(weights, d)
        decision.by_detector[d] = (features.strongest[d] - mean) / unit if enabled[d] else 0.0
        values[OFF_AT + d] = d != DAMP and not enabled[d]
        voters += enabled[d] and d != DAMP
        # DAMP is off by default, so the network was not fitted to it.
        if values[OFF_AT + d] or (d == DAMP and enabled[d]):
            for f in range(OFF_AT):
                values[f] = 0 if DETECTOR_OF[f] == d else values[f]
    if voters:
        decision.odds = _run(weights, values, decision.from_clock, enabled[STAN] != 0, layers)
        above = min((decision.odds - weights.threshold) / DOUBLING, 30.0)
        score = min(max(score, ALARM_SCORE * 2.0**above), _LARGEST_SCORE)
    # Rounded as it is reported, so that an alarm and its score always agree.
    score = float(np.float32(max(score, decision.by_detector[DAMP])))
    if voters + enabled[DAMP] == 1:
        for d in range(DETECTORS):
            decision.by_detector[d] = score * enabled[d]
    return score


@kernel
def detector_scale(weights: Weights, detector: int) -> tuple[float, float]:
    """The mean of a detector's largest feature on normal data, and the unit of its score."""
    mean = weights.usual[detector]
    return mean, (weights.rare[detector] - mean) / ALARM_SCORE or math.inf


@kernel
def _run(
    weights: Weights, values: Singles, from_clock: Singles, has_clock: bool, layers: Layers
) -> float:
    first, second = layers.first, layers.second
    for i in range(FIRST):
        first[i] = weights.first_bias[i] + (from_clock[i] if has_clock else np.float32(0))
    _add_products(first, values, weights.first)
    for i in range(FIRST):
        first[i] = first[i] if first[i] > 0 else np.float32(0)
    for i in range(SECOND):
        second[i] = weights.second_bias[i]
    _add_products(second, first, weights.second)
    odds = 0.0
    for i in range(SECOND):
        odds += second[i] * weights.last[i] if second[i] > 0 else 0.0
    return odds


@vector_kernel
def _add_products(totals: Singles, inputs: Singles, rows: Singles) -> None:
    """Add `inputs @ rows`, eight rows at a time, so that the totals are seldom stored."""
    for f in range(np.uint64(0), np.uint64(len(inputs)), np.uint64(8)):
        for i in range(np.uint64(len(totals))):
            total = totals[i]
            for k in range(np.uint64(8)):
                total += inputs[f + k] * rows[f + k, i]
            totals[i] = total
