"""MADRID on its paper's setting, beside `stumpy.stump` once per length. Both use every core."""

import time
import tracemalloc
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import stumpy

from benchmarks._measure import Row, best_seconds
from detectors._base import Floats
from detectors.profile import MadridResult, madrid, warm_up

_POINTS, _TRAIN, _PERIOD = 100_000, 50_000, 150
_LENGTHS = range(64, 257)
_PLANTED = (range(60_000, 60_012), range(75_000, 75_090), range(90_000, 90_300))


def run(data: Path | None) -> Iterator[Row]:
    values = _series(_POINTS)
    warm_up()
    seen: list[MadridResult] = []
    began = time.process_time()
    result = madrid(values, _LENGTHS[0], _LENGTHS[-1], train=_TRAIN, progress=seen.append)
    cores = (time.process_time() - began) / result.seconds

    theirs = _stump_seconds(values) * len(_LENGTHS)
    detail = f"{result.seconds:.2f} s; stump {theirs:.0f} s, scaled from 2 lengths"
    yield Row("Lengths 64 to 256", theirs / result.seconds, at_least=100, detail=detail)
    yield Row("Cores in use", cores, "", at_least=1.5)
    early = max((_sum(one) for one in seen if one.seconds <= result.seconds / 10), default=0)
    yield Row("Discord sum at a tenth of the time", 100 * early / _sum(result), "%", at_least=90)
    anomalies = result.anomalies()
    found = sum(
        any(one.index < fault.stop and fault.start < one.index + one.length for one in anomalies)
        for fault in _PLANTED
    )
    detail = f"{len(anomalies)} flagged in all"
    yield Row("Planted anomalies flagged", found, "", at_least=len(_PLANTED), detail=detail)

    small, large = (_peak_bytes(_series(count)) / count for count in (_POINTS, 10 * _POINTS))
    detail = f"{small:.0f} bytes a point, then {large:.0f}"
    yield Row("Memory a point at ten times the points", large / small, at_most=1.1, detail=detail)


def _series(count: int) -> Floats:
    """A noisy sine with a short spike, a half-wave turned over, and two cycles too slow."""
    phase = 2 * np.pi * np.arange(count) / _PERIOD
    values = np.sin(phase)
    spike, turned, slow = _PLANTED
    values[spike] += 1.5
    values[turned] = np.sin(phase[turned]) * np.cos(np.linspace(0, 2 * np.pi, len(turned)))
    values[slow] = np.sin(phase[: len(slow)] / 2)
    return values + np.random.default_rng(0).normal(0, 0.1, count)


def _sum(result: MadridResult) -> float:
    return sum(discord.score for discord in result.lengths)


def _stump_seconds(values: Floats) -> float:
    stumpy.stump(values[:1000], _LENGTHS[0])
    lengths = iter((_LENGTHS[0], _LENGTHS[-1]))
    return best_seconds(lambda: stumpy.stump(values, next(lengths)), 2, time.perf_counter)


def _peak_bytes(values: Floats) -> int:
    tracemalloc.start()
    madrid(values, _LENGTHS[0], _LENGTHS[-1], 16, train=_TRAIN)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak
