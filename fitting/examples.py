"""The series that a fit learns from."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from detectors._base import Floats, Integers
from detectors.ensemble import MIN_TRAIN, Settings
from service.errors import InvalidError
from service.evaluation.files import LabelledFile
from service.evaluation.labelled import read_labelled
from service.formats.dates import DAY, SECOND
from service.formats.files import read_file
from service.formats.options import DEFAULT_OPTIONS
from service.formats.timestamps import are_dates

WEEK = 7 * DAY
UNLABELLED = "unlabelled"


class Example(NamedTuple):
    collection: str
    values: Floats
    times: Integers
    labels: NDArray[np.bool_]
    train: int

    @property
    def is_dated(self) -> bool:
        return are_dates(self.times)


def undated(collection: str, values: Floats, labels: NDArray[np.bool_] | None = None) -> Example:
    labels = np.zeros(len(values), bool) if labels is None else labels
    times = np.arange(len(values)) * SECOND
    return Example(collection, values, times, labels, int(Settings().train))


def read_examples(files: list[LabelledFile]) -> Iterator[Example]:
    """Of the files that hold one series. Those with no labels are taken to be normal."""
    for file in files:
        try:
            series = read_labelled(file, DEFAULT_OPTIONS)
        except InvalidError:
            yield from _read_unlabelled(file)
            continue
        example = undated(file.collection, series.values, series.labels)
        if series.times is not None:
            example = example._replace(times=series.times)
        yield example._replace(train=max(series.train or example.train, MIN_TRAIN))


def _read_unlabelled(file: LabelledFile) -> Iterator[Example]:
    column, *others = read_file(file.path, DEFAULT_OPTIONS).columns
    if not others and column.truth is None and column.times is not None:
        yield undated(UNLABELLED, column.values)._replace(times=column.times)
