"""What is usual at each time of day, on days like this one.

Which days are alike is found from the data, for each part of the day. So nothing depends on a time
zone, or on which days make the weekend.
"""

import math

from detectors._base import Integers, Singles
from detectors._jit import kernel
from detectors._records import Record, Records, array
from detectors.ensemble._readings.buckets import (
    A_DAY,
    AN_HOUR,
    BUCKET,
    DAYS_KEPT,
    Buckets,
    from_unit,
    mean_at,
)
from detectors.ensemble._statistics import quantile, sort_known

# What comes this many buckets early or late is still on time, so a clock change is no fault.
LEEWAY = AN_HOUR
_WEEK = 7
_SLOTS = 128
# The quantiles of a Gaussian one sigma from its middle.
_LOW, _HIGH = 0.16, 0.84
# Weekdays are compared by their mean over these hours around the time, and are alike within this
# many times the usual change from one day to the next.
_COMPARED_HOURS, _ALIKE = 6, 2.0
_FEWEST_DAYS = 2


class Usual(Record):
    """At one bucket's time of day."""

    bucket: int
    days: int
    low: float
    median: float
    high: float
    peak: float  # what the hour that ends here reaches on nearly every day


class Calendar(Record):
    knows_weekday: bool
    is_alike: Integers = array(_WEEK)  # by days ago, modulo seven
    usual: Records[Usual] = array(_SLOTS)  # for the last day, and the next hour


@kernel
def usual_at(calendar: Calendar, bucket: int) -> float:
    """The median, or NaN if it is not known."""
    usual = calendar.usual[bucket % _SLOTS]
    return usual.median if usual.bucket == bucket and usual.days else math.nan


@kernel
def slot_of(bucket: int) -> int:
    return bucket % _SLOTS


@kernel
def forget_usual(calendar: Calendar) -> None:
    for slot in range(_SLOTS):
        calendar.usual[slot].days = 0


@kernel
def look_ahead(calendar: Calendar, buckets: Buckets, scratch: Singles) -> None:
    """Work out what is usual an hour after the bucket that is filling, from earlier days."""
    bucket = buckets.filling + LEEWAY
    days, ordered = scratch[:DAYS_KEPT], scratch[DAYS_KEPT:]
    if bucket % AN_HOUR == 0:
        _find_like_days(calendar, buckets, bucket, scratch)
    usual = calendar.usual[bucket % _SLOTS]
    for day in range(DAYS_KEPT):
        is_alike = calendar.is_alike[(day + 1) % _WEEK]
        days[day] = mean_at(buckets, bucket - (day + 1) * A_DAY) if is_alike else math.nan
    means = sort_known(days, ordered)
    usual.bucket, usual.days, usual.median = bucket, len(means), quantile(means, 0.5)
    usual.low, usual.high = quantile(means, _LOW), quantile(means, _HIGH)
    for day in range(DAYS_KEPT):
        if not math.isnan(days[day]):
            for back in range(1, AN_HOUR):
                mean = mean_at(buckets, bucket - (day + 1) * A_DAY - back)
                days[day] = mean if mean > days[day] else days[day]
    usual.peak = quantile(sort_known(days, ordered), _LOW)


@kernel
def _find_like_days(calendar: Calendar, buckets: Buckets, bucket: int, scratch: Singles) -> None:
    levels, changes = scratch[:DAYS_KEPT], scratch[DAYS_KEPT : 2 * DAYS_KEPT - 1]
    ordered, half = scratch[2 * DAYS_KEPT :], _COMPARED_HOURS * AN_HOUR // 2
    for day in range(DAYS_KEPT):
        total, count = 0.0, 0
        middle = bucket + AN_HOUR // 2 - (day + 1) * A_DAY
        for each in range(middle - half, middle + half):
            mean = mean_at(buckets, each)
            if not math.isnan(mean):
                total, count = total + mean, count + 1
        levels[day] = total / count if 3 * count >= 2 * half else math.nan
        if day:
            changes[day - 1] = abs(levels[day] - levels[day - 1])
    margin = _ALIKE * quantile(sort_known(changes, ordered), 0.5)
    own = _sort_weekday(levels, _WEEK, changes, ordered)
    calendar.knows_weekday = len(own) > 0 and not math.isnan(margin)
    low, high = -math.inf, math.inf
    if calendar.knows_weekday:
        # Of two earlier weeks, either may have been a holiday.
        low, high = own[(len(own) - 1) // 2] - margin, own[len(own) // 2] + margin
    calendar.is_alike[0] = True
    for ago in range(1, _WEEK):
        level = quantile(_sort_weekday(levels, ago, changes, ordered), 0.5)
        calendar.is_alike[ago] = not (level < low or level > high)


@kernel
def _sort_weekday(levels: Singles, ago: int, spare: Singles, out: Singles) -> Singles:
    for week in range(DAYS_KEPT // _WEEK):
        spare[week] = levels[ago - 1 + week * _WEEK]
    return sort_known(spare[: DAYS_KEPT // _WEEK], out)


@kernel
def usual_value(calendar: Calendar, buckets: Buckets, time: int) -> float:
    return from_unit(buckets, usual_at(calendar, time // BUCKET))


@kernel
def is_usual_step(
    calendar: Calendar, buckets: Buckets, time: int, before: float, after: float, noise: float
) -> bool:
    """Whether like days show such a sudden change at about this time, as when a shift begins."""
    if not buckets.known or after == before:
        return False
    now, change = time // BUCKET, (after - before) / buckets.unit
    low, high, largest = math.inf, -math.inf, 0.0
    for bucket in range(now - LEEWAY - 2, now + LEEWAY + 1):
        usual = calendar.usual[bucket % _SLOTS]
        if usual.bucket == bucket and usual.days >= _FEWEST_DAYS:
            low, high = min(low, usual.median), max(high, usual.median)
            share = (usual.median - usual_at(calendar, bucket - 2)) / change
            largest = share if share > largest else largest
    margin = 3 * noise + abs(after - before) / 4
    is_within = from_unit(buckets, low) - margin <= after <= from_unit(buckets, high) + margin
    return largest > 0.6 and is_within


@kernel
def is_recovery(usual: float, before: float, after: float) -> bool:
    """Whether a sudden change takes the series most of the way back to what is usual."""
    return abs(after - usual) < abs(before - usual) / 2
