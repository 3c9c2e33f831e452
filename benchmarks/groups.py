"""What a group costs beside its members, and how often it alarms on clean rows."""

import asyncio
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path
from statistics import median

import numpy as np
import redis

from benchmarks._machines import CLEAN_KINDS, correlated_noise
from benchmarks._measure import Row, one_core
from detectors._base import Floats
from detectors.ensemble import Ensemble, observe_many
from detectors.group import MAX_MEMBERS, Group
from service.formats.batch import NO_TIME, Batch
from service.formats.dates import SECOND
from service.groups.align import align, as_points, new_cursors
from service.groups.backtest import backtest_group
from service.groups.config import GroupConfig
from service.groups.directory import Directory
from service.groups.editing import GroupEditor
from service.groups.reading import GroupReader
from service.groups.scoring import GroupScorer
from service.series.backtest import backtest
from service.series.fleet import Fleet
from service.store.embedded import EmbeddedServer
from service.store.store import Store

CLEAN_ROWS = 100_000
FIRST_SECOND = 1_600_000_000
BATCH, ROUNDS = 1000, 7
# Enough to fill the members' history first.
WARM_ROUNDS = 5
# Rows in a request, and how many such requests are timed. Each passes a snapshot.
REQUESTS = ((1000, 2), (100, 8), (10, 52), (1, 256))


def run(data: Path | None) -> Iterator[Row]:
    with one_core():
        yield from cost(50, at_most=0.5)
        yield from cost(MAX_MEMBERS)
        with tempfile.TemporaryDirectory() as folder, EmbeddedServer(Path(folder)) as server:
            yield from asyncio.run(stored_cost(50, server.url))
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


async def stored_cost(members: int, url: str) -> list[Row]:
    """The same through Redis, whose time counts too. The group takes a step after each request."""
    names = [f"machine/{member}" for member in range(members)]
    sizes = [WARM_ROUNDS * BATCH, *(rows * count for rows, count in REQUESTS)]
    values = correlated_noise(sum(sizes), (members, 3, 0.9, 0.3), seed=0)
    directory = Directory(store := Store(url), ())
    scorer, figures = GroupScorer(store, directory), []

    with redis.from_url(url) as client:

        def clock() -> float:
            spent = client.info("cpu")
            return float(time.process_time() + spent["used_cpu_sys"] + spent["used_cpu_user"])

        async with Fleet(store) as fleet:
            await fleet.ingest(_request(names, values, 0, first := sizes[0]))
            await GroupEditor(store, directory).configure(
                "machine", GroupConfig(series=tuple(names))
            )
            await directory.refresh()
            while await scorer.catch_up():
                pass
            for rows, count in REQUESTS:
                spent = np.zeros(3)
                for _ in range(count):
                    request, first = _request(names, values, first, rows), first + rows
                    marks = [clock(), clock()]
                    await fleet.ingest(request)
                    marks.append(clock())
                    await scorer.catch_up()
                    spent += np.diff([*marks, clock()])
                if (await GroupReader(store).describe("machine")).rows != first:
                    raise RuntimeError("the group has not taken every row")
                # Less the cost of reading the clock.
                theirs, ours = 1e3 * (spent[1:] - spent[0]) / count
                work = f"Time that a stored group of {members} adds, {rows:,} rows a step"
                detail = f"{ours:.2f} ms a step; the members {theirs:.2f}"
                figures.append(Row(work, ours / theirs, at_most=0.5, detail=detail))
    return figures


def _request(names: list[str], values: Floats, first: int, rows: int) -> Batch:
    points = values[first : first + rows].ravel()
    times = SECOND * np.arange(FIRST_SECOND + first, FIRST_SECOND + first + rows).repeat(len(names))
    return Batch(names, np.tile(np.arange(len(names)), rows), points, times, np.arange(points.size))
