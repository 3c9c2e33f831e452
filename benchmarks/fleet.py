"""Points over HTTP into Redis: one series and a fleet, each beside Random Cut Forest."""

from collections.abc import Iterator
from pathlib import Path
from statistics import median

from benchmarks._fleet import (
    BATCH,
    CYCLE_TICKS,
    FULL_GROWN,
    LIGHT_PRESET,
    Bench,
    bench,
    series_body,
)
from benchmarks._forest import Forest
from benchmarks._measure import Row, one_core

SERIES = 10_000
TURNS, EACH_TURN = 21, 16 * BATCH
FLEET_TURNS = 9


def run(data: Path | None) -> Iterator[Row]:
    with bench() as service:
        yield _one_series(service)
        with one_core(1):
            yield _fleet(service, f"Fleet of {SERIES:,} ready series, {BATCH:,} a request")
    with bench(LIGHT_PRESET) as service, one_core(1):
        yield _fleet(service, "The same at history 1,024")


def _one_series(service: Bench) -> Row:
    """Short turns on the same core, since a core's pace wanders by more than the difference."""
    forest, turns = Forest(), []
    service.post("/v1/series/one/points", [series_body(0, FULL_GROWN)])
    for first in range(FULL_GROWN, FULL_GROWN + TURNS * EACH_TURN, EACH_TURN):
        bodies = [series_body(at, BATCH) for at in range(first, first + EACH_TURN, BATCH)]
        with one_core(1):
            served = service.post("/v1/series/one/points", bodies)
        with one_core(0):
            turns.append((served, forest.seconds()))
    return _row(f"One series over HTTP into Redis, batches of {BATCH:,}", turns, at_least=4)


def _fleet(service: Bench, work: str) -> Row:
    forest = Forest()
    service.prepare_fleet(SERIES)
    turns = []
    for _ in range(FLEET_TURNS):
        served = service.ticks(CYCLE_TICKS)
        service.settle()
        with one_core(0):
            turns.append((served, forest.seconds()))
    return _row(work, turns, at_least=2)


def _row(work: str, turns: list[tuple[float, float]], at_least: float) -> Row:
    """Each turn has the service's seconds for a point, and the forest's just after."""
    ratios = [forest / served for served, forest in turns]
    ours, peer = map(median, zip(*turns, strict=True))
    return Row(
        work,
        median(ratios),
        at_least=at_least,
        detail=f"{ours * 1e6:.1f} µs a point with Redis on the same core; krcf {peer * 1e6:.1f}; "
        f"{min(ratios):.2f}x to {max(ratios):.2f}x by turn",
    )
