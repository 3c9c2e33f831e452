"""Whether two times lie at the same point of an hour, a day, a week or a month."""

import numpy as np

from detectors._jit import kernel
from detectors.ensemble._readings.buckets import DAY, HOUR

# In the order of `Cycle`.
NO_CYCLE, HOURLY, DAILY, WEEKLY, MONTHLY = range(5)
_LENGTHS = np.array([0, HOUR, DAY, 7 * DAY, 28 * DAY])


@kernel
def is_in_step(time: int, other: int, cycle: int, leeway: int) -> bool:
    """They must lie in different cycles. A month is counted from either end."""
    apart, length = abs(time - other), _LENGTHS[cycle]
    if apart < length // 2:
        return False
    if cycle != MONTHLY:
        return bool(min(apart % length, -apart % length) <= leeway)
    (since, until), (other_since, other_until) = in_month(time), in_month(other)
    return min(abs(since - other_since), abs(until - other_until)) <= leeway


@kernel
def in_month(time: int) -> tuple[int, int]:
    """The time since its month began, and until it ends, in UTC. Holds from 1901 to 2099."""
    # Counted from 1 March 1968, every fourth year ends with a leap day.
    day = (time // DAY + 671) % 1461
    in_year = day - min(day // 365, 3) * 365
    month = (5 * in_year + 2) // 153
    first = (153 * month + 2) // 5
    last = min((153 * (month + 1) + 2) // 5, 366 if day >= 3 * 365 else 365)
    since = (in_year - first) * DAY + time % DAY
    return since, (last - first) * DAY - since
