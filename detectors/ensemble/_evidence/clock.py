"""Statistics of the last quarter hour to two days, by themselves and beside like days.

The windows are in time and not in points, so they say the same at any rate of sending.
"""

import math

import numpy as np

from detectors._base import Singles
from detectors._jit import kernel
from detectors._records import Record, array
from detectors.ensemble._evidence.past import (
    MEDIAN,
    RATIOS,
    THIRD,
    WIDTH,
    Past,
    Statistic,
    compare,
    log_ratio,
    range_of,
    remember,
    spans_of,
    squash_all,
    write,
)
from detectors.ensemble._expectation.calendar import (
    A_DAY,
    AN_HOUR,
    SLOT,
    Calendar,
    extremes_of,
    mean_at,
)
from detectors.ensemble._readings.reading import HOUR

_WINDOWS = (1, AN_HOUR, 4 * AN_HOUR, A_DAY)


def _over(name: str, lengths: tuple[int, ...]) -> list[Statistic]:
    return [Statistic(None, name, length) for length in lengths]


STATISTICS = (
    *_over("level", _WINDOWS),  # the mean
    *_over("level", _WINDOWS),  # the lowest reading, and then the lowest quarter hour
    *_over("level", _WINDOWS),  # the highest
    *_over("time_of_day", _WINDOWS),  # from the median of like days
    *_over("time_of_day", _WINDOWS),  # beyond their range, in their own spread
    *_over("deviation", _WINDOWS),  # the mean size of a step
    *_over("time_of_day", (3 * AN_HOUR,)),  # a peak or a dip that failed to come
    *_over("step", _WINDOWS[1:]),  # from the window before
    *_over("deviation", _WINDOWS[1:3]),  # the size of steps, against that usual at this hour
    *_over("turning_points", _WINDOWS[1:3]),  # the share of readings that differ from the last
)
_MEAN, _LOWEST, _HIGHEST, _RESIDUAL, _BEYOND, _ROUGHNESS, _LACKING = range(0, 28, 4)
_SLOPE, _TIMELY_ROUGHNESS, _CHANGES = 24, 27, 29  # each for no window, and so one short
_SPANS = spans_of(STATISTICS)
_LONGEST_BLOCK = 3 * A_DAY
_DIRECT = 40
FEATURES = RATIOS + _DIRECT
_KEPT = ("residual", "beyond", "roughness", "timely_roughness", "changes")


class Clock(Record):
    """Its values are in the scale's own unit."""

    judged: int  # the latest slot that was
    count: int  # these five are of the points since then
    lowest: float
    highest: float
    steps: float
    changes: float
    spread: float  # between like days, as a mean over the last days
    hourly_roughness: Singles = array(24)
    slots: Singles = array(_KEPT, A_DAY)
    past: Past
    features: Singles = array(FEATURES)


@kernel
def note_point(clock: Clock, value: float, step: float) -> None:
    """`step` is NaN for a value that is itself a mean, which says nothing of single readings."""
    if not clock.count:
        clock.lowest, clock.highest, clock.steps, clock.changes = value, value, 0.0, 0.0
    clock.count += 1
    clock.lowest, clock.highest = min(clock.lowest, value), max(clock.highest, value)
    clock.steps, clock.changes = clock.steps + abs(step), clock.changes + (step != 0)


