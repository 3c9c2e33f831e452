"""Which points a series takes. Pure, so that a backtest decides as the live service does."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from detectors._base import Flags, Floats, Integers
from service.formats.batch import NO_TIME, Batch, Rejection
from service.formats.repeats import as_pairs, order_without_repeats, shares_stamp, untimed_last
from service.formats.timestamps import format_timestamp

# Points stamped on arrival are this many nanoseconds apart, which most date parsers can tell.
ARRIVAL_STEP = 1000
# Readings that share a stamp are stored a nanosecond apart, and so within this of it.
STAMP_REACH = 10**7

_ONE_POINT = np.arange(2)


class Past(NamedTuple):
    """The stored points, late ones included."""

    times: Integers
    values: Floats


NO_PAST = Past(np.empty(0, np.int64), np.empty(0))


class Admitted(NamedTuple):
    """`accepted` and `late` are places in the input, oldest first; `times` go with `accepted`."""

    accepted: Integers
    times: Integers
    late: Integers
    duplicates: int


@dataclass(slots=True)
class Arranged:
    """A batch by series, then by time. Series `i` has points `bounds[i]` to `bounds[i + 1]`.

    stamps: as they were sent. `times` are the same, but a nanosecond apart where one is shared.
    repeats: how many points were left out, as the batch had them twice.
    """

    bounds: Integers
    stamps: Integers
    times: Integers
    values: Floats
    origins: Integers
    rejected: list[Rejection]
    repeats: int = 0


def arrange(batch: Batch, latest: int) -> Arranged:
    """Sort a batch, leaving out what is stamped after `latest`."""
    if len(batch.names) == batch.times.size == 1 and batch.times.item() <= latest:
        return Arranged(_ONE_POINT, batch.times, batch.times, batch.values, batch.origins, [])
    ahead = batch.times > latest
    rejected = []
    series, stamps, values, origins = batch.series, batch.times, batch.values, batch.origins
    if ahead.any():
        reason = (
            f"the timestamp is in the future (after {format_timestamp(latest)}): "
            "check the sender's clock, time zone and precision"
        )
        rejected = [Rejection(at, reason) for at in origins[ahead].tolist()]
        kept = ~ahead
        series, stamps, values, origins = series[kept], stamps[kept], values[kept], origins[kept]
    size = stamps.size
    if not _is_arranged(series, stamps):
        order = order_without_repeats(series, stamps, values)
        series, stamps = series[order], stamps[order]
        values, origins = values[order], origins[order]
    bounds = series.searchsorted(np.arange(len(batch.names) + 1))
    times = spread(stamps, series) if shares_stamp(series, stamps).any() else stamps
    return Arranged(bounds, stamps, times, values, origins, rejected, size - stamps.size)


def admit(
    stamps: Integers,
    values: Floats,
    *,
    newest: int = NO_TIME,
    arrival: int = 0,
    past: Past = NO_PAST,
) -> Admitted:
    """Sort one series' points into accepted, late and duplicate.

    `newest` is the time of the series' last accepted point, whose stamp more readings may share.
    Points without a time follow all the others, from `arrival` on. `past` must cover the stamps
    given, and `STAMP_REACH` beyond them.
    """
    order = order_without_repeats(np.zeros(stamps.size, np.int64), stamps, values)
    timed, untimed = np.split(order, [np.count_nonzero(stamps[order] != NO_TIME)])
    unseen = timed[~is_stored(stamps[timed], values[timed], past)]
    newest_stamp = _stamps_of(np.array([newest]), past)
    is_fresh = (stamps[unseen] >= newest) | (stamps[unseen] == newest_stamp)
    accepted, late = unseen[is_fresh], unseen[~is_fresh]
    times = spread(np.append(newest, stamps[accepted].clip(newest)))
    given = first_arrival(int(times[-1]), arrival) + ARRIVAL_STEP * np.arange(untimed.size)
    return Admitted(
        np.concatenate((accepted, untimed)),
        np.concatenate((times[1:], given)),
        late,
        stamps.size - untimed.size - unseen.size,
    )


def spread(stamps: Integers, series: Integers | None = None) -> Integers:
    """Sorted stamps as times that rise within each series, each moved as little as it takes."""
    room = stamps.size
    steps = np.diff(stamps, prepend=stamps[:1])
    # A step below 0 has overflowed.
    steps[(steps < 0) | (steps > room) | (stamps == NO_TIME)] = room
    if series is not None:
        steps[1:][series[1:] != series[:-1]] = room
    slack = (steps - 1).cumsum()
    times: Integers = stamps + np.maximum.accumulate(slack) - slack
    return times


def is_stored(stamps: Integers, values: Floats, past: Past) -> Flags:
    """A stored point answers for only one reading, since equal ones may share a stamp."""
    if not past.times.size:
        return np.zeros(stamps.size, np.bool_)
    sent = _stamps_of(np.concatenate((stamps, past.times)), past)
    kinds = np.unique(as_pairs(sent, np.concatenate((values, past.values))), return_inverse=True)[1]
    own, stored = np.split(kinds, [stamps.size])
    order, earlier = np.argsort(own, kind="stable"), np.empty(own.size, np.int64)
    earlier[order] = np.arange(own.size) - own[order].searchsorted(own[order])
    return earlier < np.bincount(stored, minlength=kinds.size)[own]


def first_arrival(newest: int, arrival: int) -> int:
    """The time of the next point that brings none of its own."""
    return max(arrival - arrival % ARRIVAL_STEP, newest + ARRIVAL_STEP)


def _stamps_of(times: Integers, past: Past) -> Integers:
    """The stamps that these were sent with, if they are among stored points that were spread."""
    stored = np.sort(past.times)
    firsts = stored[~np.isin(stored - 1, stored)]
    stamps, is_known = times.copy(), np.isin(times, stored)
    stamps[is_known] = firsts[firsts.searchsorted(times[is_known], "right") - 1]
    return stamps


def _is_arranged(series: Integers, times: Integers) -> bool:
    keys = untimed_last(times)
    same = series[1:] == series[:-1]
    return bool(np.where(same, keys[1:] >= keys[:-1], series[1:] > series[:-1]).all())
