"""Each day's largest error, alarmed or not, which shows how long a series' tail is."""

import numpy as np

from detectors._jit import kernel
from detectors._records import Record, Records, array
from detectors.ensemble._alarms.cycles import DAILY, is_in_step
from detectors.ensemble._readings.buckets import DAY, HOUR
from detectors.ensemble._statistics import quantile, sort_known

_DAYS = 14
# Today has a place too.
_PLACES = _DAYS + 1
# A tail reaches at most this multiple of an ordinary day's largest error.
_LONGEST, _POWER = 3.5, 4
_SAME_TIME, _SCHEDULED_SHARE = HOUR // 2, 0.7


class Extreme(Record):
    """A day's largest error on one side."""

    time: int
    size: float


class Extremes(Record):
    days: Records[Extreme] = array(_PLACES)


@kernel
def note_extreme(extremes: Extremes, time: int, size: float) -> None:
    extreme = extremes.days[time // DAY % _PLACES]
    if extreme.time // DAY != time // DAY or size > extreme.size:
        extreme.time, extreme.size = time, size


@kernel
def is_in_tail(extremes: Extremes, time: int, size: float, shortest: float) -> bool:
    """Whether earlier days make `size` no surprise. Up to `shortest` times their median is none."""
    sizes, ordered = np.full(_PLACES, np.nan, np.float32), np.empty(_PLACES, np.float32)
    for place in range(_PLACES):
        if _is_earlier(extremes.days[place], time, 0.0):
            sizes[place] = min(extremes.days[place].size / size, 1e9)
    known = sort_known(sizes, ordered)
    if len(known) < 2:
        return False
    # The more the days differ, the longer the tail. The largest days may have had faults.
    low, median = quantile(known, 0.2), quantile(known, 0.5)
    tail = max((median / low) ** _POWER, shortest)
    return min(tail * median, _LONGEST * quantile(known, 0.3)) >= 1


@kernel
def days_reaching(extremes: Extremes, time: int, least: float) -> int:
    """The earlier days with so large an error; 0 if most had it at one time of day, as jobs do."""
    days = most = 0
    for extreme in extremes.days:
        if _is_earlier(extreme, time, least):
            days, same = days + 1, 1
            for other in extremes.days:
                is_timely = is_in_step(extreme.time, other.time, DAILY, _SAME_TIME)
                same += is_timely and _is_earlier(other, time, least)
            most = max(most, same)
    return days if most < _SCHEDULED_SHARE * days else 0


@kernel
def _is_earlier(extreme: Extreme, time: int, least: float) -> bool:
    return 0 < time // DAY - extreme.time // DAY <= _DAYS and extreme.size >= least
