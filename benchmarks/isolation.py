"""The slowest answer to anyone else during a huge backfill, and while a whole fleet trains."""

import itertools
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import httpx
import numpy as np

from benchmarks._fleet import Bench, bench, readings, series_body
from benchmarks._measure import Row, one_core
from benchmarks._served import named_points

BACKFILL = 1_000_000
SERIES = 10_000
_POINTS_A_REQUEST = 20_000


def run(data: Path | None) -> Iterator[Row]:
    with bench() as service, one_core(1):
        body = series_body(0, BACKFILL)
        backfill = f"a backfill of {BACKFILL:,} points"
        yield _slowest(service, backfill, lambda: service.post("/v1/series/big/points", [body]))
        names = [f"fleet/{number}" for number in range(SERIES)]
        bodies = _bring_to_the_brink(service, names)
        training = f"{SERIES:,} series training at once"
        yield _slowest(service, training, lambda: _post_together(service, bodies))
        warming = service.http.get("/v1/series?series=fleet/*&status=warming").json()
        if warming["series"]:
            raise RuntimeError("the fleet did not train")


def _bring_to_the_brink(service: Bench, names: list[str]) -> list[bytes]:
    """Send all but the last point of the warm-up, and return the requests that hold the last."""
    values = readings(np.arange(20_000)).tolist()
    path, needed = "/v1/series/scout", 0
    while not needed or service.http.get(path).json()["status"] == "warming":
        service.post(f"{path}/points", [b"%r" % values[needed]])
        needed += 1
    step = _POINTS_A_REQUEST // needed
    for first in range(0, len(names), step):
        some = names[first : first + step]
        repeated = [name for name in some for _ in range(needed - 1)]
        service.post("/v1/points", [named_points(repeated, values[: needed - 1] * len(some))])
    service.settle()
    starts = range(0, len(names), 1000)
    return [named_points(names[at : at + 1000], [values[needed - 1]] * 1000) for at in starts]


def _post_together(service: Bench, bodies: list[bytes]) -> None:
    with ThreadPoolExecutor(len(bodies)) as pool:
        list(pool.map(lambda body: service.post("/v1/points", [body]), bodies))


def _slowest(service: Bench, during: str, work: Callable[[], object]) -> Row:
    waits = []
    client = httpx.Client(base_url=service.http.base_url, timeout=60, trust_env=False)
    with client, ThreadPoolExecutor(1) as pool:
        asks = itertools.cycle(
            (
                lambda: client.get("/healthz"),
                lambda: client.post("/v1/series/bystander/points", content=b"1"),
                lambda: client.get("/v1/series/bystander"),
            )
        )
        began = time.perf_counter()
        working = pool.submit(work)
        while not working.done():
            asked = time.perf_counter()
            next(asks)().raise_for_status()
            waits.append(time.perf_counter() - asked)
            time.sleep(0.005)
        working.result()
    detail = (
        f"median {1000 * np.median(waits):.1f} ms over {len(waits):,} posts, reads and health "
        f"checks in {time.perf_counter() - began:.1f} s"
    )
    return Row(
        f"Slowest answer during {during}", 1000 * max(waits), "ms", at_most=250, detail=detail
    )
