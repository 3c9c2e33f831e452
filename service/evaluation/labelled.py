"""Reads a labelled file into one series, or a group of them, with a label for every row."""

from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from service.errors import InvalidError
from service.evaluation.files import LabelledFile
from service.formats.files import read_file
from service.formats.options import TableOptions
from service.formats.tables import Column
from service.groups.config import check_members

_NAB_PROBATION_SHARE = 0.15
_NAB_LONGEST_PROBATION = 750


class LabelledSeries(NamedTuple):
    """Every row in file order. `times` rise strictly; `train` is None if the file does not say.

    members: for a group, the name of each column of `values`.
    """

    values: NDArray[np.float64]
    times: NDArray[np.int64] | None
    labels: NDArray[np.bool_]
    train: int | None
    members: tuple[str, ...] = ()


def read_labelled(
    file: LabelledFile, options: TableOptions, *, groups: bool = False, together: bool = False
) -> LabelledSeries:
    """With `groups`, a file of several series is one group, unless one is called `value`.

    With `together` it is one whatever they are called, and a single series is refused.
    """
    column, values, members = _read_columns(file.path, options, groups, together)
    times, labels, train = column.times, _labels(file, column), file.train
    if file.windows is not None and train is None:
        train = min(int(_NAB_PROBATION_SHARE * len(values)), _NAB_LONGEST_PROBATION)
    if file.training_file:
        before, earlier, names = _read_columns(file.training_file, options, groups, together)
        if names != members:
            raise InvalidError(f"its columns are not those of {file.training_file.name}")
        train = before.values.size
        values = np.concatenate((earlier, values))
        labels = np.concatenate(
            (np.zeros(train, bool) if before.truth is None else before.truth, labels)
        )
        timed = before.times is not None and times is not None
        times = np.r_[before.times, times] if timed else None
    return LabelledSeries(values, None if times is None else _rising(times), labels, train, members)


def _read_columns(
    path: Path, options: TableOptions, groups: bool, together: bool
) -> tuple[Column, NDArray[np.float64], tuple[str, ...]]:
    """The first column, the values of all, and their names if there are several."""
    table = read_file(path, options, file_order=True)
    # Leaving a row out would move every later label that is given by position.
    if table.rejected:
        line, reason = table.rejected[0]
        raise InvalidError(f"line {line}: {reason}")
    first, names = table.columns[0], tuple(column.name for column in table.columns)
    if together:
        check_members(names)
    elif not groups or len(names) == 1 or "value" in names:
        return table.only(), table.only().values, ()
    if not all(np.array_equal(column.lines, first.lines) for column in table.columns):
        raise InvalidError("its series are on different rows; give each a column, or use --column")
    return first, np.column_stack([column.values for column in table.columns]), names


def _labels(file: LabelledFile, column: Column) -> NDArray[np.bool_]:
    if column.truth is not None:
        return column.truth
    labels = np.zeros(column.values.size, dtype=bool)
    if file.rows is not None:
        first, last = file.rows
        if not 0 <= first <= last < labels.size:
            raise InvalidError(f"the anomaly in its name lies outside its {labels.size:,} points")
        labels[first : last + 1] = True
    elif file.windows is not None and column.times is not None:
        for start, end in file.windows:
            labels |= (start <= column.times) & (column.times <= end)
    else:
        raise InvalidError("it has no labels; add an is_anomaly column of 0 and 1")
    return labels


def _rising(times: NDArray[np.int64]) -> NDArray[np.int64] | None:
    """Where time stands still or turns back, take one usual step, so that no row comes late."""
    steps = np.diff(times)
    forward = steps > 0
    if not forward.any():
        return None
    steps[~forward] = np.median(steps[forward])
    return np.cumsum(np.concatenate((times[:1], steps)))
