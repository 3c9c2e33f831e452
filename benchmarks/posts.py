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
ROUNDS, SECONDS = 3, 4

_SCRIPT = f"""
wrk.method = "POST"
wrk.headers["Content-Type"] = "application/json"
local sent = 0
request = function()
  sent = sent + 1
  local noise = math.sqrt(-2 * math.log(1 - math.random())) * math.cos(2 * math.pi * math.random())
  local path = "/v1/series/s" .. sent % {SERIES} .. "/points"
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
        yield _second_worker(script, data_dir)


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


def _second_worker(script: Path, data_dir: Path) -> Row:
    rates = []
    for workers in ("1", "2"):
        with served("--workers", workers, data_dir=data_dir) as http:
            _rate(http, script)  # Fills the caches, and lets the last worker start.
            rates.append(median(_rate(http, script) for _ in range(ROUNDS)))
    detail = f"{rates[1]:,.0f} a second against {rates[0]:,.0f}; wrk and Redis on the same cores"
    return Row("The same POSTs with --workers 2", rates[1] / rates[0], detail=detail)


def _rate(http: httpx.Client, script: Path) -> float:
    command = ["wrk", "-t1", f"-c{CONNECTIONS}", f"-d{SECONDS}s", "--timeout=30s"]
    report = subprocess.check_output([*command, "-s", str(script), str(http.base_url)], text=True)
    rate = re.search(r"Requests/sec:\s+([\d.]+)", report)
    if not rate or "Non-2xx" in report or "Socket errors" in report:
        raise RuntimeError(f"some requests failed:\n{report}")
    return float(rate[1])
