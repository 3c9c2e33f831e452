"""Picks the points to learn from, as bags in which only the highest score counts.

A fault is found if any point before its deadline scores high, and a healthy stretch is a false
alarm if any of its points does. Most healthy stretches are easy, so few are kept, with a weight.
"""

from collections.abc import Sequence
from itertools import islice
from typing import Any, NamedTuple

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray
from scipy.special import expit

from detectors._base import Floats, Integers, Singles
from detectors.ensemble._decision.weights import Weights
from detectors.ensemble._evidence.excursions import ALIKE
from detectors.ensemble._evidence.gather import EXCURSION_AT, FEATURES, RATIOS_AT
from detectors.ensemble._evidence.past import LARGEST_AT, THIRD, WIDTH
from fitting.examples import SECOND, Example
from fitting.tracing import trace_with_trials

# Features are kept as whole multiples of this, in half the room.
UNIT = 1 / 2048
FAULTY_ROWS = 6
_STRETCH = 48
_LEAST_KEPT = 0.12

Rows = NDArray[np.int16]


class Bags(NamedTuple):
    """lateness: of each faulty row, from 0 at the fault's start to 1 at its deadline."""

    healthy: Rows
    weights: Floats
    faulty: Rows
    lateness: Floats


def pick_bags(random: Generator, example: Example, weights: Weights) -> Bags:
    faulty: list[tuple[Rows, Floats]] = []
    runs = trace_with_trials(example, weights)
    for traces, scores in islice(runs, len(example.trials)):
        faulty += _pick_faulty(traces, scores)
    traces, scores = next(runs)
    # Not while it warms, or learns again, or is stuck.
    is_healthy = scores > 0
    for first, due, end in example.faults:
        is_healthy[first : end + 1] = False
        faulty += _pick_faulty(traces[first : due + 1], scores[first : due + 1])
    features, odds = traces["features"], traces["odds"] - weights.threshold
    strangeness = _strangeness(features)
    healthy = np.flatnonzero(is_healthy)
    stretches = healthy[: len(healthy) // _STRETCH * _STRETCH].reshape(-1, _STRETCH)
    each = np.arange(len(stretches))
    highest = stretches[each, odds[stretches].argmax(axis=1)]
    strangest = stretches[each, strangeness[stretches].argmax(axis=1)]
    strangest = np.where(
        strangest == highest, stretches[each, random.integers(_STRETCH, size=len(each))], strangest
    )
    chance = np.maximum(expit(odds[highest] + 4.5), strangeness[strangest] / 40).clip(
        _LEAST_KEPT, 1
    )
    is_kept = random.random(len(chance)) < chance
    return Bags(
        healthy=_rounded(features[np.c_[highest, strangest][is_kept]]),
        weights=(_cost(example, features[highest], highest) / chance)[is_kept],
        faulty=np.array([rows for rows, _ in faulty], np.int16).reshape(-1, FAULTY_ROWS, FEATURES),
        lateness=np.reshape([late for _, late in faulty], (-1, FAULTY_ROWS)),
    )


def join_bags(bags: Sequence[Bags]) -> Bags:
    return Bags(*map(np.concatenate, zip(*bags, strict=True)))


def _pick_faulty(traces: NDArray[Any], scores: Singles) -> list[tuple[Rows, Floats]]:
    """The likeliest and the strangest point of each third, unless none was scored."""
    rows = np.flatnonzero(scores > 0)
    if not len(rows):
        return []
    measures, picked = (traces["odds"], _strangeness(traces["features"])), []
    for third in np.array_split(rows, FAULTY_ROWS // 2):
        third = third if len(third) else rows[-1:]
        picked += [third[each[third].argmax()] for each in measures]
    return [(_rounded(traces["features"][picked]), np.array(picked) / max(len(scores), 4))]


def _cost(example: Example, features: Singles, positions: Integers) -> Floats:
    """Of a false alarm, as a person would count it.

    In a series that is no longer young, one for something new is forgiven, and one for something
    familiar is not. A quick series has more occasions in a week, so each must be rarer.
    """
    largest = np.max([features[:, at + LARGEST_AT + 2 * THIRD] for at in RATIOS_AT], axis=0)
    novelty, maturity = (largest - 1.3).clip(0, 1), (np.log2(positions / 300) / 2).clip(0, 1)
    is_familiar = (features[:, EXCURSION_AT + ALIKE] >= 2) & (features[:, EXCURSION_AT] > 2)
    step = np.median(np.diff(example.times)) / SECOND
    pace = (np.clip(step, 60, 3600) / 300) ** -0.35 if step > 1.5 else 1.0
    return np.asarray(np.where(is_familiar, 2.5, 1 - 0.9 * novelty * maturity) * pace)


def _strangeness(features: Singles) -> Singles:
    """A rough stand-in for the network, so that it is also shown what it does not yet notice."""
    blocks = (abs(features[:, at + THIRD * WIDTH :][:, :WIDTH]) for at in RATIOS_AT)
    return np.asarray(sum(np.maximum(each - 0.8, 0).sum(axis=1) for each in blocks))


def _rounded(features: Singles) -> Rows:
    return np.asarray(np.rint(features / UNIT), np.int16)
