"""Examples from real series: by their publishers' labels, or with faults planted in them."""

from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from detectors._base import Flags, Floats, Integers
from detectors.ensemble import MIN_TRAIN
from detectors.evaluation._inputs import spans_of
from fitting.examples import SECOND, Example, Fault, nanoseconds
from fitting.faults import Planter
from fitting.parts import DAY, Setting
from service.errors import InvalidError
from service.evaluation.files import LabelledFile
from service.evaluation.labelled import read_labelled
from service.formats.files import read_file
from service.formats.options import DEFAULT_OPTIONS
from service.formats.timestamps import are_dates

PLANTED = "planted"
# Labelled points this close are one event, which an alarm this much later still finds.
_JOINED, _LATE = 30, 4
_MOST_POINTS, _MOST_DAYS = 12_000, 90
_SOME_DATE = 1_700_000_000


class Real(NamedTuple):
    collection: str
    values: Floats
    times: Integers
    labels: Flags | None
    train: int

    @property
    def is_dated(self) -> bool:
        return are_dates(self.times)


def read_real(file: LabelledFile) -> list[Real]:
    """Of a labelled file of several series, the rows for training are taken as healthy."""
    try:
        series = read_labelled(file, DEFAULT_OPTIONS, groups=True)
    except InvalidError:
        found = read_file(file.path, DEFAULT_OPTIONS).columns
        return [
            Real(file.collection, each.values, each.times, None, 0)
            for each in found
            if each.truth is None and each.times is not None
        ]
    times = np.arange(len(series.values)) * SECOND if series.times is None else series.times
    if series.members:
        columns, times = series.values[: series.train].T.copy(), times[: series.train]
        return [Real(file.collection, each, times, None, 0) for each in columns if np.ptp(each)]
    return [Real(file.collection, series.values, times, series.labels, series.train or 0)]


def as_labelled(real: Real) -> Example:
    assert real.labels is not None
    spans = spans_of(real.labels).joined(_JOINED)
    faults = [
        Fault(first, last + _LATE, last + _JOINED) for first, last in zip(*spans, strict=True)
    ]
    example = Example(real.collection, real.values, real.times, faults)
    return example._replace(train=max(real.train, MIN_TRAIN)) if real.train else example


def vary_labelled(random: Generator, real: Real) -> Example:
    """A stretch of it that starts anywhere, and may have lost its dates or its pace."""
    example, size = (
        as_labelled(real)._replace(train=Example._field_defaults["train"]),
        len(real.values),
    )
    length = min(int(random.uniform(0.6, 1) * size), 2 * _MOST_POINTS)
    first = int(random.integers(size - length + 1))
    if not real.is_dated and example.faults:
        # Such series are long, and most have a single fault.
        end = min(example.faults[int(random.integers(len(example.faults)))].end + 1000, size)
        first, length = max(end - _MOST_POINTS, 0), min(end, _MOST_POINTS)
    example = example.keeping(abs(np.arange(size) - first - length / 2) <= length / 2)
    if real.is_dated and random.random() < 0.35:
        start = example.times[0] * random.integers(2)
        example = example._replace(times=start + np.arange(len(example.values)) * SECOND)
    return example


def vary_unlabelled(random: Generator, real: Real) -> Example:
    """A stretch of it, perhaps as means of several points, with faults planted."""
    values, seconds = real.values, real.times / SECOND
    if not real.is_dated and random.random() < 0.7:
        # Rows with no times are most often minutes.
        seconds = _SOME_DATE + 60.0 * np.arange(len(values))
    if random.random() < 0.2:
        values, seconds = values[::-1], seconds[0] + seconds[-1] - seconds[::-1]
    step = float(np.median(np.diff(seconds)))
    joined = int(random.choice([1, 1, 1, 3, 5, 12])) if step < 1000 else 1
    joined = (
        int(DAY / step)
        if step >= 900 and len(values) * step > 150 * DAY and random.random() < 0.1
        else joined
    )
    count = len(values) // joined
    values, seconds = (
        values[: count * joined].reshape(-1, joined).mean(axis=1),
        seconds[::joined][:count],
    )
    longest = min(count, _MOST_POINTS, max(_MOST_DAYS * DAY / step / joined, 400))
    length = min(int(random.uniform(0.3, 1) * longest) + 300, count)
    own = slice(first := int(random.integers(count - length + 1)), first + length)
    values, seconds = np.nan_to_num(values[own]), seconds[own]
    example = Planter(Setting(random, seconds, step * joined, np.ones(length)), values).example(
        PLANTED
    )
    if random.random() < 0.12:
        example = example._replace(
            times=nanoseconds(np.arange(length) + seconds[0] * random.integers(2))
        )
    return (
        example.rescaled(-1, values.max() * random.uniform(1, 3))
        if random.random() < 0.1
        else example
    )
