"""The whole default ensemble, beside Random Cut Forest."""

import time
from collections.abc import Iterator
from pathlib import Path
from statistics import median

import numpy as np

from benchmarks._fleet import readings, stamps
from benchmarks._forest import Forest
from benchmarks._measure import Row, one_core
from detectors.ensemble import Ensemble, Settings

BATCH = 1000
EACH_ROUND = 20 * BATCH
ROUNDS = 7


def run(data: Path | None) -> Iterator[Row]:
    with one_core():
        yield _against_forest("The default ensemble", Settings())
        yield _against_forest("The ensemble at history 1,024", Settings(history=1024))


def _against_forest(work: str, settings: Settings) -> Row:
    ensemble, forest = Ensemble(settings), Forest()
    # The first round fills the history.
    rounds = [(_seconds(ensemble, turn), forest.seconds()) for turn in range(ROUNDS + 1)][1:]
    ours, peer = map(median, zip(*rounds, strict=True))
    detail = f"{ours * 1e6:.1f} µs a point; krcf {peer * 1e6:.1f}; {ensemble.nbytes / 1000:.0f} KB"
    return Row(f"{work}, batches of {BATCH:,}", peer / ours, at_least=4, detail=detail)


def _seconds(ensemble: Ensemble, turn: int) -> float:
    indexes = np.arange(turn * EACH_ROUND, (turn + 1) * EACH_ROUND).reshape(-1, BATCH)
    batches = [(readings(each), stamps(each)) for each in indexes]
    began = time.perf_counter()
    for values, times in batches:
        ensemble.observe(values, times)
    return (time.perf_counter() - began) / EACH_ROUND
