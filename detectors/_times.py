"""Turns the times that callers pass into Unix nanoseconds."""

from datetime import UTC, date, datetime, timedelta
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from detectors._base import Integers

_EPOCH = datetime.fromtimestamp(0, UTC)
_MISSING = "a time is missing: leave out the points that have none"
_OUT_OF_RANGE = "times must lie in the years 1678 to 2261"


def as_times(times: ArrayLike) -> Integers:
    """A contiguous array of Unix nanoseconds, which is also what plain numbers are taken for.

    Dates and durations of NumPy, pandas and Python are read in their own unit, and text as ISO
    8601. A time with no zone is in UTC.
    """
    if np.ma.is_masked(times):
        raise ValueError(_MISSING)
    array = _as_array(times)
    if array.dtype.kind in "Mm":
        array = _from_numpy_times(array)
    elif array.dtype.kind in "OUT":
        array = np.array([_from_object(each) for each in array.ravel().tolist()], object)
    if array.dtype.kind != "i":
        if (array != array).any():
            raise ValueError(_MISSING)
        if ((array < -(2**63)) | (array >= 2**63)).any():
            raise ValueError(_OUT_OF_RANGE)
    return np.require(array, np.int64, ["C", "W"])


def _as_array(times: Any) -> NDArray[Any]:
    dtype = getattr(times, "dtype", None)
    # NumPy would make an object of each time in a pandas column that has a zone.
    if dtype is not None and getattr(dtype, "tz", None) is not None:
        return np.asarray(times, f"datetime64[{dtype.unit}]")
    return np.asarray(times)


def _from_numpy_times(array: NDArray[Any]) -> Integers:
    if np.isnat(array).any():
        raise ValueError(_MISSING)
    try:
        exact = array.astype(f"{array.dtype.kind}8[ns]")
    except OverflowError:
        raise ValueError(_OUT_OF_RANGE) from None
    # Older NumPy wraps round without a word.
    if (exact.astype(array.dtype) != array).any():
        raise ValueError(_OUT_OF_RANGE)
    return exact.view(np.int64)


def _from_object(time: Any) -> int | float:
    if time is None or time != time:
        raise ValueError(_MISSING)
    if isinstance(time, str):
        time = int(time) if time.lstrip("-").isdecimal() else datetime.fromisoformat(time)
    if isinstance(time, np.datetime64 | np.timedelta64):
        return int(_from_numpy_times(np.array([time]))[0])
    time = getattr(time, "start_time", time)  # A pandas Period.
    if isinstance(time, date) and not isinstance(time, datetime):
        time = datetime(time.year, time.month, time.day)
    if isinstance(time, datetime):
        time = (time.replace(tzinfo=UTC) if time.utcoffset() is None else time) - _EPOCH
    if isinstance(time, timedelta):
        return time // timedelta(microseconds=1) * 1000 + getattr(time, "nanoseconds", 0)
    if isinstance(time, int | float | np.integer | np.floating):
        return time.item() if isinstance(time, np.generic) else time
    raise ValueError(f"{time!r} is not a time")
