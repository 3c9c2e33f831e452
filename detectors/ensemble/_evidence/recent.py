"""Running means of the latest 1 to 1,024 points, and how long the series has waited for things."""

import numpy as np

from detectors._base import Floats
from detectors._jit import kernel
from detectors._records import Record, array
from detectors.ensemble._evidence.past import (
    MEDIAN,
    THIRD,
    WIDTH,
    Past,
    Statistic,
    range_of,
    spans_of,
)
from detectors.ensemble._expectation.calendar import Usual
from detectors.ensemble._expectation.expected import CALENDAR, Expectation
from detectors.ensemble._readings.reading import Reading
from detectors.ensemble._readings.scale import Scale, in_units, least_change

# Each signal, with the lengths of its means. Those of steps and residuals are Haar coefficients.
_SIGNALS = {
    "value": (Statistic("stan", "level", 0), (1, 4, 16, 64, 256)),
    "residual": (Statistic("dwt_ttest", "level", 0), (1, 4, 16, 64, 256, 1024)),
    "untimely": (Statistic(None, "time_of_day", 0), (1, 4, 16)),
    "step": (Statistic("dwt_ttest", "step", 0), (1, 4, 16, 64)),
    "roughness": (Statistic("stan", "deviation", 0), (4, 16, 64)),
    "change": (Statistic("stan", "turning_points", 0), (16, 64)),
    "crossing": (Statistic("stan", "turning_points", 0), (64,)),
    "departure": (Statistic("dwt_ttest", "level", 0), (1,)),
    "error": (Statistic("dwt_ttest", "level", 0), (1,)),
}
# What is waited for, and what an alarm says when that has taken too long.
_WAITS = {
    "change": "stillness",
    "change_or_rest": "stillness",
    "low": "level",
    "high": "level",
    "rise": "wait",
    "fall": "wait",
}
_MEANS = [(name, length) for name, (_, lengths) in _SIGNALS.items() for length in lengths]
STATISTICS = (
    *(_SIGNALS[name][0]._replace(length=length) for name, length in _MEANS),
    *(Statistic("stan", name, 1) for name in _WAITS.values()),
)
SPANS = spans_of(STATISTICS)

_SIGNAL_OF = np.array([list(_SIGNALS).index(name) for name, _ in _MEANS])
_MEAN_COUNT = len(_MEANS)
_LENGTHS = np.array([length for _, length in _MEANS])
STILLNESS, FALL = len(_MEANS), WIDTH - 1
VALUE, RESIDUAL, UNTIMELY, _STEP, DEPARTURE, ERROR = (
    _MEANS.index((name, 1))
    for name in ("value", "residual", "untimely", "step", "departure", "error")
)
CHANGES = _MEANS.index(("change", 64))
ROUGHNESS = _MEANS.index(("roughness", 16))
# The least range of each statistic: a share of the least change in value, and a plain number.
_IS_PLAIN = np.array([name in ("untimely", "change", "crossing") for name, _ in _MEANS])
_FLOOR_SHARES = np.array([*~_IS_PLAIN / np.sqrt(_LENGTHS), *[0] * len(_WAITS)], np.float32)
_PLAIN_FLOORS = np.array([*_IS_PLAIN * 0.3 / np.sqrt(_LENGTHS), *[2] * len(_WAITS)], np.float32)


class Recent(Record):
    past: Past
    signals: Floats = array(len(_SIGNALS))
    was_above: bool
    usual_step: float  # the time between points over the last thousand or so
    turmoil: Floats = array(2)  # the share of the last 64 and 1,024 points that were far out


@kernel
def measure_recent(
    recent: Recent, reading: Reading, scale: Scale, expectation: Expectation, usual: Usual
) -> None:
    past, unit = recent.past, scale.unit or 1.0
    means, floor = past.statistics, least_change(scale) / unit
    value = in_units(scale, reading.value)
    step = (reading.value - reading.previous) / unit
    residual = (reading.value - expectation.baseline) / unit * expectation.sharpness
    beyond = value - min(max(value, usual.floor), usual.ceiling)
    untimely = beyond / spread_of(usual, expectation, unit, floor) if usual.days else 0.0
    is_above, signals = value > means[VALUE + 2], recent.signals
    # In the order of `_SIGNALS`.
    signals[0] = _tamed(past, VALUE, value, floor)
    signals[1] = _tamed(past, RESIDUAL, residual, floor)
    signals[2] = _tamed(past, UNTIMELY, untimely, 0.3)
    signals[3] = _tamed(past, _STEP, step, floor)
    signals[4], signals[5], signals[6] = abs(signals[3]), step != 0, is_above != recent.was_above
    recent.was_above = is_above
    for s in range(_MEAN_COUNT):
        means[s] += (signals[_SIGNAL_OF[s]] - means[s]) / min(_LENGTHS[s], past.count + 1)
    means[VALUE], means[RESIDUAL] = value, _finite(residual)
    means[UNTIMELY], means[_STEP] = _finite(untimely), _finite(step)
    means[DEPARTURE] = _finite((reading.value - expectation.value) / unit)
    means[ERROR] = _finite((reading.value - expectation.forecast) / unit)
    fall, rise = range_of(past, MEDIAN, _STEP)
    has_fallen = reading.since_reset == 1 if reading.since_reset else step < fall / 2
    centre = past.centres[VALUE]
    past_extreme = max(
        -reading.value - expectation.extremes[0], reading.value - expectation.extremes[1]
    )
    moves = step != 0, step != 0 or reading.value == 0 or past_extreme == 0
    have_come = *moves, value <= centre, value >= centre, step > rise / 2, has_fallen
    for wait in range(len(have_come)):
        means[STILLNESS + wait] = 0 if have_come[wait] else means[STILLNESS + wait] + 1
    rounding = np.float32(1e-6 * abs(centre))
    for s in range(np.uint64(WIDTH)):
        past.floors[s] = np.float32(floor) * _FLOOR_SHARES[s] + _PLAIN_FLOORS[s] + np.float32(1e-30)
    for s in range(RESIDUAL):
        past.floors[s] += rounding
    recent.usual_step += (reading.step - recent.usual_step) / min(past.count + 1, 1000)


@kernel
def note_turmoil(recent: Recent, is_far_out: bool) -> None:
    recent.turmoil[0] += (is_far_out - recent.turmoil[0]) / 64
    recent.turmoil[1] += (is_far_out - recent.turmoil[1]) / 1024


@kernel
def spread_of(usual: Usual, expectation: Expectation, unit: float, floor: float) -> float:
    """Between like days at this time. Few days give too little, so other times have a say."""
    shared = expectation.sources[CALENDAR].error / unit * (0.15 + 1 / max(usual.days, 1))
    return (usual.high - usual.low) / 2 + shared + floor


@kernel
def _tamed(past: Past, s: int, value: float, floor: float) -> float:
    """Within a few ranges, or one wild value would linger in the long means."""
    low, high = range_of(past, THIRD, s)
    room = 3 * (high - low) + 30 * floor
    return _finite(min(max(value, low - room), high + room))


@kernel
def _finite(value: float) -> float:
    return min(max(value, -1e15), 1e15)