@kernel
def judge_slot(clock: Clock, calendar: Calendar, floor: float, zero: float, step: int) -> None:
    """Work out the features as the calendar's slot ends. `floor` is the least change in value."""
    past, slot = clock.past, calendar.slot
    _keep_slot(clock, calendar, floor)
    _summarise(clock, calendar, step)
    for s in range(WIDTH):
        is_plain = _BEYOND <= s < _ROUGHNESS or s > _TIMELY_ROUGHNESS
        past.floors[s] = 0.1 if is_plain else floor / 2 + 1e-30
        past.floors[s] += 1e-6 * abs(past.centres[s])
    compare(past, clock.features)
    _describe(clock, calendar, floor, zero, clock.features[RATIOS:])
    least = 4 * (step // SLOT)
    remember(past, slot, _SPANS, max(AN_HOUR, least // 2), max(_LONGEST_BLOCK, 2 * least))
    clock.judged, clock.count = slot, 0


@kernel
def _keep_slot(clock: Clock, calendar: Calendar, floor: float) -> None:
    slot, usual, count = calendar.slot, calendar.usual, clock.past.count
    mean, roughness = mean_at(calendar, slot), clock.steps / clock.count
    for skipped in range(max(clock.judged + 1, slot - A_DAY), slot):
        clock.slots[:, skipped % A_DAY] = math.nan
    spread = (usual.high - usual.low) / 2
    if usual.days > 1:
        clock.spread += (spread - clock.spread) / min(count // 2 + 1, 3 * A_DAY)
    spread += clock.spread * (0.15 + 1 / max(usual.days, 1)) + floor
    beyond = (mean - min(max(mean, usual.floor), usual.ceiling)) / spread
    hour, known = slot // AN_HOUR % 24, clock.hourly_roughness
    little = floor + 0.2 * clock.past.centres[_ROUGHNESS]
    timely = math.log((roughness + little) / (known[hour] + little)) if known[hour] else math.nan
    if not math.isnan(roughness):
        share = min((slot - clock.judged) / (4 * AN_HOUR), 0.25) if known[hour] else 1.0
        known[hour] = max(known[hour] + share * (roughness - known[hour]), 1e-30)
    changes = math.nan if math.isnan(roughness) else clock.changes / clock.count
    figures = mean - usual.median, min(max(beyond, -50), 50), roughness, timely, changes
    for row in range(len(figures)):
        clock.slots[row, slot % A_DAY] = figures[row]


@kernel
def _summarise(clock: Clock, calendar: Calendar, step: int) -> None:
    slot, usual, out = calendar.slot, calendar.usual, clock.past.statistics
    for w in range(len(_WINDOWS)):
        length = _WINDOWS[w]
        out[_MEAN + w] = _mean_of(calendar, slot, length)
        out[_LOWEST + w], out[_HIGHEST + w] = extremes_of(calendar, slot - length + 1, slot)
        out[_RESIDUAL + w] = _kept_mean(clock, 0, slot, length)
        out[_BEYOND + w] = _kept_mean(clock, 1, slot, length)
        out[_ROUGHNESS + w] = _kept_mean(clock, 2, slot, length)
        if w:
            out[_SLOPE + w] = out[_MEAN + w] - _mean_of(calendar, slot - length, length)
        if 0 < w < len(_WINDOWS) - 1:
            out[_TIMELY_ROUGHNESS + w] = _kept_mean(clock, 3, slot, length)
            out[_CHANGES + w] = _kept_mean(clock, 4, slot, length)
    is_known = not math.isnan(clock.steps)
    out[_LOWEST], out[_HIGHEST] = (
        (clock.lowest, clock.highest) if is_known else (math.nan, math.nan)
    )
    low, high = extremes_of(calendar, slot - (0 if step > 2 * HOUR else 3 * AN_HOUR), slot)
    out[_LACKING] = min(high - usual.peak, 0.0) + max(low - usual.dip, 0.0)


@kernel
def _describe(clock: Clock, calendar: Calendar, floor: float, zero: float, out: Singles) -> None:
    """Write the sizes and ratios that need no past, and how much the calendar knows."""
    past, usual, now = clock.past, calendar.usual, clock.past.statistics
    low, high = range_of(past, MEDIAN, _MEAN)
    swing, little = high - low + floor, 0.01 * max(abs(high - zero), abs(low - zero)) + floor
    at = 0
    for w in range(len(_WINDOWS)):
        mean, residual = abs(now[_MEAN + w] - zero) + little, np.float64(now[_RESIDUAL + w])
        was = abs(now[_MEAN + w] - residual - zero) + little
        least = abs(range_of(past, THIRD, _MEAN + w)[0] - zero) + little
        beyond, sigmas = np.float64(now[_BEYOND + w]), residual / (clock.spread + floor)
        ratios = log_ratio(mean, was), log_ratio(mean, least)
        at = write(out, at, 4 * residual / swing, beyond, sigmas, *ratios)
        under = min(log_ratio(mean, abs(usual.floor - zero) + little), 0.0) * (w < 2)
        lowest = abs(now[_LOWEST + w] - zero) + little
        lifted = log_ratio(lowest, abs(range_of(past, THIRD, _LOWEST + w)[1] - zero) + little)
        highest = abs(now[_HIGHEST + w] - zero) + little
        sunk = log_ratio(highest, abs(range_of(past, THIRD, _HIGHEST + w)[0] - zero) + little)
        at = write(out, at, under if w < 2 else min(sunk, 0.0), max(lifted, 0.0))
    height = max(usual.peak - low, 0.0) + 0.1 * swing
    lacking, above_low = np.float64(now[_LACKING]), 4 * (usual.floor - low) / swing
    at = write(
        out,
        at,
        4 * lacking / swing,
        4 * lacking / height,
        above_low,
        4 * (usual.median - low) / swing,
    )
    own_spread = (usual.high - usual.low) / (clock.spread + floor)
    at = write(
        out,
        at,
        4 * (now[_MEAN] - low) / swing,
        swing / (clock.spread + floor) / 4,
        own_spread,
        4 * (usual.ceiling - usual.floor) / swing,
    )
    days = past.blocks * min(past.block_length, _LONGEST_BLOCK) / A_DAY
    write(out, at, float(usual.days), 1.0 * calendar.knows_weekday, days, 1.0 * (usual.days > 0))
    squash_all(out)


@kernel
def _mean_of(calendar: Calendar, last: int, length: int) -> float:
    """NaN unless over half of the slots are known."""
    total, count = 0.0, 0
    for slot in range(last - length + 1, last + 1):
        mean = mean_at(calendar, slot)
        if not math.isnan(mean):
            total, count = total + mean, count + 1
    return total / count if 2 * count > length else math.nan


@kernel
def _kept_mean(clock: Clock, row: int, last: int, length: int) -> float:
    total, count = 0.0, 0
    for slot in range(last - length + 1, last + 1):
        value = clock.slots[row, slot % A_DAY]
        if not math.isnan(value):
            total, count = total + value, count + 1
    return total / count if count else math.nan
