"""The life of an anomaly's alarm: raised by the score, and ended only when the fault is."""

import math

from detectors._base import Floats
from detectors._jit import kernel
from detectors._life_cycle import is_critical, is_still_off
from detectors._records import Record, array
from detectors.ensemble._alarms.episode import (
    NEW_NORMAL,
    NO_CHANGE,
    RAISED,
    RECOVERED,
    REPLACED,
    RESOLVED,
    UPDATED,
    Episode,
    begin,
    deviation_of,
    has_grown,
    span_of,
)
from detectors.ensemble._evidence.excursions import Excursions
from detectors.ensemble._expectation.expected import BAND, CALENDAR, Expectation
from detectors.ensemble._options import Options
from detectors.ensemble._readings.place import Place, copy_place
from detectors.ensemble._readings.reading import DAY, HOUR, Reading

# A score above this share of `sigmas` keeps an alarm open.
HOLD = 0.6
# It ends after this many normal points, or this long if that is at least three.
_CALM_POINTS, _CALM_TIME, _FEWEST_CALM = 48, 2 * HOUR, 3
_MOST_PATIENCE = 16
# An excursion of this share of the size of one that was told is more of the same.
_ALIKE, _REMEMBERED, _FEW = 0.7, 35 * DAY, 6
# A level is the new normal after this many points, or this long where the calendar knows it.
_ACCEPTED_POINTS, _ACCEPTED_TIME = 420, 36 * HOUR
# A sudden departure this many times that of the alarm is another fault.
_ANOTHER = 4.0
_FARTHEST = 14.0
# This many points on the other side are news.
_TURNED = 8


class Point(Record):
    """What an alarm needs to know of the latest point, beside its reading and expectation."""

    score: float
    noise: float  # no less than the finest step of the values
    low: float  # the range of a usual stretch of values
    high: float
    is_told_otherwise: bool  # as stuck, or out of range
    residual: float  # the mean of the last 64 values or so, less their baseline


class Anomaly(Record):
    is_quiet: bool  # it is routine
    is_novel: bool  # few earlier excursions were as large
    routine_count: int
    routine_cycle: int
    last_unusual: Place
    last_objection: int  # the position at which the score was last high
    patience: int  # how many times the usual calm it takes to end it
    source: int  # the baseline as it was before the fault
    offset: float
    error: float
    gap: float  # the mean distance from that baseline, of late
    unrest: float  # and from the forecast
    is_stop: bool
    turned: int  # its points that were far out on the other side
    has_returned: bool  # a value was nearer the expected than the fault's, since it was unusual
    low: float  # the range of usual values as it began
    high: float
    origin: float  # what was expected as it began
    level: float  # the mean of the latest values
    farthest: float  # that those two have been apart
    grown: int  # the index at which it last got farther
    told: Floats = array(2)  # the size of what was told below and above, and its latest time
    told_at: Floats = array(2)


@kernel
def is_repeat(anomaly: Anomaly, excursions: Excursions, reading: Reading, now: Place) -> bool:
    """Whether the values are doing again what was once told."""
    size = excursions.event.size
    told = anomaly.told[int(size > 0)]
    is_known = now.time - anomaly.told_at[int(size > 0)] < _REMEMBERED and excursions.alike > 0
    return excursions.last == reading.position and is_known and abs(size) >= _ALIKE * told > 0


