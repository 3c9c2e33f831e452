"""Accuracy without labels: how well nearest neighbours tell windows from copies with a fault.

Values become whole numbers first. Sums of those are exact in any order, so a decision depends
neither on the processor nor on the signal's offset and scale.
"""

import numpy as np

from detectors._base import Floats
from detectors._jit import kernel, vector_kernel
from detectors.sampling._rule import ALPHA, levelled_off

_LENGTH = 16
_PAIRS = 128
# Levels in the signal's spread. Irrational, so that quantised readings never lie on a boundary.
_SPREAD = 200 * np.pi
_WILDEST = 2.0**20
_SMALLEST_FAULT = 40.0


def accuracy_curve(values: Floats, probed_from: int, learn_to: int, gap: int, stop: bool) -> Floats:
    """AUC-ROC after learning from the last 1, 2, 3... `gap`s of `values[:learn_to]`.

    The windows under test are spread over `values[probed_from:]`. With `stop`, the curve ends
    where it first levels off.
    """
    return _curve(_to_levels(values), probed_from, learn_to, gap, stop)


@kernel
def _curve(levels: Floats, probed_from: int, learn_to: int, gap: int, stop: bool) -> Floats:
    last_start = levels.size - _LENGTH
    pairs = min(_PAIRS, last_start - probed_from + 1)
    nearest = np.full(2 * pairs, np.inf)
    curve = np.empty(learn_to // gap)
    probe, distances = np.empty(_LENGTH), np.empty(gap)
    for step in range(curve.size):
        first = learn_to - (step + 1) * gap
        count = min(gap, learn_to - _LENGTH - first + 1)
        for pair in range(pairs):
            start = probed_from + pair * (last_start - probed_from) // max(pairs - 1, 1)
            for faulty in range(2):
                for at in range(_LENGTH):
                    probe[at] = levels[start + at] + faulty * _fault(pair, at)
                distance = _nearest(probe, levels[first:], distances[:count], start - first)
                nearest[faulty * pairs + pair] = min(nearest[faulty * pairs + pair], distance)
        curve[step] = _share_beaten(nearest[pairs:], nearest[:pairs])
        if stop and levelled_off(curve[: step + 1], ALPHA):
            return curve[: step + 1]
    return curve


def _to_levels(values: Floats) -> Floats:
    """Whole numbers around the median. A missing value repeats the one before it."""
    known = values[np.isfinite(values)]
    if not known.size or known.min() == known.max():
        return np.zeros(values.size)
    with np.errstate(over="ignore", invalid="ignore"):
        centre = np.median(known)
        # Leaving out values at the median gives on/off signals a spread.
        exact = (values - centre) / np.median(np.abs(known[known != centre] - centre)) * _SPREAD
    levels = np.append(0.0, np.rint(exact.clip(-_WILDEST, _WILDEST)))
    latest = np.maximum.accumulate(np.isfinite(exact) * np.arange(1, values.size + 1))
    return levels.take(latest)


@kernel
def _fault(pair: int, at: int) -> float:
    """A spike, step, ramp or jitter, up or down, from 1/16 of the spread to 8 times it."""
    kind, size = pair % 4, _SMALLEST_FAULT * (1 << (pair // 4 % 8))
    if pair // 32 % 2:
        size = -size
    if kind == 0:
        return 3 * size if at == _LENGTH // 2 else 0.0
    if kind == 1:
        return size if at >= _LENGTH // 2 else 0.0
    if kind == 2:
        return size * at / (_LENGTH // 2)
    return size if at % 2 else -size


@vector_kernel
def _nearest(probe: Floats, levels: Floats, distances: Floats, own_start: int) -> float:
    """The least squared distance to a window of `levels` that does not overlap the probe's own."""
    for start in range(distances.size):
        total = 0.0
        for at in range(_LENGTH):
            total += (levels[start + at] - probe[at]) ** 2
        distances[start] = total
    least = np.inf
    for start in range(distances.size):
        if distances[start] < least and abs(start - own_start) >= _LENGTH:
            least = distances[start]
    return float(least)


@kernel
def _share_beaten(faulty: Floats, clean: Floats) -> float:
    halves = 0
    for high in faulty:
        for low in clean:
            halves += (high > low) + (high >= low)
    return halves / (2 * faulty.size * clean.size)
