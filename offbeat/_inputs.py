"""Arrays, mappings and pandas objects as named columns on one time axis."""

import contextlib
import sys
import warnings
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from detectors._base import Floats, Integers
from detectors._times import as_times
from detectors._values import as_floats
from service.formats.batch import NO_TIME
from service.formats.timestamps import from_unix

_TIME_NAMES = ("time", "timestamp", "datetime", "date", "ts")
_UNNAMED = "value"


@dataclass(frozen=True, slots=True)
class Columns:
    """`values` has a row for each of the input's, and a column for each of `names`.

    is_flat: the input had one dimension.
    frame: for pandas input, its index and the columns that were read.
    row_labels: for pandas input, what names each row: its time as given, or its index label.
    """

    names: list[str]
    values: Floats
    times: Integers | None
    is_flat: bool = False
    frame: Any = None
    row_labels: Any = None


def read_columns(data: Any, times: Any = None) -> Columns:
    """`times` is a time for each row, or the name of the column that holds them."""
    # If nobody has imported pandas, this is no pandas object.
    pandas = sys.modules.get("pandas")
    if pandas is not None and isinstance(data, pandas.Series | pandas.DataFrame):
        columns = _from_pandas(data, times)
    else:
        columns = _from_arrays(data, times)
    if not columns.names:
        raise ValueError("there is no column of numbers")
    if columns.times is not None and columns.times.shape != (len(columns.values),):
        raise ValueError(f"{len(columns.values):,} rows need as many times, in one row")
    return columns


def read_time(moment: Any) -> int:
    return int(_read_times([moment])[0])


def _from_arrays(data: Any, times: Any) -> Columns:
    names = None
    if isinstance(data, Mapping):
        data = dict(data)
        if isinstance(times, str):
            times = data.pop(_existing(times, data))
        names, rows = list(map(str, data)), [np.atleast_1d(as_floats(v)) for v in data.values()]
        if len({row.shape for row in rows}) != 1:
            raise ValueError("give at least one column, and the same length to all")
        data = np.stack(rows, axis=1)
    values = np.atleast_1d(as_floats(data))
    if values.ndim > 2:
        raise ValueError(f"values must be rows by columns, not of the shape {values.shape}")
    stamps = None if times is None else _read_times(times if np.ndim(times) else [times])
    if values.ndim == 1:
        return Columns([_UNNAMED], values[:, None], stamps, is_flat=True)
    return Columns(names or list(map(str, range(values.shape[1]))), values, stamps)


def _from_pandas(data: Any, times: Any) -> Columns:
    import pandas as pd

    is_flat = data.ndim == 1
    frame = data.to_frame(_UNNAMED if data.name is None else data.name) if is_flat else data
    if times is None and _holds_times(frame.index):
        times = frame.index
    elif times is None and not is_flat:
        times = next((name for name, column in frame.items() if _holds_times(column)), None)
    if times is not None and not is_flat and (np.isscalar(times) or isinstance(times, tuple)):
        times, frame = frame[_existing(times, frame)], frame.drop(columns=[times])
    numbers = [_as_numbers(column) for _, column in frame.items()]
    kept = [at for at, column in enumerate(numbers) if column is not None]
    if left_out := [name for name, each in zip(frame, numbers, strict=True) if each is None]:
        warnings.warn(f"left out columns that are not numbers: {left_out}", stacklevel=4)
    frame = frame.iloc[:, kept]
    return Columns(
        names=["/".join(map(str, n)) if isinstance(n, tuple) else str(n) for n in frame.columns],
        values=np.array([numbers[at] for at in kept]).T,
        times=None if times is None else _read_times(times),
        is_flat=is_flat,
        frame=frame,
        row_labels=frame.index if times is None else pd.Index(times),
    )


def _existing(name: Any, table: Any) -> Any:
    if name not in table:
        raise ValueError(f"times: there is no column {name!r}")
    return name


def _holds_times(column: Any) -> bool:
    """By its type or its name, or because it begins with a date."""
    if column.dtype.kind in "Mm" or str(column.name).lower() in _TIME_NAMES:
        return True
    if column.dtype.kind == "O" and _as_numbers(column) is None:
        with contextlib.suppress(ValueError):
            return as_times(np.asarray(column.dropna())[:1]).size > 0
    return False


def _as_numbers(column: Any) -> Floats | None:
    if column.dtype.kind not in "Mmc":
        with contextlib.suppress(ValueError, TypeError):
            return as_floats(column.astype("Float64").to_numpy(np.float64, na_value=np.nan))
    return None


def _read_times(times: Any) -> Integers:
    """Plain numbers are Unix times whose unit is told by their size, as the service has it."""
    dtype = times.dtype if hasattr(times, "dtype") else np.asarray(times).dtype
    if dtype.kind not in "iuf":
        try:
            return as_times(times)
        except ValueError as error:
            raise ValueError(f"times: {error} (pandas.to_datetime reads more forms)") from None
    stamps = from_unix(as_floats(times) if dtype.kind == "f" else as_times(times), None)
    if (stamps == NO_TIME).any():
        raise ValueError("times: one is missing, or outside the years 1678 to 2261")
    return stamps