@kernel
def follow_score(
    alarm: Episode,
    anomaly: Anomaly,
    point: Point,
    reading: Reading,
    now: Place,
    expectation: Expectation,
    excursions: Excursions,
    options: Options,
) -> int:
    """Call this while it is open, and for a score above `sigmas` or a repeat. Returns its change.

    A fault that is not to be told is followed too, so that its echoes and its end raise nothing.
    """
    departure, turned = reading.value - expectation.value, anomaly.turned
    matters = _matters(point, departure, reading, expectation, options)
    is_news = matters and point.score > options.sigmas and abs(departure) > deviation_of(alarm) / 2
    if not alarm.is_open or (is_news and not alarm.is_raised):
        _open(alarm, anomaly, point, reading, now, expectation, excursions, options)
        change = RAISED if matters else NO_CHANGE
    else:
        change = _follow(alarm, anomaly, point, reading, now, expectation, excursions, options)
        change = change if alarm.is_raised else NO_CHANGE
    was = alarm.is_critical, anomaly.is_quiet
    if alarm.is_open:
        _assess(alarm, anomaly, point, reading, excursions, options)
    is_told = change == NO_CHANGE and alarm.is_open and alarm.is_raised
    has_changed = was != (alarm.is_critical, anomaly.is_quiet) or turned < _TURNED <= anomaly.turned
    return UPDATED if is_told and (has_grown(alarm) or has_changed) else change


@kernel
def _matters(
    point: Point, departure: float, reading: Reading, expectation: Expectation, options: Options
) -> bool:
    side, error = options.direction, expectation.sources[expectation.chosen].error
    residual = side * (reading.value - expectation.baseline)
    is_on_side = (
        side * departure > 2 * point.noise or min(residual, side * point.residual) > 2 * error
    )
    is_large = abs(departure) >= options.min_deviation
    return (is_on_side or not side) and is_large and not point.is_told_otherwise


@kernel
def _open(
    alarm: Episode,
    anomaly: Anomaly,
    point: Point,
    reading: Reading,
    now: Place,
    expectation: Expectation,
    excursions: Excursions,
    options: Options,
) -> None:
    side, source = options.direction, expectation.sources[expectation.chosen]
    ended, was_told = alarm.end.index, alarm.is_raised and not anomaly.is_quiet
    calm = now.index - anomaly.last_unusual.index
    is_soon = was_told and reading.is_dated and calm < 4 * anomaly.patience * _calm_points(reading)
    # A fault that keeps coming back must stay away for longer, or it would flap.
    anomaly.patience = min(4 * anomaly.patience, _MOST_PATIENCE) if is_soon else 1
    begin(alarm, now, reading.position, reading.value, expectation.value)
    event = excursions.event
    is_fresh = reading.position - excursions.last < max(alarm.length, 4)
    if is_fresh and event.size * side >= 0 and (event.start.index > ended or not was_told):
        begin(alarm, event.start, excursions.first, excursions.value, excursions.expected)
        alarm.peak_time = excursions.peak.time
    alarm.noise, anomaly.is_quiet = point.noise, options.quiets_routine
    anomaly.is_novel = is_fresh and excursions.alike < _FEW
    anomaly.turned, anomaly.unrest = 0, point.noise
    anomaly.low, anomaly.high = point.low, point.high
    anomaly.origin = anomaly.level = expectation.baseline
    anomaly.source, anomaly.offset, anomaly.error = expectation.chosen, source.offset, source.error
    anomaly.gap, anomaly.farthest, anomaly.last_objection = 0.0, 0.0, reading.position
    _note_unusual(alarm, anomaly, reading, now, True)


