"""Whether an alarm, as far as it has gone, is a repeat of an earlier one.

Alarms are compared by their departure from the expected value, so the same bump is recognised
on any level, and at any phase of a cycle that is shorter than a day.
"""

import math
from typing import NamedTuple

import numpy as np

from detectors._base import Floats
from service.alarms.models import Alarm, Frozen
from service.formats.dates import DAY, SECOND
from service.formats.timestamps import are_dates, parse_timestamp

# A repeat may be this many times larger, smaller, slower or faster.
_LEEWAY = 1.5
# The size of a random burst is known less well.
_BURST_LEEWAY = 2.0
# Two raisings of one fault may place its start this many points apart.
_SLACK = 4
_HOUR = 3600 * SECOND
# How far apart on the clock two alarms may start. It allows for summer time.
_SAME_TIME_OF_DAY = 5 * _HOUR // 2
_NOISES = 4
_FEWEST_TO_TELL_A_BURST = 12
_RANDOM, _SMOOTH = 0.35, 0.6
# Departures are cut to this, so that their squares stay finite.
_LARGEST = 1e150


class Course(Frozen):
    """How an alarm went.

    departures: value less expected value, as means of `step` points, the first of them
        `first` points after the alarm's start.
    peak: the largest single departure; for a stuck series, its value.
    """

    first: int
    step: int
    departures: tuple[float | None, ...]
    length: int
    peak: float
    noise: float
    is_over: bool

    @property
    def doubt(self) -> float:
        """How far noise may move its size. A mild alarm must not come to match every other."""
        return min(_NOISES * self.noise, abs(self.peak) / 8)

    @classmethod
    def of(cls, alarm: Alarm) -> "Course":
        wave = alarm.waveform
        pairs = zip(wave.values, wave.expected, strict=True) if wave and wave.expected else ()
        usual = 0.0 if alarm.kind == "stuck" else alarm.expected
        return cls(
            first=wave.start_index - alarm.start_index if wave else 0,
            step=wave.step if wave else 1,
            departures=tuple(departure(*pair) for pair in pairs),
            length=alarm.end_index - alarm.start_index + 1,
            peak=departure(alarm.value, usual) or 0.0,
            noise=alarm.noise or 0.0,
            is_over=alarm.state == "resolved",
        )


class _Trace(NamedTuple):
    """A course at a chosen coarseness. `offsets` count points from the alarm's start."""

    course: Course
    offsets: Floats
    departures: Floats

    @classmethod
    def of(cls, course: Course, step: int) -> "_Trace":
        merged = max(1, round(step / course.step))
        whole = len(course.departures) // merged * merged
        means = np.array(course.departures[:whole], np.float64).reshape(-1, merged).mean(axis=1)
        offsets = course.first + (np.arange(means.size) + 0.5) * merged * course.step - 0.5
        kept = np.isfinite(means) & (offsets >= -_SLACK - step)
        return cls(course, offsets[kept], means[kept])

    @property
    def during(self) -> Floats:
        return self.departures[(self.offsets >= 0) & (self.offsets < self.course.length)]

    @property
    def smoothness(self) -> float:
        """Near 0 for a random burst and near 1 for a smooth course; NaN if too short to tell.

        A spike with a tail of noise, where one point holds most of the energy, is also NaN.
        """
        during = self.during
        energy = during @ during
        if during.size < _FEWEST_TO_TELL_A_BURST or energy <= 2 * np.square(during).max():
            return math.nan
        return float(during[1:] @ during[:-1] / energy)


def is_at_the_same_time_of_day(alarm: Alarm, earlier_start: str) -> bool:
    """Times that only number the points have none."""
    starts = np.array([parse_timestamp(alarm.start), parse_timestamp(earlier_start)])
    apart = (int(starts[0]) - int(starts[1])) % DAY
    return not are_dates(starts) or min(apart, DAY - apart) <= _SAME_TIME_OF_DAY


