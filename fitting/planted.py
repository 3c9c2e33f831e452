"""Faults planted in real, unlabelled series. The labels are by construction."""

from collections.abc import Iterator

import numpy as np
from numpy.random import Generator

from detectors._base import Floats, Integers
from fitting.examples import WEEK, Example
from service.formats.dates import DAY

PLANTED = "planted"

_HOUR = DAY // 24
_BEFORE = 5 * WEEK
_TRIES, _EACH_KIND = 60, 10
# A fault is worth telling if it is this many times the usual change from one week to the next.
_EVIDENT = 2.2
_LENGTHS = {
    "swapped": 4 * _HOUR,
    "idle": 5 * _HOUR,
    "damped": DAY,
    "drift": 4 * DAY,
    "spike": 3 * _HOUR,
}


def plant(random: Generator, example: Example) -> Iterator[Example]:
    """Each is five weeks to train on, and then a fault."""
    times = example.times
    for kind, length in _LENGTHS.items():
        if times[-1] - times[0] < _BEFORE + length + WEEK:
            continue
        starts = random.integers(times[0] + _BEFORE, times[-1] - length, _TRIES)
        planted = (_plant_one(example, kind, int(start), random) for start in starts)
        for _, each in zip(range(_EACH_KIND), filter(None, planted), strict=False):
            yield each


def _plant_one(example: Example, kind: str, start: int, random: Generator) -> Example | None:
    first, at, end = np.searchsorted(
        example.times, [start - _BEFORE, start, start + _LENGTHS[kind]]
    )
    values, times = example.values[first:end].copy(), example.times[first:end]
    at -= first
    if len(values) - at < 3 or at < 500:
        return None
    before, normal = values[:at], values[at:].copy()
    low, high = np.quantile(before, [0.03, 0.97])
    if kind == "swapped":
        values[at:] = _earlier(values, times, 12 * _HOUR)[at:]
    elif kind == "spike":
        values[at] += random.uniform(1.2, 2) * (high - low)
    elif kind == "drift":
        values[at:] += random.choice([-1, 1]) * np.linspace(0, high - low, len(normal))
    else:
        values[at:] = low + (normal - low) * (0.05 if kind == "idle" else 0.35)
    weekly = np.abs(values - _earlier(values, times, WEEK))[times > times[0] + WEEK]
    changes = np.abs(values[at:] - normal)
    if not (changes[0] / 3 if kind == "spike" else changes.mean()) > _EVIDENT * np.median(weekly):
        return None
    return Example(PLANTED, values, times, np.arange(len(values)) >= at, int(at) - 1)


def _earlier(values: Floats, times: Integers, by: int) -> Floats:
    return np.asarray(np.interp(times - by, times, values))
