"""Turns readings into what the model sees: rates for counters, with glitches cut short."""

import math
from typing import NamedTuple

import numpy as np

from detectors._base import Floats, Integers
from detectors._jit import kernel
from detectors._values import LARGEST

LONGEST_DELAY = 32
_USUAL_DELAY = 2
# A value may lie this many times a member's known range outside it.
_REACH = 3.0
_FEWEST_RISES = 16
# Standard errors of a correlation. Chance reaches about 5 among 200 members and 30 delays.
_SIGNIFICANT = 6.0


class Inputs(NamedTuple):
    """One entry a member.

    origin: taken from every value, so that a large offset costs no precision.
    low, high: the range learned so far, from the origin.
    last_value, last_time: a counter's previous reading.
    """

    is_counter: Integers
    origin: Floats
    low: Floats
    high: Floats
    last_value: Floats
    last_time: Integers

    @classmethod
    def empty(cls, members: int) -> "Inputs":
        origin, low, high = np.zeros((3, members))
        flags, times = np.zeros((2, members), np.int64)
        return cls(flags, origin, low, high, np.full(members, np.nan), times)


def survey(inputs: Inputs, values: Floats, times: Integers) -> Integers:
    """Fill in `inputs` from the first rows, and return the delay at which each member leads."""
    for member, column in enumerate(values.T):
        inputs.is_counter[member] = _is_counter(column[np.isfinite(column)])
    readings = take_readings(inputs, values, times)
    inputs.last_value[:] = np.nan
    for member, column in enumerate(readings.T):
        if (known := column[np.isfinite(column)]).size:
            low, origin, high = np.quantile(known, [0.02, 0.5, 0.98], method="nearest")
            inputs.origin[member] = origin
            inputs.low[member], inputs.high[member] = low - origin, high - origin
    return _find_delays((readings - inputs.origin).clip(inputs.low, inputs.high))


def _is_counter(values: Floats) -> bool:
    before, after = values[:-1], values[1:]
    falls = after < before
    only_resets = falls.sum() <= 1 and (after[falls] < before[falls] / 2).all()
    return bool(only_resets and (after > before).sum() >= _FEWEST_RISES and values.min() >= 0)


def _find_delays(values: Floats) -> Integers:
    """For each member, after how many rows its steps best show in another member's."""
    steps = np.nan_to_num(np.diff(values, axis=0))
    size = np.sqrt(np.square(steps).mean(axis=0))
    steps /= np.where(size > 0, size, 1)
    delays = np.full(values.shape[1], _USUAL_DELAY)
    best = np.full(values.shape[1], _SIGNIFICANT / math.sqrt(len(steps)))
    # Two members that merely share a cycle match as well with no delay.
    at_once = np.abs(steps.T @ steps) / len(steps)
    for delay in range(_USUAL_DELAY, LONGEST_DELAY + 1):
        match = np.abs(steps[:-delay].T @ steps[delay:]) / len(steps)
        gain = (match - at_once).max(axis=1)
        delays[gain > best] = delay
        best = np.maximum(best, gain)
    return delays


@kernel
def take_readings(inputs: Inputs, values: Floats, times: Integers) -> Floats:
    """The values, or for a counter its rise a second. NaN where there is none."""
    readings = np.full(values.shape, np.nan)
    for row in range(values.shape[0]):
        for member in range(values.shape[1]):
            value = values[row, member]
            if not math.isfinite(value):
                continue
            value = min(max(value, -LARGEST), LARGEST)
            if not inputs.is_counter[member]:
                readings[row, member] = value
                continue
            before, seconds = (
                inputs.last_value[member],
                (times[row] - inputs.last_time[member]) / 1e9,
            )
            if value >= before / 2 and seconds > 0:
                readings[row, member] = (value - before) / seconds
            inputs.last_value[member], inputs.last_time[member] = value, times[row]
    return readings


def limit(inputs: Inputs, readings: Floats) -> Floats:
    """From the origin, and within reach of the known range. A constant has no range to go by."""
    span = inputs.high - inputs.low
    reach = np.where(span > 0, _REACH * span, np.inf)
    return np.minimum(np.maximum(readings - inputs.origin, inputs.low - reach), inputs.high + reach)


def widen(inputs: Inputs, rows: Floats) -> None:
    """Learn the range of rows that `limit` gave."""
    np.minimum(inputs.low, rows.min(axis=0), out=inputs.low)
    np.maximum(inputs.high, rows.max(axis=0), out=inputs.high)
