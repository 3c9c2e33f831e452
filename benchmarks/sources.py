"""A source's backfill from a real Prometheus beside HTTP batches, and what idle sources cost.

Prometheus and this process share the second core. To load it with fifty million samples would
take longer than the benchmark, so it holds one for each series, and the query computes the rest.
"""

import contextlib
import shutil
import subprocess
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

import httpx
import msgspec
import numpy as np

from benchmarks._fleet import Bench, bench
from benchmarks._measure import Row, one_core
from benchmarks._served import free_port, metric

SERIES = 1000
DAYS = 35
POSTED_SERIES = 40
IDLE_SOURCES = 20
IDLE_SECONDS = 30

_POINTS_A_POST = 10_080
_PATIENCE_SECONDS = 120
_QUERY = "(seed * (time() % 10007) ^ 2) % 1 / 5 + scalar(sin(vector(time() * 2 * pi() / 86400)))"
_SOURCE = '[[sources]]\nname = "{}"\nurl = "{}"\nquery = "{}"\nbackfill = "{}d"\nstep = {}\n'


def run(data: Path | None) -> Iterator[Row]:
    if not (shutil.which("prometheus") and shutil.which("promtool")):
        raise RuntimeError("this benchmark needs prometheus and promtool")
    seeds = np.random.default_rng(0).uniform(1, 2, SERIES)
    with _prometheus(seeds) as url:
        with bench() as service, one_core(1):
            posted = 1 / service.post("/v1/points?notify=false", _bodies(seeds), in_flight=2)
        with bench(_SOURCE.format("pulled", url, _QUERY, DAYS, 60)) as service, one_core(1):
            pulled, waits = _backfill(service)
        work = f"Backfill of {SERIES:,} series of {DAYS} days, against HTTP batches"
        detail = f"{pulled:,.0f} and {posted:,.0f} points a second"
        yield Row(work, pulled / posted, at_least=0.5, detail=detail)
        detail = f"median {np.median(waits):.1f} ms, slowest {max(waits):.0f} ms, of {len(waits):,}"
        p99 = float(np.percentile(waits, 99))
        yield Row("A live point meanwhile, 99th percentile", p99, "ms", at_most=250, detail=detail)
        idle = "".join(_SOURCE.format(f"s{at}", url, "1", 0, 86400) for at in range(IDLE_SOURCES))
        without, with_sources = _idle_load(""), _idle_load(idle)
        detail = f"{with_sources:.2f}% with {IDLE_SOURCES} sources, {without:.2f}% with none"
        cost = (with_sources - without) / IDLE_SOURCES
        yield Row("A source between steps", cost, "% of a core", at_most=0.05, detail=detail)


@contextlib.contextmanager
def _prometheus(seeds: np.ndarray) -> Iterator[str]:
    with tempfile.TemporaryDirectory() as name:
        folder, address = Path(name), f"127.0.0.1:{free_port()}"
        at = int(time.time()) - (DAYS + 1) * 86400
        lines = [f'seed{{number="{number}"}} {seed} {at}\n' for number, seed in enumerate(seeds)]
        (folder / "samples").write_text("".join(lines) + "# EOF\n")
        (folder / "prometheus.yml").write_text("{}")
        load = ["promtool", "tsdb", "create-blocks-from", "openmetrics", "samples", "data"]
        subprocess.run(load, cwd=folder, check=True, capture_output=True)
        flags = [f"--web.listen-address={address}", f"--query.lookback-delta={DAYS + 2}d"]
        flags += ["--config.file=prometheus.yml", "--storage.tsdb.path=data"]
        with one_core(1):
            process = subprocess.Popen(["prometheus", "--log.level=error", *flags], cwd=folder)
        with process:
            try:
                yield f"http://{address}"
            finally:
                process.terminate()


def _bodies(seeds: np.ndarray) -> Iterator[bytes]:
    """What the query gives, a week of one series at a time."""
    times = int(time.time()) // 60 * 60 + 60 * np.arange(-DAYS * 1440, 0)
    for first in range(0, times.size, _POINTS_A_POST):
        some = times[first : first + _POINTS_A_POST]
        for number, seed in enumerate(seeds[:POSTED_SERIES]):
            values = seed * (some % 10007) ** 2 % 1 / 5 + np.sin(some * 2 * np.pi / 86400)
            body = {"series": f"posted/{number}", "values": values.tolist()}
            yield msgspec.json.encode(body | {"timestamps": some.tolist()})


def _backfill(service: Bench) -> tuple[float, list[float]]:
    """Points a second, and the milliseconds that each live point took meanwhile."""
    began, waits, accepted = time.perf_counter(), [], 'offbeat_points_total{outcome="accepted"}'
    before = count = metric(service.http, accepted)
    progressed = began
    while count - len(waits) < (SERIES + 1) * DAYS * 1440:
        if time.perf_counter() - progressed > _PATIENCE_SECONDS:
            raise RuntimeError("the backfill has stopped")
        for _ in range(10):
            asked = time.perf_counter()
            service.http.post("/v1/series/live/points", content=b"1").raise_for_status()
            waits.append(1000 * (time.perf_counter() - asked))
            time.sleep(0.1)
        count, last = metric(service.http, accepted), count
        progressed = time.perf_counter() if count - last > 10 else progressed
    return (count - before - len(waits)) / (time.perf_counter() - began), waits


def _idle_load(config: str) -> float:
    """The service's share of a core, in percent."""

    def cpu_seconds(http: httpx.Client) -> float:
        return metric(http, "process_cpu_seconds_total")

    with bench(config) as service:
        time.sleep(IDLE_SECONDS / 3)
        before = cpu_seconds(service.http)
        time.sleep(IDLE_SECONDS)
        return 100 * (cpu_seconds(service.http) - before) / IDLE_SECONDS
