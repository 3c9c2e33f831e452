"""From the POST of a spike to its alarm at every subscriber, while a fleet keeps sending."""

import asyncio
import contextlib
import gc
import itertools
import threading
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import httpx
import msgspec
import numpy as np
import redis
from websockets.asyncio.client import ClientConnection, connect

from benchmarks._fleet import CYCLE_TICKS, LIGHT_PRESET, Bench, bench, readings, stamps
from benchmarks._measure import Row, one_core
from benchmarks._served import make_ready, named_points

SERIES = 10_000
POINTS_A_REQUEST = 1000
SUBSCRIBERS = 100
SPIKES = 300
SPIKES_A_SECOND = 15


def run(data: Path | None) -> Iterator[Row]:
    with bench() as service, one_core(1):
        service.prepare_fleet(SERIES)
        rate = 1 / service.ticks(CYCLE_TICKS, POINTS_A_REQUEST) / 2
        yield _between_rewrites(service, rate, "between rewrites of the log")
        threading.Timer(SPIKES / SPIKES_A_SECOND / 4, _rewrite_log, [service]).start()
        yield _row(service, rate, "during", "with one rewrite")
    with bench(LIGHT_PRESET) as service, one_core(1):
        service.prepare_fleet(SERIES)
        yield _between_rewrites(service, rate, "between rewrites, at history 1,024")


def _between_rewrites(service: Bench, rate: float, when: str) -> Row:
    # Growing the fleet leaves the log anywhere between two rewrites.
    _rewrite_log(service)
    service.settle()
    return _row(service, rate, "between", when, at_most=50)


def _rewrite_log(service: Bench) -> None:
    # It refuses if it has begun a rewrite by itself, which serves as well.
    with redis.from_url(service.redis_url) as server, contextlib.suppress(redis.ResponseError):
        server.bgrewriteaof()


def _row(service: Bench, rate: float, prefix: str, when: str, at_most: float | None = None) -> Row:
    probes = [f"probe/{prefix}/{number}" for number in range(SPIKES)]
    make_ready(service.http, probes)
    url, bodies = str(service.http.base_url), _fleet_bodies(service)
    # A full collection here would stop every subscriber for longer than the goal.
    gc.disable()
    try:
        delays = asyncio.run(_measure(url, bodies, POINTS_A_REQUEST / rate, probes))
    finally:
        gc.enable()
    middle, worst = 1000 * np.percentile(delays, [50, 99])
    return Row(
        f"POST to websocket alarm, p99, {SUBSCRIBERS} subscribers, {when}",
        float(worst),
        "ms",
        at_most=at_most,
        detail=f"median {middle:.1f} ms, {SPIKES} spikes; the fleet sends "
        f"{rate:,.0f} points a second, half the default's top rate",
    )


async def _measure(
    url: str, bodies: Iterator[bytes], pause: float, probes: list[str]
) -> list[float]:
    """The delay of each alarm to each subscriber."""
    stream = f"ws{url.removeprefix('http').rstrip('/')}/v1/alarms/stream?series=probe/*"
    async with contextlib.AsyncExitStack() as stack:
        http = httpx.AsyncClient(base_url=url, timeout=60, trust_env=False)
        await stack.enter_async_context(http)
        sockets = [
            await stack.enter_async_context(connect(stream, proxy=None, max_queue=None))
            for _ in range(SUBSCRIBERS)
        ]
        posted: dict[str, float] = {}
        async with asyncio.timeout(120), asyncio.TaskGroup() as tasks:
            listeners = [tasks.create_task(_listen(socket, posted)) for socket in sockets]
            load = tasks.create_task(_steadily(http, bodies, pause, tasks))
            for name in probes:
                await asyncio.sleep(1 / SPIKES_A_SECOND)
                posted[name] = time.perf_counter()
                tasks.create_task(_post(http, named_points([name], [1000.0])))
            await asyncio.wait(listeners)
            load.cancel()
    return [delay for listener in listeners for delay in listener.result()]


def _fleet_bodies(service: Bench) -> Iterator[bytes]:
    """Carries each series on from where it stands."""
    query = {"series": "fleet/*", "limit": SERIES}
    fleet = service.http.get("/v1/series", params=query).json()["series"]
    parts = [fleet[at : at + POINTS_A_REQUEST] for at in range(0, SERIES, POINTS_A_REQUEST)]
    return (_body(part, tick) for tick in itertools.count() for part in parts)


def _body(part: list[dict[str, Any]], tick: int) -> bytes:
    indexes = np.array([series["points"] + tick for series in part])
    rows = zip(part, readings(indexes).tolist(), stamps(indexes).tolist(), strict=True)
    return msgspec.json.encode(
        [{"series": series["name"], "value": value, "timestamp": at} for series, value, at in rows]
    )


async def _post(http: httpx.AsyncClient, body: bytes) -> None:
    (await http.post("/v1/points", content=body)).raise_for_status()


async def _steadily(
    http: httpx.AsyncClient, bodies: Iterator[bytes], pause: float, tasks: asyncio.TaskGroup
) -> None:
    """Keeps to the schedule however slow the replies are."""
    began = time.perf_counter()
    for number, body in enumerate(bodies):
        await asyncio.sleep(began + number * pause - time.perf_counter())
        tasks.create_task(_post(http, body))


async def _listen(socket: ClientConnection, posted: dict[str, float]) -> list[float]:
    delays: dict[str, float] = {}
    while len(delays) < SPIKES:
        event = msgspec.json.decode(await socket.recv(decode=False))
        if event["type"] == "raised" and event["alarm"]["kind"] == "anomaly":
            name = event["alarm"]["series"]
            delays[name] = time.perf_counter() - posted[name]
    return list(delays.values())
