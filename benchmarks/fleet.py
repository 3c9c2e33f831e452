"""Points over HTTP into Redis: a fleet beside Random Cut Forest, one series beside the ensemble."""

from collections.abc import Iterator
from pathlib import Path
from statistics import median

from benchmarks._fleet import BATCH, FULL_GROWN, Bench, bench, seconds_a_point, series_body
from benchmarks._forest import Forest
from benchmarks._measure import Row, one_core
from detectors.ensemble import Ensemble

SERIES = 10_000
TURNS, EACH_TURN = 100, 4 * BATCH
ROUNDS = 11
_LIGHT = '[[series]]\nmatch = "*"\nhistory = 1024'


def run(data: Path | None) -> Iterator[Row]:
    with bench() as service:
        yield _one_series(service)
        with one_core(1):
            yield _fleet(service, f"Fleet of {SERIES:,} ready series, {BATCH:,} a request")
    with bench(_LIGHT) as service, one_core(1):
        yield _fleet(service, "The same at history 1,024")


def _one_series(service: Bench) -> Row:
    """Short turns on the same core, since a core's pace wanders by more than the difference."""
    ensemble, turns = Ensemble(), []
    for first in range(0, TURNS * EACH_TURN, EACH_TURN):
        starts = range(first, first + EACH_TURN, BATCH)
        bodies = [series_body(at, BATCH) for at in starts]
        with one_core(1):
            served = service.post("/v1/series/one/points", bodies)
        with one_core(0):
            turns.append((served, seconds_a_point(ensemble, first, EACH_TURN)))
    full_grown = turns[FULL_GROWN // EACH_TURN + 1 :]
    ours, peer = map(median, zip(*full_grown, strict=True))
    return Row(
        f"One series over HTTP into Redis, batches of {BATCH:,}",
        peer / ours,
        at_least=0.7,
        detail=f"{ours * 1e6:.1f} µs a point; the ensemble alone {peer * 1e6:.1f}",
    )


def _fleet(service: Bench, work: str) -> Row:
    forest = Forest()
    service.grow_to(SERIES)
    service.ticks(1)
    service.settle()
    rounds = [(service.ticks(3), forest.seconds()) for _ in range(ROUNDS)]
    ours, peer = map(median, zip(*rounds, strict=True))
    return Row(
        work,
        peer / ours,
        at_least=1,
        detail=f"{ours * 1e6:.1f} µs a point with Redis on the same core; krcf {peer * 1e6:.1f}",
    )
