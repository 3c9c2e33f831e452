"""From the first start after installing until /readyz answers, with no kernel compiled yet.

With `--against DIR`, another checkout is timed in the same run, with the same libraries.
"""

import compileall
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import httpx

from benchmarks._measure import Row
from benchmarks._served import free_port

_OWN = Path(__file__).parents[1]
_PATIENCE_SECONDS = 600


class _Start(NamedTuple):
    first_answer: float
    ready: float
    first_point: float


def run(data: Path | None, against: Path | None = None) -> Iterator[Row]:
    own = _first_start(_OWN)
    yield Row("First start to its first answer", own.first_answer, "s")
    detail = f"the first point then took {own.first_point * 1000:.0f} ms"
    yield Row("First start to ready", own.ready, "s", detail=detail)
    if against:
        other = _first_start(against.resolve())
        detail = f"{own.ready:.1f} s; {against} {other.ready:.1f} s"
        yield Row(
            "... against the other checkout", own.ready / other.ready, at_most=0.5, detail=detail
        )


def _first_start(checkout: Path) -> _Start:
    for package in ("detectors", "service"):
        compileall.compile_dir(checkout / package, quiet=2)  # As installing does.
    port = free_port()
    with (
        tempfile.TemporaryDirectory() as folder,
        httpx.Client(base_url=f"http://127.0.0.1:{port}", timeout=60, trust_env=False) as http,
    ):
        flags = ["--port", str(port), "--data-dir", f"{folder}/data", "--log-level", "warning"]
        variables = os.environ | {"PYTHONPATH": str(checkout), "NUMBA_CACHE_DIR": f"{folder}/numba"}
        began, command = time.monotonic(), [sys.executable, "-m", "service.cli", "serve", *flags]
        with subprocess.Popen(command, cwd=checkout, env=variables) as service:
            try:
                answers = [moment - began for moment in _answers_until_ready(http, service)]
                reply = http.post("/v1/series/a/points", content="1").raise_for_status()
                return _Start(answers[0], answers[-1], reply.elapsed.total_seconds())
            finally:
                service.terminate()


def _answers_until_ready(http: httpx.Client, service: subprocess.Popen[bytes]) -> Iterator[float]:
    deadline = time.monotonic() + _PATIENCE_SECONDS
    while service.poll() is None and time.monotonic() < deadline:
        try:
            is_ready = http.get("/readyz").is_success
        except httpx.TransportError:
            pass
        else:
            yield time.monotonic()
            if is_ready:
                return
        time.sleep(0.1)
    raise RuntimeError("the service did not become ready")
