"""Which points a series takes. Pure, so that a backtest decides as the live service does."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from detectors._base import Floats, Integers
from service.formats.batch import NO_TIME, Batch, Rejection
from service.formats.timestamps import format_timestamp

# Points stamped on arrival are this many nanoseconds apart, which most date parsers can tell.
ARRIVAL_STEP = 1000

_LAST = np.iinfo(np.int64).max
_ONE_POINT = np.arange(2)
_PAIR = np.dtype([("time", ">i8"), ("value", ">f8")])


class Past(NamedTuple):
    """The stored points, late ones included. Any before `horizon` have been forgotten."""

    times: Integers
    values: Floats
    horizon: int = NO_TIME


NO_PAST = Past(np.empty(0, np.int64), np.empty(0))


class Admitted(NamedTuple):
    """`accepted` and `late` are places in the input, oldest first; `times` go with `accepted`."""

    accepted: Integers
    times: Integers
    late: Integers
    duplicates: int


@dataclass(slots=True)
class Arranged:
    """A batch by series, then by time. Series `i` has points `bounds[i]` to `bounds[i + 1]`."""

    bounds: Integers
    times: Integers
    values: Floats
    origins: Integers
    rejected: list[Rejection]


def arrange(batch: Batch, latest: int) -> Arranged:
    """Sort a batch, leaving out what is stamped after `latest`."""
    if len(batch.names) == batch.times.size == 1 and batch.times.item() <= latest:
        return Arranged(_ONE_POINT, batch.times, batch.values, batch.origins, [])
    ahead = batch.times > latest
    rejected = []
    series, times, values, origins = batch.series, batch.times, batch.values, batch.origins
    if ahead.any():
        reason = (
            f"the timestamp is in the future (after {format_timestamp(latest)}): "
            "check the sender's clock, time zone and precision"
        )
        rejected = [Rejection(at, reason) for at in origins[ahead].tolist()]
        kept = ~ahead
        series, times, values, origins = series[kept], times[kept], values[kept], origins[kept]
    if not _is_arranged(series, times):
        order = np.lexsort((_untimed_last(times), series))
        series, times, values, origins = series[order], times[order], values[order], origins[order]
    bounds = series.searchsorted(np.arange(len(batch.names) + 1))
    return Arranged(bounds, times, values, origins, rejected)


def admit(
    times: Integers,
    values: Floats,
    *,
    newest: int = NO_TIME,
    arrival: int = 0,
    past: Past = NO_PAST,
) -> Admitted:
    """Sort one series' points into accepted, late and duplicate.

    `newest` is the time of the series' last accepted point. Points without a time follow all
    the others, from `arrival` on. `past` must cover every time given that it may hold.
    """
    order = np.argsort(_untimed_last(times), kind="stable")
    timed, untimed = np.split(order, [np.count_nonzero(times != NO_TIME)])
    stamps = times[timed]
    fresh = stamps > newest
    fresh[1:] &= stamps[1:] != stamps[:-1]
    if past.times.max(initial=NO_TIME) > newest:
        fresh &= ~np.isin(_pairs(stamps, values[timed]), _pairs(past.times, past.values))
    accepted, others = timed[fresh], timed[~fresh]
    if accepted.size:
        newest = int(times[accepted[-1]])
    given = first_arrival(newest, arrival) + ARRIVAL_STEP * np.arange(untimed.size)
    late = _unseen(times, values, accepted, others, past)
    return Admitted(
        np.concatenate((accepted, untimed)),
        np.concatenate((times[accepted], given)),
        late,
        others.size - late.size,
    )


def first_arrival(newest: int, arrival: int) -> int:
    """The time of the next point that brings none of its own."""
    return max(arrival - arrival % ARRIVAL_STEP, newest + ARRIVAL_STEP)


def forgotten(times: Integers, values: Floats, past: Past) -> tuple[int, int]:
    """How many points are older than all that is kept, as (duplicates, late).

    If the points go on to repeat the oldest stored one, they are a resend.
    """
    count = int(np.count_nonzero((times < past.horizon) & (times != NO_TIME)))
    if not count:
        return 0, 0
    stored, sent = past.times == past.horizon, times == past.horizon
    known = _pairs(past.times[stored], past.values[stored])
    return (count, 0) if np.isin(_pairs(times[sent], values[sent]), known).any() else (0, count)


def _unseen(
    times: Integers, values: Floats, accepted: Integers, others: Integers, past: Past
) -> Integers:
    """Those of `others` that equal no stored point, no accepted one and none before them."""
    if not others.size:
        return others
    sent = _pairs(times[others], values[others])
    known = (_pairs(past.times, past.values), _pairs(times[accepted], values[accepted]))
    seen = sum(pairs.size for pairs in known)
    firsts = np.unique(np.concatenate((*known, sent)), return_index=True)[1]
    return others[np.sort(firsts[firsts >= seen] - seen)]


def _pairs(times: Integers, values: Floats) -> NDArray[np.void]:
    """Points as comparable bytes, where a missing reading equals another and -0 equals 0."""
    pairs = np.empty(times.size, _PAIR)
    pairs["time"] = times
    pairs["value"] = np.where(np.isnan(values), np.nan, values + 0.0)
    return pairs.view(f"V{_PAIR.itemsize}")


def _untimed_last(times: Integers) -> Integers:
    return np.where(times == NO_TIME, _LAST, times)


def _is_arranged(series: Integers, times: Integers) -> bool:
    keys = _untimed_last(times)
    same = series[1:] == series[:-1]
    return bool(np.where(same, keys[1:] >= keys[:-1], series[1:] > series[:-1]).all())
