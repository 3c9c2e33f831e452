"""Tells readings that share a stamp from points that were given twice."""

import numpy as np
from numpy.typing import NDArray

from service.formats.batch import NO_TIME

_LAST = np.iinfo(np.int64).max
_PAIR = np.dtype([("time", ">i8"), ("value", ">f8")])


def order_without_repeats(
    series: NDArray[np.int64], stamps: NDArray[np.int64], values: NDArray[np.float64]
) -> NDArray[np.int64]:
    """The points' places by series, then by time, and last those without one.

    Equal readings in a row are a fast sensor's. One that comes again further on, as where two
    exports overlap, is left out.
    """
    order: NDArray[np.int64] = np.lexsort((untimed_last(stamps), series))
    is_shared = shares_stamp(series[order], stamps[order])
    if not is_shared.any():
        return order
    turns = np.argsort(np.argsort(series, kind="stable"))[order]
    rows = np.append(0, (~is_shared | (np.diff(turns) != 1)).cumsum())
    points = as_pairs(np.append(0, (~is_shared).cumsum()), values[order])
    _, firsts, kinds = np.unique(points, return_index=True, return_inverse=True)
    return order.compress(rows == rows[firsts][kinds])


def shares_stamp(series: NDArray[np.int64], stamps: NDArray[np.int64]) -> NDArray[np.bool_]:
    """For each point but the first, with the one before it."""
    is_shared: NDArray[np.bool_] = (stamps[1:] == stamps[:-1]) & (series[1:] == series[:-1])
    is_shared &= stamps[1:] != NO_TIME
    return is_shared


def as_pairs(times: NDArray[np.int64], values: NDArray[np.float64]) -> NDArray[np.void]:
    """Points as comparable bytes, where a missing reading equals another and -0 equals 0."""
    pairs = np.empty(times.size, _PAIR)
    pairs["time"] = times
    pairs["value"] = np.where(np.isnan(values), np.nan, values + 0.0)
    return pairs.view(f"V{_PAIR.itemsize}")


def untimed_last(times: NDArray[np.int64]) -> NDArray[np.int64]:
    return np.where(times == NO_TIME, _LAST, times)
