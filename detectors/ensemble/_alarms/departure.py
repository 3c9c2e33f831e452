"""Follows a departure from what is usual at this time, bucket by bucket."""

import math

from detectors._base import Singles
from detectors._jit import kernel
from detectors._records import Record
from detectors.ensemble._alarms.episode import TIME_OF_DAY, Episode, begin, close, deviation_of
from detectors.ensemble._baseline.calendar import LEEWAY, Calendar, usual_at
from detectors.ensemble._channels.departures import (
    ABSENCE,
    COUNT,
    DRIFT,
    HOLD,
    LENGTHS,
    STOP,
    Departures,
    discount,
    sigmas_at,
    strongest_window,
)
from detectors.ensemble._channels.table import STAN
from detectors.ensemble._fusion.votes import ALARM_SCORE
from detectors.ensemble._options import Options
from detectors.ensemble._readings.buckets import AN_HOUR, BUCKET, DAY, Buckets, from_unit, mean_at
from detectors.ensemble._readings.history import History, locate, position_at
from detectors.ensemble._readings.place import Place, copy_place

# A gross departure is not taken for the new normal before this, though the windows may take it so.
_ACCEPTED_AFTER = 4 * DAY


class Departure(Record):
    score: float  # of the latest bucket
    window: int  # the one that raised it
    side: int
    first: int  # bucket
    largest: float  # of its buckets' departures, in sigmas


@kernel
def follow_departure(
    episode: Episode,
    departure: Departure,
    departures: Departures,
    calendar: Calendar,
    buckets: Buckets,
    history: History,
    stored: Singles,
    options: Options,
    now: Place,
) -> None:
    """Take in the bucket that has just been scored."""
    bucket = buckets.filling - 1
    window, ratio = strongest_window(departures, options.direction)
    departure.score = ALARM_SCORE * abs(ratio)
    is_high = departure.score > options.sigmas
    if episode.is_open and is_high and ratio * departure.side < 0 and episode.calm:
        close(episode)
    if not episode.is_open:
        if not is_high:
            return
        departure.window, departure.side = window, 1 if ratio > 0 else -1
        _open(episode, departure, departures, calendar, buckets, history, stored)
    episode.is_unusual = _goes_on(episode, departure, departures, bucket, options.sigmas)
    if episode.is_unusual:
        _compare(episode, departure, departures, calendar, buckets, bucket)
        copy_place(now, episode.end)
        episode.last, episode.calm = history.count - 1, 0
        episode.duration += BUCKET
    else:
        episode.calm += 1
    episode.score = max(episode.score, departure.score)
    episode.has_stopped |= departures.ratios[STOP] < -1
    episode.length = episode.end.index - episode.start.index + 1
    is_large = deviation_of(episode) >= options.min_deviation and episode.value != episode.expected
    episode.is_due = episode.is_due or (is_high and is_large and not episode.is_covered)
    lasted = min(episode.duration // BUCKET // 8, 3 * AN_HOUR)
    if episode.calm > max(LENGTHS[departure.window] // 4, lasted, 1):
        is_due = episode.is_due
        close(episode)
        discount(departures, departure.first, bucket)
        # Several buckets may close at one point, and what they held must still be told.
        episode.is_due = is_due and not episode.is_raised


@kernel
def _goes_on(
    episode: Episode, departure: Departure, departures: Departures, bucket: int, sigmas: float
) -> bool:
    """Whether the latest bucket is still off, and that has not become the new normal."""
    side, strongest = departure.side, 0.0
    for window in range(COUNT):
        strongest = max(strongest, side * departures.ratios[window])
    threshold = departures.thresholds[departure.window, int(side > 0)]
    least = max(min(threshold / 2, departure.largest / 2), departure.largest / 8)
    is_off = side * sigmas_at(departures, True, bucket) > least
    is_young = episode.duration < _ACCEPTED_AFTER and departure.largest > 2 * threshold
    return is_off and (is_young or ALARM_SCORE * strongest > HOLD * sigmas)


@kernel
def _open(
    episode: Episode,
    departure: Departure,
    departures: Departures,
    calendar: Calendar,
    buckets: Buckets,
    history: History,
    stored: Singles,
) -> None:
    latest, window = buckets.filling - 1, departure.window
    first = latest - LENGTHS[window] + 1
    least = 0.0 if window >= STOP else abs(departures.sizes[window]) / 2
    while (
        first < latest
        and not departure.side * sigmas_at(departures, window == DRIFT, first) > least
    ):
        first += 1
    position = position_at(history, stored, first * BUCKET, episode.start)
    locate(history, stored, position, episode.start, True)
    usual = from_unit(buckets, usual_at(calendar, latest))
    begin(episode, episode.start, position, usual, usual)
    locate(history, stored, history.count - 1, episode.end, True)
    episode.last, episode.duration = history.count - 1, (latest - first) * BUCKET
    episode.statistic, episode.noise = TIME_OF_DAY, departures.sigma * buckets.unit
    episode.reference.lag, episode.reference.offset = 0, usual
    episode.votes[STAN], departure.largest, departure.first = 1.0, 0.0, first
    if window == ABSENCE:
        episode.value, episode.expected = departures.peak - departures.lacking, departures.peak
        episode.peak_time = (latest - LEEWAY - 1) * BUCKET
    for bucket in range(first, latest + 1):
        _compare(episode, departure, departures, calendar, buckets, bucket)


@kernel
def _compare(
    episode: Episode,
    departure: Departure,
    departures: Departures,
    calendar: Calendar,
    buckets: Buckets,
    bucket: int,
) -> None:
    """Keep the bucket that lies farthest from the usual."""
    value = from_unit(buckets, mean_at(buckets, bucket))
    usual = from_unit(buckets, usual_at(calendar, bucket))
    if departure.side * (value - usual) > deviation_of(episode):
        episode.value, episode.expected, episode.peak_time = value, usual, bucket * BUCKET
    sigmas = departure.side * sigmas_at(departures, True, bucket)
    if not math.isnan(sigmas):
        departure.largest = max(departure.largest, sigmas)