@kernel
def _follow(
    alarm: Episode,
    anomaly: Anomaly,
    point: Point,
    reading: Reading,
    now: Place,
    expectation: Expectation,
    excursions: Excursions,
    options: Options,
) -> int:
    """Bring an open alarm up to date, and say whether that resolves it."""
    value, departure = reading.value, reading.value - expectation.value
    source = expectation.sources[anomaly.source]
    gap = departure if math.isnan(source.usual) else value - source.usual - anomaly.offset
    share = 2 / _calm_points(reading)
    anomaly.gap += (min(abs(gap), _reach(alarm, anomaly)) - anomaly.gap) * share
    # The way back from a fault is no other.
    is_new = point.score > options.sigmas and abs(gap) > abs(departure) / 2
    if is_new and _is_another(alarm, anomaly, reading, now, expectation):
        is_replaced = _is_still_off(alarm, anomaly) and not anomaly.is_quiet
        return _end(alarm, anomaly, now, REPLACED if is_replaced else RECOVERED)
    anomaly.unrest += (abs(value - expectation.forecast) - anomaly.unrest) * share
    is_off = abs(departure) > max(BAND * alarm.noise, deviation_of(alarm) / 4)
    # After a plain fault, windows that still hold it say nothing against values that are back.
    is_back = abs(gap) < BAND * anomaly.error < deviation_of(alarm) / 2
    objects = point.score > (1.0 if is_back else HOLD) * options.sigmas
    is_unbroken = excursions.last == reading.position and excursions.first <= alarm.last + 3
    is_off = is_off and (objects or (is_unbroken and departure * _side(alarm) > 0))
    if objects:
        anomaly.last_objection = reading.position
    if is_off or objects:
        is_on_side = departure * options.direction >= 0 or not alarm.is_raised
        if abs(departure) > deviation_of(alarm) and is_on_side:
            alarm.value, alarm.expected, alarm.peak_time = value, expectation.value, now.time
        is_subtle = deviation_of(alarm) < 2 * BAND * alarm.noise or abs(gap) > BAND * anomaly.error
        _note_unusual(
            alarm, anomaly, reading, now, is_off or (is_subtle and point.score > options.sigmas)
        )
    side = _side(alarm)
    anomaly.turned += is_off and departure * (alarm.value - alarm.expected) < 0
    if (
        side * gap > max(deviation_of(alarm) / 2, BAND * anomaly.error)
        and alarm.last > reading.position - 4
    ):
        # What is expected has begun to follow it, but it is still there.
        copy_place(now, alarm.end)
        alarm.last, anomaly.has_returned = reading.position, False
    anomaly.has_returned |= side * (value - (alarm.value + alarm.expected) / 2) < 0
    anomaly.level += (value - anomaly.level) * share
    if abs(anomaly.level - anomaly.origin) > 1.1 * anomaly.farthest + alarm.noise:
        anomaly.farthest, anomaly.grown = abs(anomaly.level - anomaly.origin), now.index
    if now.index - anomaly.last_unusual.index < anomaly.patience * _calm_points(reading):
        return NO_CHANGE
    return _end_if_over(alarm, anomaly, reading, now, expectation)


@kernel
def _end_if_over(
    alarm: Episode, anomaly: Anomaly, reading: Reading, now: Place, expectation: Expectation
) -> int:
    """The score is calm. A stop or a growing departure goes on, and a new level must last."""
    age = now.index - alarm.start.index
    is_growing = now.index - anomaly.grown < age / 3
    is_old = age > _ACCEPTED_POINTS
    if not math.isnan(expectation.sources[CALENDAR].usual):
        is_old = age * reading.step > _ACCEPTED_TIME
    is_off = _is_still_off(alarm, anomaly)
    goes_on = (is_growing and is_off) or (
        not anomaly.has_returned and (anomaly.is_stop or is_growing)
    )
    # The mean gap takes a while to forget a fault that has just passed.
    is_settled = is_old and now.index - anomaly.last_unusual.index >= 2 * _calm_points(reading)
    if alarm.is_raised and (goes_on or (is_off and not is_settled)):
        return NO_CHANGE
    # After a long fault the baseline itself may have moved to it.
    low, high = anomaly.low - alarm.noise, anomaly.high + alarm.noise
    is_far = not (low <= anomaly.level <= high or low <= reading.value <= high)
    if is_off or (is_old and (is_far or not anomaly.has_returned)):
        copy_place(now, alarm.end)
        return _end(alarm, anomaly, now, NEW_NORMAL)
    return _end(alarm, anomaly, now, RECOVERED)


