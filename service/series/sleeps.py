"""How long a silence may last, given when the series was silent in earlier days and weeks.

The work is done on a grid of minutes that ends at the series' newest point.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from detectors._base import Flags, Integers
from service.store.summary import MINUTE, HourlySummary

SHORTEST_SLEEP = 10 * MINUTE

_DAY = 24 * 60
_WEEK = 7 * _DAY
_WEEKS = 5
# A longer gap is an outage or a holiday, and says nothing of what is usual.
_LONGEST_SLEEP = 5 * _DAY
# Minutes by which a sleep may always begin sooner or end later, and at most if it has done before.
_LEEWAY, _MOST_LEEWAY = 10, 75
_DAILY_SHARE = 0.8
_FEWEST_PAUSES, _RECENT_PAUSES = 3, 8
_PAUSED_SHARE = 1 / 8
# The first of January 1970 was a Thursday.
_FIRST_SATURDAY = 2 * _DAY


class _Gaps(NamedTuple):
    """Silent minutes, as places on the grid: from each of `starts` up to its end."""

    starts: Integers
    ends: Integers


def allowed_silence(summary: HourlySummary, newest: int, wait: int) -> int:
    """Nanoseconds from the time `newest`. `wait` is what is allowed while the series is awake."""
    return _allowed(_minutes_heard(summary), newest, wait)


def allowed_after_outages(outages: Sequence[tuple[int, int]], newest: int, wait: int) -> int:
    """The same, for a series that has had readings at all times but in these spans."""
    last = newest // MINUTE
    first = min(max(outages[0][0] // MINUTE, last - _WEEKS * _WEEK), last)
    is_heard = np.ones(last + 1 - first, np.bool_)
    for start, end in outages:
        is_heard[max(start // MINUTE + 1 - first, 0) : max(end // MINUTE - first, 0)] = False
    return _allowed(first + np.flatnonzero(is_heard), newest, wait)


def _allowed(minutes_heard: Integers, newest: int, wait: int) -> int:
    origin = newest // MINUTE + 1 - _WEEKS * _WEEK
    heard = minutes_heard - origin
    heard = heard[heard < _WEEKS * _WEEK]
    is_gap = (np.diff(heard) - 1 > max(wait // MINUTE, 1)) & (heard[1:] > 0)
    if not is_gap.any():
        return wait
    gaps = _Gaps((heard[:-1][is_gap] + 1).clip(0), heard[1:][is_gap])
    awake = ~_usual_sleep(gaps, max(int(heard[0]), 0), origin)
    if int(awake.sum()) * MINUTE < 7 * wait:
        awake[:] = True
    wait = max(wait, 3 * _habitual_pause(gaps, np.tile(awake, _WEEKS), wait) * MINUTE)
    # Only minutes in which it is usually awake count towards the wait.
    minutes = np.flatnonzero(awake)
    weeks, needed = divmod(wait // MINUTE, minutes.size)
    return wait + (int(minutes[needed]) - needed + weeks * (_WEEK - minutes.size)) * MINUTE


def _minutes_heard(summary: HourlySummary) -> Integers:
    masks = np.ascontiguousarray(summary.buckets["minutes"]).view(np.uint8)
    places = np.flatnonzero(np.unpackbits(masks, bitorder="little"))
    hours: Integers = summary.buckets["hour"].astype(np.int64)
    return np.asarray(hours[places >> 6] * 60 + (places & 63))


def _usual_sleep(gaps: _Gaps, first: int, origin: int) -> Flags:
    """For each minute of the coming week."""
    known, asleep, weekend = np.zeros((3, _WEEKS * _WEEK), np.bool_)
    known[first:] = True
    for start, end in zip(gaps.starts.tolist(), gaps.ends.tolist(), strict=True):
        if end - start > _LONGEST_SLEEP:
            known[start:end] = False
        else:
            asleep[start:end] = True
            weekend[start:end] = _is_weekend(origin + start, origin + end)
    weeks, slept = (flags.reshape(_WEEKS, _WEEK).sum(axis=0) for flags in (known, asleep))
    # One precedent is enough for a weekend, and for nothing else.
    weekly = (2 * slept > weeks) & ((slept > 1) | weekend.reshape(_WEEKS, _WEEK).any(axis=0))
    nights = _separate_sleeps(asleep[-_WEEK:])
    days, days_slept = (flags[-_WEEK:].reshape(7, _DAY).sum(axis=0) for flags in (known, asleep))
    daily = np.tile((nights > 1) & (days_slept >= _DAILY_SHARE * days), 7)
    usual = weekly | (daily & ((slept > 0) | (weeks < 2)))
    near_waking = asleep & _widened(known & ~asleep, 2 * _MOST_LEEWAY)
    has_varied = np.tile(near_waking[-2 * _WEEK :].reshape(-1, _DAY).any(axis=0), 7)
    return _widened(usual | (has_varied & _widened(usual, _MOST_LEEWAY)), _LEEWAY)


def _separate_sleeps(asleep: Flags) -> Integers:
    """For each minute of the day, how many different sleeps of this week covered it."""
    numbers = ((np.cumsum(~asleep) + 1) * asleep).reshape(7, _DAY)
    before = np.maximum.accumulate(numbers, axis=0)
    counts: Integers = (np.diff(before, axis=0, prepend=0) > 0).sum(axis=0)
    return counts


def _is_weekend(start: int, end: int) -> bool:
    """Whether these minutes since 1970 are a day or more, and reach a Saturday or a Sunday."""
    into_week = (start - _FIRST_SATURDAY) % _WEEK
    return end - start >= _DAY and (into_week < 2 * _DAY or into_week + end - start > _WEEK)


def _widened(flags: Flags, minutes: int) -> Flags:
    """True within so many minutes of a true one, round the clock."""
    totals = np.pad(flags, (minutes + 1, minutes), "wrap").cumsum()
    return np.asarray(totals[2 * minutes + 1 :] > totals[: flags.size])


def _habitual_pause(gaps: _Gaps, awake: Flags, wait: int) -> int:
    """In minutes, for a series that often pauses at no fixed time; else 0."""
    elapsed = np.concatenate(([0], awake.cumsum()))
    lengths = elapsed[gaps.ends] - elapsed[gaps.starts]
    is_pause = lengths > wait // MINUTE
    lengths, starts = lengths[is_pause], gaps.starts[is_pause]
    if lengths.size < _FEWEST_PAUSES:
        return 0
    # By the middle one, so that a single long outage makes no habit.
    paused = _FEWEST_PAUSES * np.median(lengths[-_FEWEST_PAUSES:])
    if paused < _PAUSED_SHARE * (elapsed[-1] - elapsed[starts[-_FEWEST_PAUSES]]):
        return 0
    return int(np.sort(lengths[-_RECENT_PAUSES:])[-2])
