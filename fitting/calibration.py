"""Sets what scores 3, on healthy simulated signals that the network was not fitted to."""

from functools import partial

import numpy as np

from detectors._base import Floats
from detectors.ensemble._decision.weights import Weights
from detectors.ensemble._evidence.gather import DETECTOR_OF, RATIOS_AT
from detectors.ensemble._evidence.past import THIRD, WIDTH
from detectors.ensemble._evidence.table import DAMP, DETECTORS, PROFILE
from fitting.examples import Example
from fitting.parallel import in_parallel
from fitting.simulator import simulate
from fitting.tracing import count_told, trace

# Alarms that are told, for each point.
FALSE_ALARM_RATE = 1 / 6500
_SIGNALS, _HALVINGS, _REACH = 800, 6, 4.0
# A single detector never scores 3 in this share of the signals.
_QUIET_SIGNALS = 0.3
_THIRDS = np.concatenate([at + THIRD * WIDTH + np.arange(WIDTH) for at in RATIOS_AT[:2]])


def set_threshold(weights: Weights, seed: int, effort: float) -> None:
    """By bisection, counting the alarms of the real loop."""
    signals = _healthy(seed, int(_SIGNALS * effort) + 4)
    allowed, step = FALSE_ALARM_RATE * sum(len(each.values) for each in signals), _REACH
    for _ in range(_HALVINGS):
        told, step = sum(in_parallel(partial(count_told, weights=weights), signals)), step / 2
        weights.threshold += step if told > allowed else -step


def set_detector_scales(weights: Weights, seed: int, effort: float) -> None:
    signals = _healthy(seed, int(_SIGNALS * effort) // 4 + 4)
    each = in_parallel(partial(_largest_features, weights), signals)
    weights.usual, weights.rare = np.quantile(np.concatenate(each), _QUIET_SIGNALS, axis=0)
    # DAMP was off. It is the profile at one length.
    weights.usual[DAMP], weights.rare[DAMP] = weights.usual[PROFILE], weights.rare[PROFILE]


def _healthy(seed: int, count: int) -> list[Example]:
    return [
        simulate(np.random.default_rng((seed, 1 << 20, at)), is_healthy=True) for at in range(count)
    ]


def _largest_features(weights: Weights, example: Example) -> Floats:
    """Each detector's median and highest, in an array of one; of none if nothing was scored."""
    traces, scores = next(trace(example, weights))
    sizes, owners = abs(traces["features"][:, _THIRDS][scores > 0]), DETECTOR_OF[_THIRDS]
    largest = np.array([sizes[:, owners == d].max(axis=1) for d in range(DETECTORS)])
    if not largest.size:
        return np.empty((0, 2, DETECTORS))
    return np.array([np.quantile(largest, [0.5, 1], axis=1)])
