"""Processor time for each point as replicas or workers are added, fed by one remote-write sender.

Each request mixes series from the whole fleet and goes to any replica or worker. The time is that
of every process, Redis included. Deployments take turns, since a core's pace wanders.
"""

import contextlib
import random
import tempfile
import time
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from statistics import median

import httpx
import numpy as np

from benchmarks._agents import REMOTE_WRITE, AgentBench, accepted, post_all
from benchmarks._cluster import cluster, descendants, is_redis, processor_seconds
from benchmarks._measure import Row
from benchmarks._served import metric, served
from service.store.embedded import EmbeddedServer

SERIES = 4000
# Prometheus' default for max_samples_per_send.
SAMPLES_A_REQUEST = 2000
TURNS, TICKS_A_TURN = 7, 5
_IDLE_SECONDS = 4


class _Deployment:
    def __init__(self, clients: list[httpx.Client], redis_url: str, pids: set[int]) -> None:
        self._clients, self._pids = clients, pids
        self._bench = AgentBench(clients[0], redis_url, SERIES)
        self._random = random.Random(0)
        self._bench.grow()

    def seconds_a_point(self, ticks: int) -> float:
        """As Prometheus does, a connection has its own series and one request in flight."""
        bodies = [self._bench.bodies(REMOTE_WRITE, SAMPLES_A_REQUEST) for _ in range(ticks)]

        def send(own: tuple[bytes, ...]) -> None:
            for body in own:
                post_all(self._random.choice(self._clients), REMOTE_WRITE, [body])

        taken, before = sum(map(accepted, self._clients)), processor_seconds(self._pids)
        with ThreadPoolExecutor(SERIES // SAMPLES_A_REQUEST) as connections:
            list(connections.map(send, zip(*bodies, strict=True)))
        spent = processor_seconds(self._pids) - before
        if sum(map(accepted, self._clients)) - taken != ticks * SERIES:
            raise RuntimeError("not every point was taken")
        return spent / (ticks * SERIES)

    def processor_seconds(self) -> tuple[float, float]:
        """Of every process, and of Redis alone."""
        return processor_seconds(self._pids), processor_seconds(filter(is_redis, self._pids))


def run(data: Path | None) -> Iterator[Row]:
    with contextlib.ExitStack() as stack:
        counts = {"1 replica": 1, "2 replicas": 2, "4 replicas": 4}
        yield from _compare(
            {f"{work} on a Cluster": _replicas(stack, count) for work, count in counts.items()}
        )
    with contextlib.ExitStack() as stack:
        yield from _compare({f"--workers {count}": _workers(stack, count) for count in (1, 2)})


def _replicas(stack: contextlib.ExitStack, count: int) -> _Deployment:
    others = descendants()
    url = stack.enter_context(cluster())
    clients = [stack.enter_context(served("--redis-url", url)) for _ in range(count)]
    _wait_to_share(clients, count)
    return _Deployment(clients, url, descendants() - others)


def _workers(stack: contextlib.ExitStack, count: int) -> _Deployment:
    others = descendants()
    folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
    client = stack.enter_context(served("--workers", str(count), data_dir=folder))
    _wait_to_share([client], count)
    return _Deployment([client], EmbeddedServer(folder).url, descendants() - others)


def _wait_to_share(clients: list[httpx.Client], count: int) -> None:
    deadline = time.monotonic() + 60
    while any(metric(client, "offbeat_sharing_workers") != count for client in clients):
        if time.monotonic() > deadline:
            raise TimeoutError("the workers did not find each other")
        time.sleep(0.2)


def _compare(deployments: dict[str, _Deployment]) -> Iterator[Row]:
    every = list(deployments.values())
    for each in every:
        each.seconds_a_point(2)
    began = np.array([each.processor_seconds() for each in every])
    turns = [[each.seconds_a_point(TICKS_A_TURN) for each in every] for _ in range(TURNS)]
    ended = np.array([each.processor_seconds() for each in every])
    time.sleep(_IDLE_SECONDS)
    idle = (np.array([each.processor_seconds() for each in every]) - ended)[:, 0]
    total, in_redis = (ended - began).T
    for at, work in enumerate(deployments):
        ratios = [turn[at] / turn[0] for turn in turns]
        detail = f"{median(turn[at] for turn in turns) * 1e6:.1f} µs a point"
        detail += f", {in_redis[at] / total[at]:.0%} in Redis"
        detail += f"; {min(ratios):.2f}x to {max(ratios):.2f}x by turn" if at else ""
        detail += f"; {idle[at] / _IDLE_SECONDS:.0%} of a core when idle"
        yield Row(work, median(ratios), at_most=1.4 if at else None, detail=detail)
