"""What a counter's shapes are in."""

import numpy as np

from detectors._base import Floats, Integers
from detectors.ensemble._readings.cadence import STEADY


def rates(values: Floats, times: Integers) -> Floats:
    """The rise over `spans` at each point. A reset is a missing reading."""
    with np.errstate(over="ignore"):
        rises = np.diff(values, prepend=np.nan)
        return np.where(rises >= 0, rises / spans(times), np.nan)


def spans(times: Integers) -> Floats:
    """The seconds since the point before, or 1 for every point if they come fast."""
    seconds = np.diff(times, prepend=times[:1] - 1) / 1e9
    is_steady = times.size > 1 and np.median(seconds[1:]) >= STEADY / 1e9
    return seconds if is_steady else np.ones(times.size)