@kernel
def _calm_points(reading: Reading) -> int:
    return min(max(_CALM_TIME // max(reading.step, 1), _FEWEST_CALM), _CALM_POINTS)


@kernel
def _side(alarm: Episode) -> float:
    return 1.0 if alarm.value > alarm.expected else -1.0


@kernel
def _reach(alarm: Episode, anomaly: Anomaly) -> float:
    """Its deviation, but not so large that one spike makes a lasting rise look like nothing."""
    return min(
        max(deviation_of(alarm), BAND * anomaly.error), _FARTHEST * max(anomaly.error, alarm.noise)
    )


@kernel
def _is_still_off(alarm: Episode, anomaly: Anomaly) -> bool:
    return is_still_off(anomaly.gap, _reach(alarm, anomaly), max(anomaly.error, alarm.noise))


@kernel
def _note_unusual(
    alarm: Episode, anomaly: Anomaly, reading: Reading, now: Place, is_part: bool
) -> None:
    copy_place(now, anomaly.last_unusual)
    if is_part:
        copy_place(now, alarm.end)
        alarm.last, anomaly.has_returned = reading.position, False


@kernel
def _assess(
    alarm: Episode,
    anomaly: Anomaly,
    point: Point,
    reading: Reading,
    excursions: Excursions,
    options: Options,
) -> None:
    """Whether it is told, a stop, and critical. Told and critical are never taken back."""
    alarm.score = max(alarm.score, point.score)
    duration = (span_of(alarm) - 1) * reading.step * reading.is_dated
    if anomaly.is_quiet:
        if excursions.last == reading.position and excursions.alike:
            anomaly.routine_count, anomaly.routine_cycle = excursions.alike, excursions.cycle
        anomaly.is_quiet = point.score <= options.sigmas
    width, deviation = anomaly.high - anomaly.low, deviation_of(alarm)
    floor = 0.0 if abs(alarm.value) < abs(alarm.expected) / 10 else anomaly.low
    is_low = abs(alarm.value - floor) < deviation / 8 and alarm.value < alarm.expected
    is_clear = deviation > max(width / 3, BAND * alarm.noise)
    anomaly.is_stop = is_low and is_clear and not anomaly.is_quiet
    if not anomaly.is_quiet:
        size = max(abs(anomaly.low), abs(anomaly.high), abs(alarm.expected))
        sureness = alarm.score / options.sigmas
        alarm.is_critical |= is_critical(sureness, deviation, width, size, duration, span_of(alarm))


@kernel
def _is_another(
    alarm: Episode, anomaly: Anomaly, reading: Reading, now: Place, expectation: Expectation
) -> bool:
    """A firing alarm must not hide a second fault."""
    jump = min(abs(reading.value - expectation.forecast), abs(reading.value - expectation.value))
    calm, departure = _calm_points(reading), (reading.value - expectation.value) * _side(alarm)
    if anomaly.is_quiet and departure < -BAND * alarm.noise:
        return True
    is_settled = now.index - alarm.raised.index > calm // 2
    if is_settled and jump > _ANOTHER * max(deviation_of(alarm), BAND * alarm.noise):
        return alarm.is_critical or now.index - anomaly.last_unusual.index > calm // 2
    if _is_still_off(alarm, anomaly) and jump < _FARTHEST * anomaly.unrest:
        return False
    has_paused = reading.position - anomaly.last_objection > anomaly.patience * calm
    is_opposite = departure < -deviation_of(alarm) / 2
    is_plain = jump > max(deviation_of(alarm) / 4, 2 * BAND * alarm.noise)
    is_fresh = now.index - anomaly.last_unusual.index > anomaly.patience * calm // 2
    return (has_paused and is_opposite) or (is_fresh and is_plain)


@kernel
def _end(alarm: Episode, anomaly: Anomaly, now: Place, resolution: int) -> int:
    alarm.is_open, alarm.resolution = False, resolution
    side, deviation = int(_side(alarm) > 0), deviation_of(alarm)
    if resolution == RECOVERED and anomaly.is_quiet:
        anomaly.told_at[side] = now.time
    elif (
        resolution == RECOVERED
        and alarm.is_raised
        and anomaly.is_novel
        and deviation > 2 * BAND * alarm.noise
    ):
        anomaly.told[side], anomaly.told_at[side] = deviation, now.time
    return RESOLVED
