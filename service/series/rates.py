"""What a counter's shapes are in."""

import numpy as np

from detectors._base import Floats, Integers


def rates(values: Floats, times: Integers) -> Floats:
    """The rise a second at each point. A reset is a missing reading."""
    with np.errstate(over="ignore"):
        rises = np.diff(values, prepend=np.nan)
        seconds = np.diff(times, prepend=times[:1] - 1) / 1e9
        return np.where(rises >= 0, rises / seconds, np.nan)