def is_repeat(alarm: Alarm, earlier: Course) -> bool:
    """Only what has happened so far counts, so an alarm may be a repeat at first and not later."""
    course = Course.of(alarm)
    lasted = parse_timestamp(alarm.end) - parse_timestamp(alarm.start)
    slack = min(2 * _SLACK, _HOUR * course.length / max(lasted, 1))
    if course.length > 2 * earlier.length + slack:
        return False
    if alarm.kind == "stuck":
        return abs(course.peak - earlier.peak) <= _NOISES * earlier.noise
    if alarm.kind == "out_of_range":
        is_on_the_same_side = (course.peak > 0) == (earlier.peak > 0)
        return is_on_the_same_side and not has_outgrown(course, earlier)
    if course.is_over and earlier.is_over and earlier.length > 2 * course.length + slack:
        return False
    step = max(course.step, earlier.step)
    now, then = _Trace.of(course, step), _Trace.of(earlier, step)
    if then.smoothness < _RANDOM:
        return _is_such_a_burst(now, then)
    if course.is_over and now.smoothness < _RANDOM and then.smoothness > _SMOOTH:
        return False
    return (
        not has_outgrown(course, earlier)
        and not _falls_short(course, then)
        and _reaches(then, course.peak)
        and _keeps_within(now, then, step)
        and _keeps_within(then, now, step)
        and _ends_alike(course, earlier)
    )


def has_outgrown(course: Course, earlier: Course, leeway: float = _LEEWAY) -> bool:
    return abs(course.peak) > leeway * abs(earlier.peak) + earlier.doubt


def _falls_short(course: Course, then: _Trace) -> bool:
    """Whether the earlier alarm had gone much further by this stage."""
    earlier = then.course
    so_far = then.departures[then.offsets < course.length / _LEEWAY]
    reached = abs(earlier.peak) if course.is_over else np.abs(so_far).max(initial=0)
    return bool(reached > _LEEWAY * abs(course.peak) + earlier.doubt)


def _is_such_a_burst(now: _Trace, then: _Trace) -> bool:
    """No two random bursts have one shape, so only their strength and length are compared."""
    course, earlier = now.course, then.course
    is_far_shorter = course.is_over and course.length < earlier.length / 2
    if is_far_shorter or has_outgrown(course, earlier, _BURST_LEEWAY):
        return False
    if math.isnan(now.smoothness):
        return not course.is_over
    ratio = np.sqrt(np.square(now.during).mean() / np.square(then.during).mean())
    return bool(now.smoothness < _SMOOTH and 1 / _BURST_LEEWAY < ratio < _BURST_LEEWAY)


def _reaches(trace: _Trace, peak: float) -> bool:
    """Whether an alarm went about that far on that side."""
    course, side = trace.course, np.sign(peak)
    furthest = (side * trace.departures).max(initial=max(side * course.peak, 0))
    return bool(abs(peak) <= _LEEWAY * furthest + _NOISES * course.noise)


def _keeps_within(one: _Trace, other: _Trace, step: int) -> bool:
    """Whether each departure of `one` has its match in `other` at about the same stage."""
    if not other.offsets.size:
        return True
    slack = _SLACK + step
    earliest = np.minimum(one.offsets, one.offsets / _LEEWAY) - slack
    latest = np.maximum(one.offsets, one.offsets * _LEEWAY) + slack
    near = (other.offsets >= earliest[:, None]) & (other.offsets <= latest[:, None])
    candidates = np.where(near, other.departures, 0)
    noise = max(one.course.noise, other.course.noise)
    margin = _NOISES * noise / np.sqrt(step) + 0.15 * abs(other.course.peak)
    high = _LEEWAY * candidates.max(axis=1, initial=0) + margin
    low = _LEEWAY * candidates.min(axis=1, initial=0) - margin
    is_whole = other.course.is_over and other.offsets[-1] + slack >= other.course.length
    is_known = (latest <= other.offsets[-1]) | is_whole
    return not (is_known & ((one.departures > high) | (one.departures < low))).any()


def _ends_alike(course: Course, earlier: Course) -> bool:
    """Whether both came back to normal, or both settled at a new level."""
    if not (course.is_over and earlier.is_over and course.departures and earlier.departures):
        return True
    gap = departure(course.departures[-1], earlier.departures[-1]) or 0.0
    return abs(gap) <= abs(earlier.peak) / 2 + _NOISES * earlier.noise


def departure(value: float | None, expected: float | None) -> float | None:
    if value is None or expected is None:
        return None
    return min(max(value - expected, -_LARGEST), _LARGEST)
