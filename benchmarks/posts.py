"""Single-point POSTs under `wrk`, the gain of a second worker, and the time to start."""

import contextlib
import re
import shutil
import subprocess
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path
from statistics import median

import httpx

from benchmarks._measure import Row, one_core
from benchmarks._served import listening, make_ready, served

SERIES = 1000
CONNECTIONS = 32
ROUNDS, SECONDS = 3, 3

_SCRIPT = f"""
wrk.method = "POST"
wrk.headers["Content-Type"] = "application/json"
local threads = 0
setup = function(thread)
  thread:set("series", threads)
  threads = threads + 1
end
init = function(args)
  stride = tonumber(args[1])
  math.randomseed(os.time() * 100 + series)
end
request = function()
  series = (series + stride) % ({SERIES} - {SERIES} % stride)
  local noise = math.sqrt(-2 * math.log(1 - math.random())) * math.cos(2 * math.pi * math.random())
  local path = "/v1/series/s" .. series .. "/points"
  return wrk.format(nil, path, nil, '{{"value": ' .. noise .. '}}')
end
"""


def run(data: Path | None) -> Iterator[Row]:
    if not shutil.which("wrk"):
        raise RuntimeError("this benchmark needs wrk on the PATH")
    with tempfile.TemporaryDirectory() as folder:
        script, data_dir = Path(folder, "post.lua"), Path(folder, "data")
        script.write_text(_SCRIPT)
        yield _against_xadd(script, data_dir)
        yield _second_start(data_dir)
        yield from _second_worker(script, data_dir)


def _against_xadd(script: Path, data_dir: Path) -> Row:
    """Each server shares one core with its Redis, and wrk has the other."""
    with contextlib.ExitStack() as servers:
        with one_core(0):
            ours = servers.enter_context(served(data_dir=data_dir))
            plain = servers.enter_context(listening("-m", "benchmarks._xadd"))
        with one_core(1):
            make_ready(ours, [f"s{number}" for number in range(SERIES)])
            rates = [(_rate(ours, script), _rate(plain, script)) for _ in range(ROUNDS)]
    own, other = map(median, zip(*rates, strict=True))
    return Row(
        f"Single-point POSTs, {CONNECTIONS} connections, {SERIES:,} ready series",
        own / other,
        at_least=0.8,
        detail=f"{own:,.0f} a second; FastAPI with one XADD {other:,.0f}",
    )


def _second_start(data_dir: Path) -> Row:
    times = []
    for _ in range(ROUNDS):
        began = time.perf_counter()
        with served(data_dir=data_dir):
            times.append(time.perf_counter() - began)
    detail = f"until /readyz, with {SERIES:,} series stored"
    return Row("A second start", median(times), "s", at_most=3, detail=detail)


def _second_worker(script: Path, data_dir: Path) -> Iterator[Row]:
    """A series that moves between workers is scored by both, so the pattern of sending matters."""
    patterns = {"each series on one connection": CONNECTIONS, "any series on any connection": 1}
    rates: dict[str, list[float]] = {pattern: [] for pattern in patterns}
    for workers in ("1", "2"):
        with served("--workers", workers, data_dir=data_dir) as http:
            _rate(http, script)  # Fills the caches, and lets the last worker start.
            for pattern, threads in patterns.items():
                # One long run, since each new one deals the connections out afresh.
                rates[pattern].append(_rate(http, script, threads, ROUNDS * SECONDS))
    for pattern, (one, two) in rates.items():
        detail = f"{two:,.0f} a second against {one:,.0f}; wrk and Redis on the same cores"
        yield Row(f"--workers 2, {pattern}", two / one, detail=detail)


def _rate(http: httpx.Client, script: Path, threads: int = 1, seconds: int = SECONDS) -> float:
    """Requests a second. Each of wrk's threads has its own share of connections and series."""
    command = ["wrk", f"-t{threads}", f"-c{CONNECTIONS}", f"-d{seconds}s", "--timeout=30s"]
    command += ["-s", str(script), str(http.base_url), "--", str(threads)]
    report = subprocess.check_output(command, text=True)
    rate = re.search(r"Requests/sec:\s+([\d.]+)", report)
    if not rate or "Non-2xx" in report or "Socket errors" in report:
        raise RuntimeError(f"some requests failed:\n{report}")
    return float(rate[1])
