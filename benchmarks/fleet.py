"""Points over HTTP into Redis: a fleet beside Random Cut Forest, one series beside the ensemble."""

import time
from collections.abc import Iterator
from pathlib import Path
from statistics import median

import numpy as np

from benchmarks._fleet import Bench, bench, readings, series_body, stamps
from benchmarks._forest import Forest
from benchmarks._measure import Row, one_core
from detectors.ensemble import Ensemble

SERIES = 10_000
BATCH = 1000
ROUNDS = 7


def run(data: Path | None) -> Iterator[Row]:
    with bench() as service, one_core(1):
        yield _one_series(service)
        yield _fleet(service)


def _one_series(service: Bench) -> Row:
    ensemble, each_round = Ensemble(), 20 * BATCH
    served, alone = [], []
    for first in range(0, (ROUNDS + 1) * each_round, each_round):
        starts = range(first, first + each_round, BATCH)
        served.append(
            service.post("/v1/series/one/points", (series_body(at, BATCH) for at in starts))
        )
        indexes = [np.arange(at, at + BATCH) for at in starts]
        batches = [(readings(each), stamps(each)) for each in indexes]
        began = time.perf_counter()
        for values, times in batches:
            ensemble.observe(values, times)
        alone.append((time.perf_counter() - began) / each_round)
    ours, peer = median(served[1:]), median(alone[1:])
    return Row(
        f"One series over HTTP into Redis, batches of {BATCH:,}",
        peer / ours,
        at_least=0.7,
        detail=f"{ours * 1e6:.1f} µs a point; the ensemble alone {peer * 1e6:.1f}",
    )


def _fleet(service: Bench) -> Row:
    forest = Forest()
    service.grow_to(SERIES)
    service.ticks(1)
    service.settle()
    rounds = [(service.ticks(3), forest.seconds()) for _ in range(ROUNDS)]
    ours, peer = map(median, zip(*rounds, strict=True))
    return Row(
        f"Fleet of {SERIES:,} ready series, {BATCH:,} a request, stored and scored",
        peer / ours,
        at_least=1,
        detail=f"{ours * 1e6:.1f} µs a point with Redis on the same core; krcf {peer * 1e6:.1f}",
    )
