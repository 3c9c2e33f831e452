"""How far the last half hour to a day lie from what is usual at that time: STAN on the clock.

Windows are in time and not in points, and take trimmed means of buckets. So the verdict is the
same at any rate of sending, and a spike or a glitch neither counts nor raises a threshold.
"""

import math

import numpy as np

from detectors._base import Floats, Singles
from detectors._jit import kernel
from detectors._records import Record, array
from detectors.ensemble._baseline.calendar import LEEWAY, Calendar, slot_of, usual_at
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

# The last two are shares of what is usual above the day's low. "stop" asks whether the series has
# fallen to that low, and "absence" whether a peak such as a job's failed to come.
WINDOWS = ("30_minutes", "2_hours", "8_hours", "24_hours", "stop", "absence")
LENGTHS = np.array([2, 2 * AN_HOUR, 8 * AN_HOUR, A_DAY, 2, 2 * LEEWAY + AN_HOUR])
SHORTEST, DRIFT, STOP, ABSENCE = map(WINDOWS.index, ("30_minutes", "24_hours", "stop", "absence"))
COUNT = len(WINDOWS)
# A ratio under this is back to normal.
HOLD = 0.8

_FIRST_SCORED, _FIRST_HEARD = 2 * A_DAY, 3 * A_DAY
# A sigma is at least this share of the day's usual swing: less than that wakes nobody.
_SWING_SHARE = 0.065
# A threshold is this many times the windows' own high daily peaks.
_ABOVE_PEAKS = 1.55
# A short window's peak is remembered as at most this many thresholds, so that it is told again.
_PEAK_CLIP = 2.0
# And a share as at most this, so that a full stop always is.
_SHARE_CLIP = 0.6
# The least thresholds are this much higher with no history than with five weeks.
_YOUTH = 4.0
_OFFSET_DAYS = 2
# A peak under this many of the calendar's own misses may be chance, in a cycle that drifts.
_MISSES = 12
# Like days that it takes to know what nearly all of them reach.
_FEWEST_DAYS = 4
# And that it takes for their median to outvote one odd day.
_FEWEST_FOR_MEDIAN = 3


class Departures(Record):
    ratios: Floats = array(WINDOWS)  # each window's departure over its threshold; below is negative
    is_told: bool  # what the series lacks has been told of, and it lacks it still
    sizes: Floats = array(WINDOWS)  # the departures, in sigmas
    thresholds: Floats = array(WINDOWS, 2)  # below and above
    learned: Floats = array(WINDOWS, 2)  # what the daily peaks alone would make them
    sigma: float  # of the latest bucket
    spread: float  # between like days, as a mean over the last days
    spread_count: int
    offset: float  # of the last two days from the usual
    miss: float  # and their distance from that, in their best quarter
    peak: float  # that was looked for last, and how much of it was lacking, in the values' unit
    lacking: float
    lowest: float
    highest: float
    days: int
    sigmas: Singles = array(A_DAY)  # each bucket's departure, with leeway in time and level
    plain_sigmas: Singles = array(A_DAY)  # and with none
    gaps: Singles = array(_OFFSET_DAYS * A_DAY)  # each bucket less the usual
    peaks: Singles = array(WINDOWS, 2, DAYS_KEPT + 1)  # by day, today's last


@kernel
def score_bucket(
    departures: Departures,
    calendar: Calendar,
    buckets: Buckets,
    least: Floats,
    floor: float,
    step: int,
    scratch: Singles,
) -> None:
    """Judge the bucket that has just closed. `least` has each window's least threshold."""
    bucket = buckets.filling - 1
    mean, slot = mean_at(buckets, bucket), bucket % A_DAY
    departures.sigmas[slot] = departures.plain_sigmas[slot] = math.nan
    departures.gaps[bucket % len(departures.gaps)] = mean - usual_at(calendar, bucket)
    departures.sizes[:] = departures.ratios[:] = 0.0
    if buckets.known == _FIRST_SCORED or (slot == 0 and buckets.known > _FIRST_SCORED):
        _start_day(departures, buckets, least, scratch)
    if buckets.known < _FIRST_SCORED or math.isnan(mean - usual_at(calendar, bucket)):
        return
    if bucket % AN_HOUR == 0:
        _review_gaps(departures, scratch)
    trough, trough_spread, swing = _describe_day(calendar, bucket)
    floor = floor / buckets.unit + 1e-6 * abs(trough)
    _standardise(departures, calendar, bucket, mean, floor + _SWING_SHARE * swing)
    for window in range(STOP):
        departures.sizes[window] = _summarise(departures, window, bucket, step, scratch)
    trough_noise = trough_spread + 0.03 * swing + 3 * floor
    for window in STOP, ABSENCE:
        usual = _least_usual(calendar, bucket, window)
        if usual > trough:
            shifted = usual + min(departures.offset, 0.0)
            lacking = _lacking(buckets, bucket, _length_of(window, step), shifted)
            departures.peak, departures.lacking = (
                from_unit(buckets, shifted),
                lacking * buckets.unit,
            )
            height = max(usual - trough, 4 * trough_noise, _MISSES * departures.miss)
            departures.sizes[window] = -lacking / height
    # A first weekend is no fault, so until then only a level that is new at any hour counts.
    margin = (departures.highest - departures.lowest) / 5
    is_new = not departures.lowest - margin <= mean <= departures.highest + margin
    _compare(departures, buckets.known >= _FIRST_HEARD and (calendar.knows_weekday or is_new))


