"""Recognises a counter, and turns its readings into rates."""

import math

from detectors._jit import kernel
from detectors._records import Record
from detectors.ensemble._readings.cadence import BURST, STEADY

_FEWEST_READINGS = 64
_FEWEST_RISES = 8
_RISES_A_RESET = 16
_MOST_FALLS = 8


class Counter(Record):
    is_active: bool
    readings: int
    last: float
    lowest: float
    rises: int
    falls: int
    resets: int
    since_reset: int  # readings since the latest reset, counting that one; 0 if there was none
    before_reset: float
    seconds: float  # the latest usable step, or 0 when the increase is taken per point


@kernel
def to_rate(counter: Counter, value: float, step: int, typical_step: int) -> float:
    """The increase since the last reading: a second if the times allow it, or else a point.

    NaN at the first reading and at a reset.
    """
    increase = value - float(counter.last)
    first = counter.readings == 0
    # No reset goes below zero, so a negative error code must not move the floor.
    floor = max(counter.lowest, 0.0) if counter.last > 0 else counter.lowest
    reset = not first and increase < 0 and value < (floor + counter.last) / 2
    if counter.since_reset == 1 and value >= counter.before_reset > 0:
        # It was no reset but one bad reading, and the total has gone on from where it was.
        increase = (value - counter.before_reset) / 2
    if reset:
        counter.since_reset, counter.before_reset = 1, counter.last
    elif counter.since_reset:
        counter.since_reset += 1
    counter.lowest = value if first else min(counter.lowest, value)
    counter.last = value
    counter.readings += 1
    if first:
        return math.nan
    counter.rises += increase > 0
    counter.resets += reset
    counter.falls += increase < 0 and not reset
    # The unit is settled before learning starts, and never changes under it.
    if not counter.is_active or counter.readings == 2:
        counter.seconds = step / 1e9 if (typical_step or step) >= STEADY else 0.0
    elif counter.seconds > 0 and step > BURST:
        counter.seconds = step / 1e9
    # A row that was sent twice is no pause in the counting.
    if reset or (increase == 0 and counter.seconds > 0 and step <= BURST):
        return math.nan
    return increase / float(counter.seconds) if counter.seconds > 0 else increase


@kernel
def changes_kind(counter: Counter) -> bool:
    """Whether the readings so far show that `is_active` is wrong."""
    resets_are_rare = counter.resets * _RISES_A_RESET <= counter.rises
    if counter.is_active:
        gauge = counter.falls >= max(_MOST_FALLS, counter.readings // 1000)
        return bool(gauge or (counter.resets > _MOST_FALLS and not resets_are_rare))
    enough = counter.readings >= _FEWEST_READINGS and counter.rises >= _FEWEST_RISES
    return bool(
        enough and counter.falls == 0 and 2 * counter.resets * _RISES_A_RESET <= counter.rises
    )
