"""The whole default ensemble, beside Random Cut Forest."""

from collections.abc import Iterator
from pathlib import Path
from statistics import median

from benchmarks._fleet import BATCH, seconds_a_point
from benchmarks._forest import Forest
from benchmarks._measure import Row, one_core
from detectors.ensemble import Ensemble, Settings

EACH_ROUND = 20 * BATCH
ROUNDS = 7


def run(data: Path | None) -> Iterator[Row]:
    with one_core():
        yield _against_forest("The default ensemble", Settings())
        yield _against_forest("The ensemble at history 1,024", Settings(history=1024))


def _against_forest(work: str, settings: Settings) -> Row:
    ensemble, forest = Ensemble(settings), Forest()
    # The first round fills the history.
    firsts = range(0, (ROUNDS + 1) * EACH_ROUND, EACH_ROUND)
    rounds = [(seconds_a_point(ensemble, at, EACH_ROUND), forest.seconds()) for at in firsts][1:]
    ours, peer = map(median, zip(*rounds, strict=True))
    detail = f"{ours * 1e6:.1f} µs a point; krcf {peer * 1e6:.1f}; {ensemble.nbytes / 1000:.0f} KB"
    return Row(f"{work}, batches of {BATCH:,}", peer / ours, at_least=6, detail=detail)
