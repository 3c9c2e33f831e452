"""Five weeks of the series as quarter-hour means, whatever its rate.

A bucket's number is its start in quarter hours of Unix time.
"""

import math

from detectors._base import Singles
from detectors._jit import kernel
from detectors._records import Record, array
from detectors.ensemble._readings.storage import rounded

HOUR = 3600 * 10**9
DAY = 24 * HOUR
BUCKET = HOUR // 4
AN_HOUR, A_DAY = HOUR // BUCKET, DAY // BUCKET
DAYS_KEPT = 35
_KEPT = DAYS_KEPT * A_DAY
# Earlier times are row numbers or an uptime.
_FIRST_DATE = 365 * DAY
# Slower readings say too little of the time of day.
_SLOWEST = 4 * HOUR
# A time this far from the last may be a wrong clock, until several points in a row bear it out.
_FAR_AHEAD, _FAR_BEHIND, _TO_BELIEVE = 7 * A_DAY, 3 * AN_HOUR, 4
# In units: where single precision would begin to lose detail, and where it would overflow.
_FAR, _LARGEST = 1e4, 1e30


class Buckets(Record):
    filling: int  # the bucket that points go into; 0 until there is a date
    total: float
    count: int
    last: float
    last_time: int
    far_points: int
    known: int  # how many buckets have had a mean
    has_unit: bool
    centre: float  # a mean is kept as (mean - centre) / unit
    unit: float
    means: Singles = array(_KEPT)


@kernel
def is_dated(time: int) -> bool:
    return time >= _FIRST_DATE


@kernel
def accept_time(buckets: Buckets, time: int, step: int) -> bool:
    """Whether the point belongs in the buckets. `step` is the usual time between points."""
    if not is_dated(time) or step > _SLOWEST:
        return False
    ahead = time // BUCKET - buckets.filling
    if buckets.filling and not -_FAR_BEHIND <= ahead <= _FAR_AHEAD:
        buckets.far_points += 1
        if buckets.far_points < _TO_BELIEVE:
            return False
    buckets.far_points = 0
    is_new = not buckets.filling or abs(ahead) > _KEPT
    if is_new:
        for i in range(_KEPT):
            buckets.means[i] = math.nan
        buckets.known = 0
    if is_new or ahead < -_FAR_BEHIND:
        buckets.filling, buckets.total, buckets.count = time // BUCKET, 0.0, 0
    return True


@kernel
def recentre(buckets: Buckets, centre: float, unit: float) -> bool:
    """Take the history's first unit, and its centre once far off. Say whether the means moved."""
    if not buckets.has_unit:
        # Until the values have a size they are all equal, and their means are 0 in any unit.
        buckets.centre, buckets.unit = centre, max(unit, 1e-9 * abs(centre)) or 1.0
        buckets.has_unit = unit > 0
    shift = (centre - buckets.centre) / buckets.unit
    if not _FAR < abs(shift) < _LARGEST:
        return False
    buckets.centre = centre
    for i in range(_KEPT):
        buckets.means[i] -= shift
    return True


@kernel
def to_unit(buckets: Buckets, value: float) -> float:
    return min(max((value - buckets.centre) / buckets.unit, -_LARGEST), _LARGEST)


@kernel
def from_unit(buckets: Buckets, mean: float) -> float:
    return buckets.centre + buckets.unit * mean


@kernel
def add(buckets: Buckets, time: int, value: float) -> None:
    buckets.total += value
    buckets.count += 1
    buckets.last, buckets.last_time = value, time


@kernel
def close_bucket(buckets: Buckets, time: int, long_pause: int) -> None:
    """A bucket with no point holds the last reading, unless the gap up to `time` is an outage."""
    mean = math.nan
    if buckets.count:
        mean = to_unit(buckets, buckets.total / buckets.count)
    elif time - buckets.last_time <= max(2.5 * long_pause, HOUR):
        mean = to_unit(buckets, buckets.last)
    buckets.means[buckets.filling % _KEPT] = mean
    buckets.known += not math.isnan(mean)
    buckets.filling += 1
    buckets.total, buckets.count = 0.0, 0
    before, previous = mean_at(buckets, buckets.filling - 3), mean_at(buckets, buckets.filling - 2)
    buckets.means[(buckets.filling - 2) % _KEPT] = rounded(before, previous, mean)


@kernel
def mean_at(buckets: Buckets, bucket: int) -> float:
    """NaN if it had no readings, is not over, or is no longer kept."""
    if 0 < buckets.filling - bucket <= _KEPT:
        return float(buckets.means[bucket % _KEPT])
    return math.nan
