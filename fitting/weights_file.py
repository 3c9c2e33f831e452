"""The neutral weights that a fit starts from, and the file that it writes."""

import json

import numpy as np

from detectors.ensemble._channels.departures import STOP, WINDOWS
from detectors.ensemble._channels.table import COUNT, DAMP, DETECTOR
from detectors.ensemble._fusion.weights import SECTIONS, Weights

# Two sigmas, or three quarters of what is usual for the windows that are shares.
NEUTRAL_THRESHOLDS = np.where(np.arange(len(WINDOWS)) < STOP, 2.0, 0.75)
_DECIMALS = 3


def neutral_weights() -> Weights:
    """Every channel, detector and window counts alike."""
    weights = Weights.zeros()
    weights.novelty = weights.excess = weights.fault = (DETECTOR != DAMP) * 1.5 / COUNT
    weights.rank[:], weights.alarm_vote[:], weights.least_threshold = 1, 0.5, NEUTRAL_THRESHOLDS
    return weights


def format_weights(weights: Weights) -> str:
    """JSON with a line for each row, and no zeros."""
    parts = [f'  "caution_when_young": {round(weights.caution_when_young, _DECIMALS)}']
    for section, (names, fields) in SECTIONS.items():
        rows = []
        for at, name in enumerate(names):
            row = {field: round(float(weights.raw[field][at]), _DECIMALS) for field in fields}
            rows.append(f'    "{name}": {json.dumps({k: v for k, v in row.items() if v})}')
        parts.append(f'  "{section}": {{\n' + ",\n".join(rows) + "\n  }")
    return "{\n" + ",\n".join(parts) + "\n}\n"
