"""Reads a labelled file into one series with a label for every point."""

from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from service.errors import InvalidError
from service.evaluation.files import LabelledFile
from service.formats.files import read_file
from service.formats.options import TableOptions
from service.formats.tables import Column

_NAB_PROBATION_SHARE = 0.15
_NAB_LONGEST_PROBATION = 750


class LabelledSeries(NamedTuple):
    """Every row in file order. `times` rise strictly; `train` is None if the file does not say."""

    values: NDArray[np.float64]
    times: NDArray[np.int64] | None
    labels: NDArray[np.bool_]
    train: int | None


def read_labelled(file: LabelledFile, options: TableOptions) -> LabelledSeries:
    column = _read_column(file.path, options)
    values, times, labels, train = column.values, column.times, _labels(file, column), file.train
    if file.windows is not None and train is None:
        train = min(int(_NAB_PROBATION_SHARE * values.size), _NAB_LONGEST_PROBATION)
    if file.training_file:
        before = _read_column(file.training_file, options)
        train = before.values.size
        values = np.concatenate((before.values, values))
        labels = np.concatenate(
            (np.zeros(train, bool) if before.truth is None else before.truth, labels)
        )
        timed = before.times is not None and times is not None
        times = np.r_[before.times, times] if timed else None
    return LabelledSeries(values, None if times is None else _rising(times), labels, train)


def _read_column(path: Path, options: TableOptions) -> Column:
    table = read_file(path, options, file_order=True)
    # Leaving a row out would move every later label that is given by position.
    if table.rejected:
        line, reason = table.rejected[0]
        raise InvalidError(f"line {line}: {reason}")
    return table.only()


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
