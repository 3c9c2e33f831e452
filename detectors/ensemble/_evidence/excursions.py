"""Follows the values while they are far from what was expected, and recalls like occasions."""

import math

from detectors._base import Singles
from detectors._jit import kernel
from detectors._records import Record, Records, array
from detectors.ensemble._evidence.past import log_ratio, write
from detectors.ensemble._readings.place import Place, copy_place
from detectors.ensemble._readings.reading import DAY, HOUR, MINUTE, Reading

FEATURES = 18
# The first says how fresh the excursion is, and this one counts those like it.
ALIKE = 9
# In the order of `Cycle`: each one's length, and how early or late is still on time.
_CYCLES = (HOUR, DAY, 7 * DAY, 2_629_746 * 10**9)
_ON_TIME = (4 * MINUTE, 70 * MINUTE, 2 * HOUR, 40 * HOUR)
_KEPT = 24
# In mean errors.
_FAR, _NEAR = 6.0, 3.0
# Points near the expected value that end an excursion.
_BACK = 3
# An event of the same side is alike from this share of the size.
_SIMILAR = 0.6
_MOSTLY = 0.6


class Event(Record):
    start: Place
    size: float  # the largest departure, with its sign
    points: int


class Excursions(Record):
    """The fields describe the latest excursion, also after it has ended."""

    is_open: bool
    event: Event
    first: int  # the positions of its first and last point
    last: int
    peak: Place
    value: float  # at its peak
    expected: float
    alike: int  # earlier events like it
    usual_points: int  # their mean length
    cycle: int  # which of the cycles those keep to, as it does, from 1; or 0
    is_off_schedule: bool  # they keep to one and are not far larger, and it does not
    share: float  # of the points since the first of them, how many they took
    features: Singles = array(FEATURES)
    events: Records[Event] = array(_KEPT)


@kernel
def follow_excursion(
    excursions: Excursions, reading: Reading, now: Place, expected: float, noise: float
) -> None:
    event, departure = excursions.event, reading.value - expected
    since, ratio = reading.position - excursions.last, departure / event.size
    goes_on = excursions.is_open and ratio > 1 / 4 and abs(departure) > _NEAR * noise
    # What is small and soon after is only the series settling.
    is_new = not goes_on and abs(departure) > _FAR * noise and not (since < 16 and abs(ratio) < 0.5)
    if excursions.is_open and not goes_on and (is_new or since >= _BACK):
        _log(excursions, now)
    if is_new:
        excursions.is_open, excursions.first, event.size = True, reading.position, 0.0
        copy_place(now, event.start)
    if is_new or goes_on:
        excursions.last, event.points = reading.position, reading.position - excursions.first + 1
        if abs(departure) > abs(event.size):
            event.size, excursions.value, excursions.expected = departure, reading.value, expected
            copy_place(now, excursions.peak)
        _recall(excursions, reading, now, noise)
    since = reading.position - excursions.last
    excursions.features[0] = 8 * event.points / (since + event.points) if event.points else 0.0
    excursions.features[1] = 16 / (since + 1)


@kernel
def _log(excursions: Excursions, now: Place) -> None:
    """In place of the event that is smallest, counting its age against it."""
    weakest, least = 0, math.inf
    for at in range(_KEPT):
        event = excursions.events[at]
        strength = abs(event.size) / (1 + ((now.index - event.start.index) / 8192) ** 2)
        if strength < least:
            weakest, least = at, strength
    excursions.events[weakest], excursions.is_open = excursions.event, False


@kernel
def _recall(excursions: Excursions, reading: Reading, now: Place, noise: float) -> None:
    event, events, out = excursions.event, excursions.events, excursions.features
    alike = larger = longer = points = longest = 0
    first, latest, latest_time, sizes = now.index, -1 << 60, 0, 0.0
    for each in events:
        if each.size / event.size >= _SIMILAR:
            alike, points, longest = alike + 1, points + each.points, max(longest, each.points)
            larger, longer = (
                larger + (each.size / event.size >= 1),
                longer + (each.points >= event.points),
            )
            first, sizes = min(first, each.start.index), sizes + each.size / event.size
            if each.start.index > latest:
                latest, latest_time = each.start.index, each.start.time
    excursions.alike, excursions.cycle, excursions.is_off_schedule = alike, 0, False
    span, excursions.usual_points = now.index - first, points // max(alike, 1)
    excursions.share, scheduled = points / max(span, 1), 0.0
    out[2:] = 0
    for c in range(len(_CYCLES)):
        if (
            alike
            and reading.is_dated
            and 4 * reading.step <= _CYCLES[c]
            and _CYCLES[c] < 2 * span * reading.step
        ):
            on_time = _count_on_time(excursions, event.start.time, c)
            out[2 + c] = 4 * on_time * on_time / alike
            others = _count_on_time(excursions, latest_time, c)
            scheduled = max(scheduled, 4 * others * others / alike)
            # The longest cycle that they keep is their schedule.
            if on_time >= max(_MOSTLY * alike, 2):
                excursions.cycle, excursions.is_off_schedule = c + 1, False
            elif others >= max(_MOSTLY * alike, 3):
                excursions.cycle, excursions.is_off_schedule = 0, sizes < 4 * alike
    side = math.copysign(1.0, event.size)
    at = write(
        out,
        6,
        side,
        abs(event.size) / noise / _FAR,
        float(event.points),
        float(alike),
        float(larger),
        float(longer),
    )
    if alike:
        days, wait = span * reading.step / DAY, now.index - latest
        age, pace = 4 * span / reading.position, log_ratio(wait + 1, span / alike + 1)
        lasting = log_ratio(event.points, longest)
        write(out, at, scheduled, 4 * days, 4 * alike / (days + 0.1), age, pace, lasting)


@kernel
def _count_on_time(excursions: Excursions, time: int, c: int) -> int:
    """The like events that began a whole number of cycles from `time`."""
    count = 0
    for each in excursions.events:
        if each.size / excursions.event.size >= _SIMILAR:
            apart = abs(time - each.start.time) + _ON_TIME[c]
            count += apart >= _CYCLES[c] and apart % _CYCLES[c] <= 2 * _ON_TIME[c]
    return count
