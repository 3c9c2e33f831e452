"""Alarms that the default raises on four kinds of signal that have nothing wrong with them."""

from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from benchmarks._measure import Row
from service.series.backtest import backtest

POINTS, SERIES = 100_000, 5

SIGNALS: dict[str, Callable[[np.random.Generator], ArrayLike]] = {
    "Gaussian noise": lambda random: random.normal(size=POINTS),
    "a noisy sine": lambda random: random.normal(np.sin(2 * np.pi * np.arange(POINTS) / 50), 0.05),
    "a random walk": lambda random: random.normal(size=POINTS).cumsum(),
    "Poisson counts": lambda random: random.poisson(5, POINTS),
}


def run(data: Path | None) -> Iterator[Row]:
    for name, signal in SIGNALS.items():
        results = [backtest(name, signal(np.random.default_rng(seed))) for seed in range(SERIES)]
        alarms = [len(result.alarms) for result in results]
        rate = 100_000 * sum(alarms) / sum(result.scored for result in results)
        detail = f"{', '.join(map(str, alarms))} in {SERIES} series of {POINTS:,} points"
        yield Row(f"False alarms on {name}", rate, "per 100,000", at_most=1, detail=detail)
