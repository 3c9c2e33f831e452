"""A counter's readings as the rates that were scored, for charts and searches."""

import math

import numpy as np

from detectors._base import Floats, Integers
from detectors._jit import kernel
from detectors._values import as_series
from detectors.ensemble._readings.counter import Counter, to_rate


def rates_of(readings: Floats, times: Integers, is_per_second: bool) -> tuple[Floats, Floats]:
    """Each point's rate, and the seconds or points it is over. NaN at a reset and where missing."""
    rates, spans = np.full((2, len(readings)), np.nan)
    counter = Counter.zeros()
    counter.is_active = True
    stamps = np.require(times, np.int64, ["C", "W"])
    _convert(counter.for_kernel(), as_series(readings), stamps, is_per_second, rates, spans)
    return rates, spans


@kernel
def _convert(
    counter: Counter,
    readings: Floats,
    times: Integers,
    is_per_second: bool,
    rates: Floats,
    spans: Floats,
) -> None:
    last = 0
    for at in range(len(readings)):
        if not math.isfinite(readings[at]):
            continue
        rate = to_rate(counter, readings[at], times[at] - times[last], 0)
        if counter.readings == 1:
            # The series has settled its unit already, which `to_rate` would do at the next reading.
            counter.readings, counter.seconds = 2, 1.0 if is_per_second else 0.0
        else:
            spans[at] = counter.seconds if is_per_second else at - last
            rates[at] = rate if is_per_second else rate / spans[at]
        last = at
