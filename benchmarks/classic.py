"""The classic method beside the default: speed, memory, and alarms on clean signals."""

import time
from collections.abc import Iterator
from pathlib import Path
from statistics import median

import numpy as np

from benchmarks._fleet import BATCH, readings, seconds_a_point, stamps
from benchmarks._measure import Row, one_core
from benchmarks.false_alarms import SERIES, SIGNALS
from service.series.backtest import backtest
from service.series.methods import METHODS, Model, warm_up
from service.store.encoding import encode_snapshot

EACH_ROUND, SINGLES, ROUNDS = 20 * BATCH, 500, 5


def run(data: Path | None) -> Iterator[Row]:
    warm_up()
    with one_core():
        yield from _speed_and_memory()
    yield from _false_alarms()


def _speed_and_memory() -> Iterator[Row]:
    models = METHODS["classic"](), METHODS["ensemble"]()
    # The first round fills the history.
    firsts = range(0, (ROUNDS + 1) * (EACH_ROUND + SINGLES), EACH_ROUND + SINGLES)
    rounds = [[_seconds(model, first) for model in models] for first in firsts][1:]
    for way, work in enumerate((f"in batches of {BATCH:,}", "a point to a call")):
        classic, default = (1e6 * median(each[at][way] for each in rounds) for at in (0, 1))
        yield Row(f"Classic, {work}", classic, "µs", detail=f"the default takes {default:.1f}")
    sizes = {
        "in the process": [model.nbytes for model in models],
        "as a stored snapshot": [len(encode_snapshot(model.to_bytes())) for model in models],
    }
    for place, (classic, default) in sizes.items():
        detail = f"the default takes {default / 1024:.0f}"
        yield Row(f"A classic model {place}", classic / 1024, "KB", detail=detail)


def _seconds(model: Model, first: int) -> tuple[float, float]:
    """For a point in batches, and for one by itself."""
    batched = seconds_a_point(model, first, EACH_ROUND)
    indexes = first + EACH_ROUND + np.arange(SINGLES)
    points = list(zip(readings(indexes)[:, None], stamps(indexes)[:, None], strict=True))
    began = time.perf_counter()
    for value, stamp in points:
        model.observe(value, stamp)
    return batched, (time.perf_counter() - began) / SINGLES


def _false_alarms() -> Iterator[Row]:
    for name, signal in SIGNALS.items():
        signals = (signal(np.random.default_rng(seed)) for seed in range(SERIES))
        results = [backtest(name, values, method="classic") for values in signals]
        scored = sum(result.scored for result in results)
        high = sum(int((result.scores > result.settings.sigmas).sum()) for result in results)
        rate = 100_000 * sum(len(result.alarms) for result in results) / scored
        detail = f"{high / scored:.1%} of points are over the threshold"
        yield Row(f"Classic false alarms on {name}", rate, "per 100,000", detail=detail)
