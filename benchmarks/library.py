"""The single detectors beside stumpy and plain NumPy, on one core."""

import sys
import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import stumpy

from benchmarks import _plain
from benchmarks._measure import Row, best_seconds, one_core
from detectors._base import Floats
from detectors.dwt_ttest import DwtTTest, dwt_ttest
from detectors.profile import Damp, LeftProfile
from detectors.stan import Stan, stan
from service.formats.tables import read_table

_HISTORY, _WINDOW, _BATCH = 8192, 100, 1000
_STREAMED = 20 * _BATCH


def run(data: Path | None) -> Iterator[Row]:
    noise = np.random.default_rng(0).normal(0, 0.05, 100_000)
    sine = np.sin(2 * np.pi * np.arange(len(noise)) / 137) + noise
    with one_core():
        yield from _streams(sine, data)
        yield from _batches(sine)


def _streams(sine: Floats, data: Path | None) -> Iterator[Row]:
    theirs = _stumpi_seconds(sine)

    def row(work: str, ours: float, target: float | None) -> Row:
        detail = f"{ours * 1e6:.2f} µs a point; stumpy.stumpi {theirs * 1e6:.0f}"
        return Row(work, theirs / ours, at_least=target, detail=detail)

    yield row("Exact left profile", _seconds(LeftProfile(_WINDOW, _HISTORY), sine), 60)
    yield row("Streaming DAMP, noisy sine", _seconds(Damp(_WINDOW, _HISTORY), sine), 200)
    if data is None:
        print("Left out: UCR ECG needs --data", file=sys.stderr)
    else:
        files = [file for file in sorted(data.glob("ucr/*")) if "ecg" in file.name.lower()]
        each = [_seconds(Damp(_WINDOW, _HISTORY), read_table(f).only().values) for f in files]
        yield row(f"Streaming DAMP, mean of {len(files)} UCR ECG series", np.mean(each), 200)
        yield row("  the slowest of them", max(each), None)
    for name, detector in (("Online STAN", Stan(_WINDOW)), ("Sliding DWTt-test", DwtTTest())):
        yield Row(name, _seconds(detector, sine) * 1e6, "µs a point")


def _seconds(detector: LeftProfile | Stan | DwtTTest, values: Floats) -> float:
    """For one point, with the history full."""
    stream = values[_HISTORY : _HISTORY + _STREAMED]
    times = []
    for _ in range(3):
        detector.fit(values[:_HISTORY])
        start = time.process_time()
        for at in range(0, len(stream), _BATCH):
            detector.update(stream[at : at + _BATCH])
        times.append(time.process_time() - start)
    return min(times) / len(stream)


def _stumpi_seconds(values: Floats) -> float:
    """For one point. It prunes nothing, so the values make no difference."""
    stream = stumpy.stumpi(values[:_HISTORY], _WINDOW, egress=True)
    batches = iter(values[_HISTORY : _HISTORY + 3 * _BATCH].reshape(3, -1))
    return best_seconds(lambda: [stream.update(value) for value in next(batches)]) / _BATCH


def _batches(sine: Floats) -> Iterator[Row]:
    values = sine.copy()
    values[70_000:70_040] += 1
    # The UCR archive's series have about this length, and this share for training.
    train, test = np.split(values, [27_000])
    options = 16, 4, 0.05
    pairs = {
        "Batch STAN": (lambda: stan(train, test).index, lambda: _plain.stan(train, test)),
        "Batch DWTt-test": (
            lambda: dwt_ttest(values, *options),
            lambda: _plain.dwt_ttest(values, *options),
        ),
    }
    for work, pair in pairs.items():
        np.testing.assert_array_equal(pair[0](), pair[1]())
        ours, plain = (best_seconds(form, 15) / len(values) * 1e9 for form in pair)
        detail = f"{ours:.1f} ns a point; plain NumPy {plain:.0f}"
        yield Row(work, plain / ours, at_least=10, detail=detail)
