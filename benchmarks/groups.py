"""What a group costs beside its members, and how often it alarms on clean rows."""

import time
from collections.abc import Iterator
from pathlib import Path
from statistics import median

import numpy as np

from benchmarks._machines import CLEAN_KINDS, correlated_noise
from benchmarks._measure import Row, one_core
from detectors.ensemble import Ensemble, observe_many
from detectors.group import MAX_MEMBERS, Group
from service.formats.batch import NO_TIME
from service.formats.dates import SECOND
from service.groups.align import align, as_points, new_cursors
from service.groups.backtest import backtest_group
from service.series.backtest import backtest

CLEAN_ROWS = 100_000
BATCH, ROUNDS = 1000, 7
# Enough to fill the members' history first.
WARM_ROUNDS = 5


def run(data: Path | None) -> Iterator[Row]:
    with one_core():
        yield from cost(50, at_most=0.5)
        yield from cost(MAX_MEMBERS)
    for kind in CLEAN_KINDS:
        # The fit has seen seed 0.
        columns = correlated_noise(CLEAN_ROWS, kind, seed=1).T
        group = backtest_group("", [backtest(str(at), each) for at, each in enumerate(columns)])
        work = f"False alarms on correlated noise, {len(columns)} members"
        yield Row(work, len(group.alarms), f"per {CLEAN_ROWS:,} rows", at_most=3)


def cost(members: int, at_most: float | None = None) -> Iterator[Row]:
    """Lining up and scoring rows, against scoring their points."""
    rounds = WARM_ROUNDS + ROUNDS
    values = correlated_noise(rounds * BATCH, (members, 3, 0.9, 0.3), seed=0)
    ensembles, group, cursors = [Ensemble() for _ in range(members)], Group(), new_cursors(members)
    seconds = []
    for first in range(0, len(values), BATCH):
        columns, times = values[first : first + BATCH].T, SECOND * np.arange(first, first + BATCH)
        started = time.process_time()
        own = observe_many(
            ensembles, np.full(members, BATCH), columns.ravel(), np.tile(times, members)
        )
        between = time.process_time()
        parts = zip(
            columns, own.expected.reshape(members, -1), own.scores.reshape(members, -1), strict=True
        )
        rows = align(cursors, [as_points(times, *part) for part in parts], NO_TIME, BATCH)
        group.observe(rows.values, rows.times, scores=rows.scores, expected=rows.expected)
        seconds.append((between - started, time.process_time() - between))
    theirs, ours = (1e6 * median(each) / BATCH for each in zip(*seconds[WARM_ROUNDS:], strict=True))
    detail = f"{ours:.0f} µs a row; the members {theirs:.0f}"
    yield Row(f"Time that a group of {members} adds", ours / theirs, at_most=at_most, detail=detail)
    held = sum(ensemble.nbytes for ensemble in ensembles)
    detail = f"{group.nbytes / 1e6:.2f} MB; the members {held / 1e6:.2f}"
    yield Row(
        f"Memory that a group of {members} adds",
        group.nbytes / held,
        at_most=at_most,
        detail=detail,
    )
