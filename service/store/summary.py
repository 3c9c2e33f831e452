"""A series' long memory: a bucket for each hour in which it had points.

It is stored as one compressed block, followed by the bare buckets that commits have added since.
"""

import struct
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from detectors._base import Floats, Integers
from service.formats.batch import NO_TIME
from service.formats.dates import SECOND
from service.records import FORMAT_VERSION
from service.store.encoding import (
    DamagedError,
    Rows,
    check_packed,
    from_planes,
    pack,
    to_planes,
    unpack,
    whole_rows,
)

MINUTE = 60 * SECOND
HOUR = 60 * MINUTE
# Counted in buckets and not in time, so that one wrong timestamp cannot push the rest out.
MOST_BUCKETS = 37 * 24


def _layout(number: str) -> np.dtype[np.void]:
    figures = [(name, number) for name in _FIGURES]
    return np.dtype([("hour", "<i4"), ("count", "<u4"), ("minutes", "<u8"), *figures])


_FIGURES = ("min", "mean", "max")
# `count` leaves out missing readings. `minutes` has a bit for each minute with any point.
BUCKET = _layout("<f8")
_NARROW_BUCKET = _layout("<f4")
_NARROW_ERROR = 1e-3
_SIZE = struct.Struct("<I")
_HEADER = struct.Struct("<B?q")


class HourlySummary(NamedTuple):
    """Buckets, oldest first. Those before the time `complete_from` may have been dropped."""

    buckets: Rows = np.empty(0, BUCKET)
    complete_from: int = NO_TIME

    def plus(self, *more: Rows) -> Self:
        buckets = _merged(np.concatenate((self.buckets, *more)))
        if buckets.size <= MOST_BUCKETS:
            return type(self)(buckets, self.complete_from)
        buckets = buckets[-MOST_BUCKETS:]
        return type(self)(buckets, max(self.complete_from, int(buckets["hour"][0]) * HOUR))

    def between(self, since: int, until: int) -> Rows:
        """The buckets that overlap this span."""
        hours = self.buckets["hour"]
        return self.buckets[(hours >= since // HOUR) & (hours <= until // HOUR)]

    def may_hold(self, times: Integers, values: Floats) -> NDArray[np.bool_]:
        """False for each point that was certainly never added."""
        if not self.buckets.size:
            return times < self.complete_from
        places = self.buckets["hour"].searchsorted(times // HOUR).clip(max=self.buckets.size - 1)
        # The slack is for rounding to 32 bits.
        own, slack = self.buckets[places], np.abs(values) * 1e-6 + 1e-37
        has_minute = (own["hour"] == times // HOUR) & (own["minutes"] & _minute_bits(times) != 0)
        with np.errstate(over="ignore"):
            has_value = (values + slack >= own["min"]) & (values - slack <= own["max"])
        return np.where(
            times < self.complete_from, True, has_minute & (has_value | np.isnan(values))
        )

    def encode(self) -> bytes:
        narrow = _narrowed(self.buckets)
        header = _HEADER.pack(FORMAT_VERSION, narrow is not None, self.complete_from)
        block = pack(header, to_planes(self.buckets if narrow is None else narrow, "hour"))
        return _SIZE.pack(len(block)) + block

    @classmethod
    def decode(cls, encoded: bytes) -> Self:
        end = _SIZE.size + int.from_bytes(encoded[: _SIZE.size], "little")
        block, added = encoded[_SIZE.size : end], encoded[end:]
        check_packed(block, _HEADER.size, "its summary")
        if len(added) % BUCKET.itemsize:
            raise DamagedError("its summary is damaged")
        _, is_narrow, complete_from = _HEADER.unpack_from(block)
        layout = _NARROW_BUCKET if is_narrow else BUCKET
        buckets = from_planes(unpack(block, _HEADER.size), layout, "hour").astype(BUCKET)
        return cls(buckets, complete_from).plus(whole_rows(added, BUCKET))


def buckets_of(points: Rows) -> Rows:
    """`points` are rows with a time and a value, in any order."""
    buckets = np.empty(points.size, BUCKET)
    buckets["hour"], buckets["minutes"] = points["time"] // HOUR, _minute_bits(points["time"])
    buckets["count"] = ~np.isnan(points["value"])
    buckets["min"] = buckets["mean"] = buckets["max"] = points["value"]
    return _merged(buckets)


def _minute_bits(times: Integers) -> NDArray[np.uint64]:
    return np.uint64(1) << (times // MINUTE % 60).astype(np.uint64)


def _merged(buckets: Rows) -> Rows:
    """One bucket for each hour, in order."""
    hours = buckets["hour"]
    if (hours[1:] > hours[:-1]).all():
        return buckets
    if (hours[1:] < hours[:-1]).any():
        buckets = buckets[np.argsort(hours, kind="stable")]
        hours = buckets["hour"]
    is_first = np.concatenate(([True], hours[1:] != hours[:-1]))
    starts = np.flatnonzero(is_first)
    merged = np.empty(starts.size, BUCKET)
    merged["hour"] = hours[starts]
    merged["count"] = np.add.reduceat(buckets["count"], starts)
    merged["minutes"] = np.bitwise_or.reduceat(buckets["minutes"], starts)
    merged["min"] = np.fmin.reduceat(buckets["min"], starts)
    merged["max"] = np.fmax.reduceat(buckets["max"], starts)
    # Weighting before adding keeps the largest values from overflowing.
    shares = buckets["count"] / np.maximum(merged["count"], 1)[is_first.cumsum() - 1]
    with np.errstate(over="ignore"):
        means = np.add.reduceat(np.where(shares > 0, buckets["mean"], 0) * shares, starts)
    merged["mean"] = np.minimum(np.maximum(means, merged["min"]), merged["max"])
    return merged


def _narrowed(buckets: Rows) -> Rows | None:
    """In 32-bit floats, unless those would blur the series' usual movement, as for a counter."""
    with np.errstate(over="ignore", invalid="ignore"):
        narrow = buckets.astype(_NARROW_BUCKET)
        read = buckets["count"] > 0
        if read.sum() < 2:
            return None
        moves = (buckets["max"] - buckets["min"])[read][1:] + np.abs(np.diff(buckets["mean"][read]))
        error = max(np.abs(narrow[name] - buckets[name])[read].max() for name in _FIGURES)
        return narrow if np.isfinite(error) and error <= _NARROW_ERROR * np.median(moves) else None
