"""Fills a short gap, so that a few lost readings do not look like a change of shape."""

from detectors._base import Singles
from detectors._jit import kernel
from detectors.ensemble._readings.history import History, value_at, value_back


@kernel
def fill_next(
    history: History, stored: Singles, lost: int, value: float, lag: int, noise: float
) -> float:
    """The next of `lost` missing values before `value`: the past at `lag`, bent to meet it."""
    last = value_back(history, 0)
    if lag <= lost:
        return last + (value - last) / (lost + 1)
    before = value_at(history, stored, history.count - 1 - lag)
    step = value_at(history, stored, history.count - lag) - before
    all_steps = value_at(history, stored, history.count + lost - lag) - before
    # A fault right after the gap must not be smeared back over it.
    bend = (value - last - all_steps) / (lost + 1)
    return last + step + min(max(bend, -3 * noise), 3 * noise)