@kernel
def _review_gaps(departures: Departures, scratch: Singles) -> None:
    gaps = sort_known(departures.gaps, scratch)
    departures.offset = departures.miss = 0.0
    if len(gaps):
        departures.offset = quantile(gaps, 0.5)
        for at in range(len(gaps)):
            gaps[at] = abs(gaps[at] - departures.offset)
        departures.miss = quantile(sort_known(gaps, scratch[len(gaps) :]), 0.25)


@kernel
def _length_of(window: int, step: int) -> int:
    """In buckets. It spans several readings `step` apart, since one alone may be a glitch."""
    readings = 2 if window >= STOP else 3
    return int(min(max(LENGTHS[window], readings * (step // BUCKET)), A_DAY))


@kernel
def strongest_window(departures: Departures, direction: int) -> tuple[int, float]:
    """With its ratio. `direction` is 1 or -1 to count only that side, and 0 for both."""
    strongest, largest = 0, 0.0
    for window in range(COUNT):
        ratio = departures.ratios[window]
        if abs(ratio) > abs(largest) and ratio * direction >= 0:
            strongest, largest = window, ratio
    return strongest, largest


@kernel
def discount(departures: Departures, first: int, last: int) -> None:
    """These buckets have been told of, and must not raise another alarm in a longer window."""
    departures.is_told = True
    for bucket in range(max(first, last - A_DAY + 1), last + 1):
        departures.sigmas[bucket % A_DAY] = departures.plain_sigmas[bucket % A_DAY] = 0.0


@kernel
def sigmas_at(departures: Departures, is_plain: bool, bucket: int) -> float:
    """A bucket's departure, with or without leeway. Only the last day is kept."""
    sigmas = departures.plain_sigmas if is_plain else departures.sigmas
    return float(sigmas[bucket % A_DAY])


@kernel
def _describe_day(calendar: Calendar, bucket: int) -> tuple[float, float, float]:
    """The usual low of the last 24 hours, its spread between days, and the last 12 hours' swing."""
    trough, spread, crest = math.inf, 0.0, -math.inf
    for each in range(bucket - A_DAY, bucket + 1):
        median = usual_at(calendar, each)
        if median < trough:
            usual = calendar.usual[slot_of(each)]
            trough, spread = median, usual.high - usual.low
        crest = median if median > crest and each > bucket - A_DAY // 2 else crest
    return trough, spread, crest - trough


@kernel
def _standardise(
    departures: Departures, calendar: Calendar, bucket: int, mean: float, floor: float
) -> None:
    now = calendar.usual[slot_of(bucket)]
    low = high = now.median
    below, above, count = 0.0, 0.0, 0
    for each in range(bucket - LEEWAY, bucket + LEEWAY + 1):
        if not math.isnan(usual_at(calendar, each)):
            usual = calendar.usual[slot_of(each)]
            low, high = min(low, usual.median), max(high, usual.median)
            below, above = below + usual.median - usual.low, above + usual.high - usual.median
            count += 1
    spread = (below + above) / (2 * count)
    if now.days > 1:
        departures.spread_count += 1
        departures.spread += (spread - departures.spread) / min(departures.spread_count, 3 * A_DAY)
    # Few days give too small a spread, so lean on the other hours and widen the result.
    own = ((above if mean > now.median else below) / count + spread) / 2
    shared = departures.spread * (0.5 + 1 / now.days)
    departures.sigma = sigma = math.hypot(own, shared) * (1 + 2 / now.days) + floor
    low, high = low + min(departures.offset, 0.0), high + max(departures.offset, 0.0)
    if calendar.knows_weekday and now.days < _FEWEST_FOR_MEDIAN:
        low, high = min(low, departures.lowest), max(high, departures.highest)
    departures.sigmas[bucket % A_DAY] = (mean - min(max(mean, low), high)) / sigma
    departures.plain_sigmas[bucket % A_DAY] = (mean - now.median) / sigma


@kernel
def _summarise(
    departures: Departures, window: int, bucket: int, step: int, scratch: Singles
) -> float:
    """The mean of the middle half, or for the shortest window the bucket nearest to usual."""
    if window == SHORTEST and step >= 2 * BUCKET:
        return 0.0
    length = 2 if window == SHORTEST else _length_of(window, step)
    for back in range(length):
        scratch[back] = sigmas_at(departures, window == DRIFT, bucket - back)
    ordered = sort_known(scratch[:length], scratch[length:])
    if 4 * len(ordered) < 3 * length:
        return 0.0
    if window == SHORTEST:
        return min(max(0.0, float(ordered[0])), float(ordered[-1]))
    total, trimmed = 0.0, max(len(ordered) // 4, min(step // BUCKET, (len(ordered) - 1) // 2))
    for at in range(trimmed, len(ordered) - trimmed):
        total += ordered[at]
    return total / (len(ordered) - 2 * trimmed)


@kernel
def _least_usual(calendar: Calendar, bucket: int, window: int) -> float:
    """What the window reaches on nearly every like day, even one that runs early or late."""
    least = math.inf
    for each in range(bucket - LEEWAY, bucket + (LEEWAY if window == STOP else -LEEWAY) + 1):
        usual = calendar.usual[slot_of(each)]
        if usual.bucket != each or usual.days < _FEWEST_DAYS:
            return math.nan
        least = min(least, usual.low if window == STOP else usual.peak)
    return least


@kernel
def _lacking(buckets: Buckets, bucket: int, length: int, usual: float) -> float:
    """How far the window's highest bucket falls short."""
    highest = -math.inf
    for each in range(bucket - length + 1, bucket + 1):
        if math.isnan(mean_at(buckets, each)):
            return 0.0
        highest = max(highest, mean_at(buckets, each))
    return max(usual - highest, 0.0)


@kernel
def _compare(departures: Departures, is_heard: bool) -> None:
    for window in range(COUNT):
        size = departures.sizes[window]
        side = int(size > 0)
        threshold, peaks = departures.thresholds[window, side], departures.peaks[window, side]
        clip = _PEAK_CLIP * threshold if window < DRIFT else math.inf
        if is_heard:
            peaks[-1] = max(peaks[-1], min(abs(size), _SHARE_CLIP if window >= STOP else clip))
        departures.ratios[window] = size / threshold if is_heard else 0.0
    if departures.is_told:
        departures.is_told = min(departures.ratios[STOP], departures.ratios[ABSENCE]) < -HOLD
        departures.ratios[STOP] = departures.ratios[ABSENCE] = 0.0


@kernel
def _start_day(departures: Departures, buckets: Buckets, least: Floats, scratch: Singles) -> None:
    """Set the day's thresholds from the peaks of the days before."""
    if buckets.known == _FIRST_SCORED:
        departures.days = 0
        for slot in range(A_DAY):
            departures.sigmas[slot] = departures.plain_sigmas[slot] = math.nan
    days = min(departures.days, DAYS_KEPT)
    for window in range(COUNT):
        for side in range(2):
            peaks = departures.peaks[window, side]
            if days:
                peaks[(departures.days - 1) % DAYS_KEPT] = peaks[-1]
            peaks[-1] = 0.0
            # The highest day or two may have been faults.
            share = max(1 - (0.3 + days / 25) / max(days - 1, 1), 0.0)
            high = quantile(sort_known(peaks[:days], scratch), share) if days else 0.0
            departures.learned[window, side] = _ABOVE_PEAKS * high
            lowest = least[window] * youth_factor(window, days)
            departures.thresholds[window, side] = max(lowest, _ABOVE_PEAKS * high)
    departures.days += 1
    departures.lowest, departures.highest = math.inf, -math.inf
    for bucket in range(buckets.filling - 7 * A_DAY, buckets.filling - 1):
        mean = mean_at(buckets, bucket)
        if not math.isnan(mean):
            departures.lowest = min(departures.lowest, mean)
            departures.highest = max(departures.highest, mean)


@kernel
def youth_factor(window: int, days: int) -> float:
    return 1.0 if window >= STOP else 1 + _YOUTH * max(1 - days / DAYS_KEPT, 0.0) ** 2
