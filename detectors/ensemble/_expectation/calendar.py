"""Five weeks of the series as quarter-hour means, and what is usual now on days like this one.

Which days are alike is found from the data, for each part of the day. So nothing depends on a time
zone, or on which days make the weekend. A slot's number is its start in quarter hours of Unix time.
"""

import math

from detectors._base import Integers, Singles
from detectors._jit import kernel
from detectors._records import Record, array
from detectors.ensemble._readings.reading import DAY, HOUR
from detectors.ensemble._readings.storage import rounded
from detectors.ensemble._statistics import quantile, sort_known

SLOT = HOUR // 4
AN_HOUR, A_DAY = HOUR // SLOT, DAY // SLOT
_WEEK, _DAYS = 7, 35
KEPT = _DAYS * A_DAY
_MOST_LIKE_DAYS = 14
# A time this far from the last may be a wrong clock, until several points in a row bear it out.
_FAR_AHEAD, _FAR_BEHIND, _TO_BELIEVE = 7 * A_DAY, 3 * AN_HOUR, 4
# The quantiles of a Gaussian one sigma from its middle.
_LOW, _HIGH = 0.16, 0.84
# Weekdays are compared by their mean over the hours around the time, and are alike within this
# many times the usual change from one day to the next.
_COMPARED, _ALIKE = 3 * AN_HOUR, 2.0


class Usual(Record):
    """What like days had in one slot. The figures are NaN if there are no such days."""

    days: int
    median: float
    slope: float  # of the median, over a slot
    low: float
    high: float
    floor: float  # the extremes of an hour either way, so that a clock change is no fault
    ceiling: float
    dip: float  # the extremes that nearly all of them reached one to two hours before
    peak: float


class Calendar(Record):
    """Its values are in the scale's own unit."""

    slot: int  # that of the latest point; 0 until there is a date
    total: float
    count: int
    last_time: int
    far_points: int
    knows_weekday: bool
    is_alike: Integers = array(_WEEK)  # by days ago, modulo seven
    usual: Usual
    means: Singles = array(KEPT)


@kernel
def believes(calendar: Calendar, time: int) -> bool:
    """Whether a point of this time belongs in the calendar."""
    is_near = not calendar.slot or -_FAR_BEHIND <= time // SLOT - calendar.slot <= _FAR_AHEAD
    calendar.far_points = 0 if is_near else calendar.far_points + 1
    return is_near or calendar.far_points >= _TO_BELIEVE


@kernel
def is_leaving(calendar: Calendar, time: int) -> bool:
    return not -_FAR_BEHIND <= time // SLOT - calendar.slot <= 0


@kernel
def enter(
    calendar: Calendar, time: int, value: float, step: int, pause: int, scratch: Singles
) -> None:
    """Move to the slot of `time`. Those between take `value`, unless the gap is an outage."""
    slot, last, means = time // SLOT, calendar.slot, calendar.means
    if abs(slot - last) > KEPT:
        means[:] = math.nan
    else:
        is_outage = time - calendar.last_time > max(2.5 * pause, HOUR)
        for each in range(last + 1, slot):
            means[each % KEPT] = math.nan if is_outage else value
        means[last % KEPT] = rounded(mean_at(calendar, last - 1), mean_at(calendar, last), value)
    calendar.slot, calendar.total, calendar.count = slot, 0.0, 0
    is_slow = step > 2 * HOUR
    if slot // AN_HOUR != last // AN_HOUR:
        _find_like_days(calendar, 0 if is_slow else _COMPARED, scratch)
    _find_usual(calendar, 0 if is_slow else AN_HOUR, scratch)


@kernel
def add(calendar: Calendar, time: int, value: float) -> None:
    calendar.total, calendar.count = calendar.total + value, calendar.count + 1
    calendar.means[calendar.slot % KEPT] = calendar.total / calendar.count
    calendar.last_time = time


@kernel
def mean_at(calendar: Calendar, slot: int) -> float:
    """NaN if it had no readings, or is no longer kept."""
    return float(calendar.means[slot % KEPT]) if calendar.slot - slot < KEPT else math.nan


@kernel
def usual_at(calendar: Calendar, time: int, step: int) -> float:
    within = (time % SLOT + step / 2) / SLOT - 0.5 if 2 * step <= SLOT else 0.0
    return calendar.usual.median + within * calendar.usual.slope


@kernel
def extremes_of(calendar: Calendar, first: int, last: int) -> tuple[float, float]:
    """The lowest and highest mean of these slots; infinite if none is known."""
    low, high = math.inf, -math.inf
    for slot in range(first, last + 1):
        mean = mean_at(calendar, slot)
        low, high = mean if mean < low else low, mean if mean > high else high
    return low, high


@kernel
def _find_usual(calendar: Calendar, leeway: int, scratch: Singles) -> None:
    usual, days, most = calendar.usual, 0, _MOST_LIKE_DAYS
    for ago in range(1, _DAYS + 1):
        slot = calendar.slot - ago * A_DAY
        if days < most and calendar.is_alike[ago % _WEEK] and mean_at(calendar, slot) < math.inf:
            floor, ceiling = extremes_of(calendar, slot - leeway, slot + leeway)
            dip, peak = extremes_of(calendar, slot - 2 * leeway, slot - leeway)
            before, after = mean_at(calendar, slot - 1), mean_at(calendar, slot + 1)
            figures = mean_at(calendar, slot), before, after, floor, ceiling, dip, peak
            for row in range(len(figures)):
                scratch[row * most + days] = figures[row] if abs(figures[row]) < 1e30 else math.nan
            days += 1
    ordered = scratch[7 * most :]
    means = sort_known(scratch[:days], ordered)
    usual.days, usual.median = days, quantile(means, 0.5)
    usual.low, usual.high = quantile(means, _LOW), quantile(means, _HIGH)
    rise = usual.median - quantile(sort_known(scratch[most:][:days], ordered), 0.5)
    next_rise = quantile(sort_known(scratch[2 * most :][:days], ordered), 0.5) - usual.median
    # The lesser of the two, so that an edge stays sharp.
    lesser = rise if abs(rise) < abs(next_rise) else next_rise
    usual.slope = lesser if rise * next_rise > 0 else 0.0
    usual.floor = quantile(sort_known(scratch[3 * most :][:days], ordered), _LOW)
    usual.ceiling = quantile(sort_known(scratch[4 * most :][:days], ordered), _HIGH)
    usual.dip = quantile(sort_known(scratch[5 * most :][:days], ordered), _HIGH)
    usual.peak = quantile(sort_known(scratch[6 * most :][:days], ordered), _LOW)


@kernel
def _find_like_days(calendar: Calendar, reach: int, scratch: Singles) -> None:
    levels, changes, ordered = scratch[:_DAYS], scratch[_DAYS : 2 * _DAYS - 1], scratch[2 * _DAYS :]
    for day in range(_DAYS):
        total, count, middle = 0.0, 0, calendar.slot - (day + 1) * A_DAY
        for slot in range(middle - reach, middle + reach + 1, 2):
            mean = mean_at(calendar, slot)
            if not math.isnan(mean):
                total, count = total + mean, count + 1
        levels[day] = total / count if 3 * count > reach else math.nan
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
    for week in range(_DAYS // _WEEK):
        spare[week] = levels[ago - 1 + week * _WEEK]
    return sort_known(spare[: _DAYS // _WEEK], out)
