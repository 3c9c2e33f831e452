"""The stopping rule for a series that has no labels: injected faults stand in for them."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from detectors._base import Floats
from detectors.sampling._rule import ALPHA, GAP, STEPS, levelled_off
from detectors.sampling._trial import accuracy_curve

LONGEST_WARM_UP = 2048
_FEWEST = 128
_PATTERNS = 2
_LEVELLED_OFF = f"accuracy on injected faults gained less than {ALPHA:.1%} in two steps"


@dataclass(frozen=True, slots=True)
class Verdict:
    """How much training a series needs. The same values always give the same verdict.

    enough: the values suffice, and `points` of the latest are worth training on.
    curve: (points learned from, AUC-ROC on injected faults), by rising points.
    reason: why, in words.
    """

    enough: bool
    points: int
    curve: tuple[tuple[int, float], ...]
    reason: str


def assess_warm_up(
    values: ArrayLike, window: int | None = None, *, limit: int = LONGEST_WARM_UP
) -> Verdict:
    """Decide whether a warming series has seen enough. Ask again after every `GAP` points.

    The latest points are held back and given faults, and ever more of those before them are
    learned from. Until there are four gaps the steps are a quarter of the values, so that a
    simple series can be ready at once.

    window: the length of the series' pattern, if known; it must be seen twice.
    limit: this many points are always enough.
    """
    array = _as_values(values)
    if array.size < _FEWEST:
        return Verdict(array.size >= limit, array.size, (), "too few points to hold any back")
    gap = min(GAP, array.size // (STEPS + 1))
    held_from = array.size - gap
    accuracies = accuracy_curve(array, held_from, held_from, gap, False)
    curve = _curve(accuracies, gap)
    seen_pattern = array.size >= _PATTERNS * (window or 0)
    if seen_pattern and levelled_off(accuracies, ALPHA):
        return Verdict(True, array.size, curve, _LEVELLED_OFF)
    if array.size >= limit:
        return Verdict(True, array.size, curve, f"reached the limit of {limit:,} points")
    reason = "accuracy is still rising" if seen_pattern else "the pattern has not been seen twice"
    return Verdict(False, array.size, curve, reason)


def sample_training(values: ArrayLike, window: int | None = None, *, at_least: int = 0) -> Verdict:
    """Decide how many of a long training set's latest points can stand for all of it.

    Faults are injected in windows from the whole set. The sample is one unbroken stretch, because
    a streaming detector carries on from its end.

    window: the length of the series' pattern, if known; each step adds at least that much.
    at_least: never sample fewer points than this.
    """
    array = _as_values(values)
    gap = max(GAP, window or 0)
    if array.size <= max(at_least, STEPS * gap):
        return Verdict(True, array.size, (), "too few points to be worth sampling")
    accuracies = accuracy_curve(array, 0, array.size, gap, True)
    curve = _curve(accuracies, gap)
    if not levelled_off(accuracies, ALPHA):
        return Verdict(True, array.size, curve, "accuracy rose until every point was used")
    return Verdict(True, max(curve[-1][0], at_least), curve, _LEVELLED_OFF)


def _as_values(values: ArrayLike) -> Floats:
    # A fresh copy always has the one layout that the kernel is compiled for.
    array = np.array(values, dtype=np.float64)
    if array.ndim != 1:
        raise ValueError("values must be one row of numbers")
    return array


def _curve(accuracies: Floats, gap: int) -> tuple[tuple[int, float], ...]:
    return tuple((step * gap, value) for step, value in enumerate(accuracies.tolist(), start=1))
