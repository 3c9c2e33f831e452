"""Whether an incident, as far as it has gone, is a repeat of an earlier one.

Incidents are compared by their departure from the expected value, so the same bump is recognised
at any phase of a cycle and on any level.
"""

import numpy as np

from detectors._base import Floats
from service.alarms.models import Alarm, Frozen

# A repeat may be this many times larger, smaller, slower or faster.
LEEWAY = 1.5
# Two raisings of one fault may place its start this many points apart.
_SLACK = 4
_NOISES = 4


class Course(Frozen):
    """How an incident went.

    departures: value less expected value, as means of `step` points, the first of them
        `first` points after the incident's start.
    peak: the departure at the highest score; for a stuck series, its value.
    """

    first: int
    step: int
    departures: tuple[float | None, ...]
    length: int
    peak: float
    noise: float
    is_over: bool

    @classmethod
    def of(cls, alarm: Alarm) -> "Course":
        wave = alarm.waveform
        pairs = zip(wave.values, wave.expected, strict=True) if wave and wave.expected else ()
        usual = 0.0 if alarm.kind == "stuck" else alarm.expected
        return cls(
            first=wave.start_index - alarm.start_index if wave else 0,
            step=wave.step if wave else 1,
            departures=tuple(_less(*pair) for pair in pairs) if alarm.kind == "anomaly" else (),
            length=alarm.end_index - alarm.start_index + 1,
            peak=_less(alarm.value, usual) or 0.0,
            noise=alarm.noise or 0.0,
            is_over=alarm.state == "resolved",
        )

    @property
    def size(self) -> float:
        """The largest departure either way."""
        _, departures = self.points(self.step)
        return float(np.abs(departures).max(initial=abs(self.peak)))

    def points(self, step: int) -> tuple[Floats, Floats]:
        """(offsets from the start, departures), averaged to about `step` points each."""
        merged = max(1, round(step / self.step))
        whole = len(self.departures) // merged * merged
        departures = np.array(self.departures[:whole], np.float64).reshape(-1, merged)
        means = (departures / merged).sum(axis=1)
        offsets = self.first + (np.arange(means.size) + 0.5) * merged * self.step - 0.5
        kept = np.isfinite(means) & (offsets >= -_SLACK - step)
        return offsets[kept], means[kept]


def is_repeat(alarm: Alarm, earlier: Course) -> bool:
    """Only what has happened so far counts, so an alarm may be a repeat at first and not later."""
    course = Course.of(alarm)
    if course.length > 2 * earlier.length + 2 * _SLACK:
        return False
    if alarm.kind == "stuck":
        return abs(course.peak - earlier.peak) <= _NOISES * earlier.noise
    if alarm.kind == "out_of_range":
        return course.peak * earlier.peak > 0 and not has_outgrown(course, earlier)
    step = max(course.step, earlier.step)
    return (
        not has_outgrown(course, earlier)
        and _reaches(earlier, course.peak)
        and _keeps_within(course, earlier, step)
        and _keeps_within(earlier, course, step)
    )


def has_outgrown(course: Course, earlier: Course) -> bool:
    return course.size > LEEWAY * earlier.size + _NOISES * earlier.noise


def _reaches(course: Course, departure: float) -> bool:
    """Whether a course went about that far on that side."""
    _, departures = course.points(course.step)
    if course.step > 1 and np.abs(departures).max(initial=0) < abs(course.peak) / 2:
        # Averaging has flattened a swing, which may have gone either way.
        return True
    side = np.sign(departure)
    furthest = (side * departures).max(initial=max(side * course.peak, 0))
    return bool(abs(departure) <= LEEWAY * furthest + _NOISES * course.noise)


def _keeps_within(one: Course, other: Course, step: int) -> bool:
    """Whether each departure of `one` has its match in `other` at about the same stage."""
    offsets, departures = one.points(step)
    other_offsets, others = other.points(step)
    if not others.size:
        return True
    slack = _SLACK + step
    earliest = np.minimum(offsets, offsets / LEEWAY) - slack
    latest = np.maximum(offsets, offsets * LEEWAY) + slack
    near = (other_offsets >= earliest[:, None]) & (other_offsets <= latest[:, None])
    margin = _NOISES * max(one.noise, other.noise) / np.sqrt(step) + 0.15 * other.size
    high = LEEWAY * np.where(near, others, 0).max(axis=1, initial=0) + margin
    low = LEEWAY * np.where(near, others, 0).min(axis=1, initial=0) - margin
    is_known = (latest <= other_offsets[-1]) | other.is_over
    return not (is_known & ((departures > high) | (departures < low))).any()


def _less(value: float | None, expected: float | None) -> float | None:
    if value is None or expected is None:
        return None
    return min(max(value - expected, -1e300), 1e300)
