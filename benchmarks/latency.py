"""From the POST of a spike to its alarm at every subscriber, while a fleet keeps sending."""

import asyncio
import contextlib
import itertools
import time
from collections.abc import Iterator
from pathlib import Path

import httpx
import msgspec
import numpy as np
from websockets.asyncio.client import ClientConnection, connect

from benchmarks._measure import Row, one_core
from benchmarks._served import make_ready, named_points, served

SERIES = 10_000
POINTS_A_REQUEST = 1000
SUBSCRIBERS = 100
SPIKES = 300
SPIKES_A_SECOND = 15
_TOP_RATE_SECONDS = 5


def run(data: Path | None) -> Iterator[Row]:
    fleet = [f"fleet/{number}" for number in range(SERIES)]
    probes = [f"probe/{number}" for number in range(SPIKES)]
    with contextlib.ExitStack() as servers:
        with one_core(0):
            http = servers.enter_context(served())
        with one_core(1):
            make_ready(http, fleet + probes)
            top_rate, delays = asyncio.run(_measure(str(http.base_url), fleet, probes))
    middle, worst = 1000 * np.percentile(delays, [50, 99])
    yield Row(
        f"POST to websocket alarm, p99, {SUBSCRIBERS} subscribers",
        float(worst),
        "ms",
        at_most=50,
        detail=f"median {middle:.1f} ms, {SPIKES} spikes; the fleet sends "
        f"{top_rate * POINTS_A_REQUEST / 2:,.0f} points a second, half its top rate",
    )


async def _measure(url: str, fleet: list[str], probes: list[str]) -> tuple[float, list[float]]:
    """The fleet's top rate in requests a second, and the delay of each alarm to each subscriber."""
    bodies = _fleet_bodies(fleet)
    stream = f"ws{url.removeprefix('http').rstrip('/')}/v1/alarms/stream?series=probe/*"
    async with contextlib.AsyncExitStack() as stack:
        http = httpx.AsyncClient(base_url=url, timeout=60, trust_env=False)
        await stack.enter_async_context(http)
        top_rate = sum(await asyncio.gather(_flat_out(http, bodies), _flat_out(http, bodies)))
        sockets = [
            await stack.enter_async_context(connect(stream, proxy=None, max_queue=None))
            for _ in range(SUBSCRIBERS)
        ]
        posted: dict[str, float] = {}
        async with asyncio.timeout(120), asyncio.TaskGroup() as tasks:
            listeners = [tasks.create_task(_listen(socket, posted)) for socket in sockets]
            load = tasks.create_task(_steadily(http, bodies, top_rate / 2, tasks))
            for name in probes:
                await asyncio.sleep(1 / SPIKES_A_SECOND)
                posted[name] = time.perf_counter()
                tasks.create_task(_post(http, named_points([name], [1000.0])))
            await asyncio.wait(listeners)
            load.cancel()
    return top_rate, [delay for listener in listeners for delay in listener.result()]


def _fleet_bodies(fleet: list[str]) -> Iterator[bytes]:
    random = np.random.default_rng(1)
    for first in itertools.cycle(range(0, len(fleet), POINTS_A_REQUEST)):
        names = fleet[first : first + POINTS_A_REQUEST]
        yield named_points(names, random.normal(size=len(names)).tolist())


async def _post(http: httpx.AsyncClient, body: bytes) -> None:
    (await http.post("/v1/points", content=body)).raise_for_status()


async def _flat_out(http: httpx.AsyncClient, bodies: Iterator[bytes]) -> float:
    began, sent = time.perf_counter(), 0
    while (spent := time.perf_counter() - began) < _TOP_RATE_SECONDS:
        await _post(http, next(bodies))
        sent += 1
    return sent / spent


async def _steadily(
    http: httpx.AsyncClient, bodies: Iterator[bytes], rate: float, tasks: asyncio.TaskGroup
) -> None:
    """Keeps to the schedule however slow the replies are."""
    began = time.perf_counter()
    for number, body in enumerate(bodies):
        await asyncio.sleep(began + number / rate - time.perf_counter())
        tasks.create_task(_post(http, body))


async def _listen(socket: ClientConnection, posted: dict[str, float]) -> list[float]:
    delays: dict[str, float] = {}
    while len(delays) < SPIKES:
        event = msgspec.json.decode(await socket.recv(decode=False))
        if event["type"] == "raised" and event["alarm"]["kind"] == "anomaly":
            name = event["alarm"]["series"]
            delays[name] = time.perf_counter() - posted[name]
    return list(delays.values())
