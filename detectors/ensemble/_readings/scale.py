"""Tracks the level, the size and the finest step of the values."""

import math

from detectors._base import Singles
from detectors._jit import kernel
from detectors._records import Record, array
from detectors._values import ROUNDING
from detectors.ensemble._readings.history import RECENT, History, value_back

_LEVEL_HORIZON = 1000
_TINY = 1e-150
# A rate inherits the rounding of readings far larger than itself.
_RATE_ROUNDING = 1e-4


class Scale(Record):
    level: float
    deviation: float  # the mean distance from the level
    compressed: Singles = array(RECENT)  # the latest values, with far ones drawn in by asinh
    smallest_step: float
    changes: int
    repeats: int
    floor: float  # the least sigma, or a flawless signal would alarm at its rounding
    resolution: float  # for values that come in whole steps, keeps one step from being a surprise


@kernel
def follow_scale(scale: Scale, history: History, usual_spread: float, is_rate: bool) -> None:
    """Take in the latest value. `usual_spread` is that of the values in a short window."""
    value = value_back(history, 0)
    step = abs(value - value_back(history, 1))
    if step == 0:
        scale.repeats += 1
    else:
        scale.smallest_step = min(scale.smallest_step, step) if scale.changes else step
        scale.changes += 1
    confidence = min(scale.changes / 10, 1.0) ** 2 if scale.repeats else 0.0
    rounding = (_RATE_ROUNDING if is_rate else ROUNDING) * abs(scale.level) + _TINY
    scale.floor = 0.003 * usual_spread + rounding
    gap = value - scale.level
    size = scale.deviation + scale.floor
    compressed = math.asinh(gap / (size + 0.1 * scale.resolution))
    scale.compressed[(history.count - 1) % RECENT] = min(max(compressed, -12.0), 12.0)
    limit = 3 * (size + scale.resolution)
    gap = min(max(gap, -limit), limit)
    share = 1 / min(history.count, _LEVEL_HORIZON)
    scale.level += share * gap
    scale.deviation += share * (abs(gap) - scale.deviation)
    scale.resolution = 0.35 * confidence * scale.smallest_step
