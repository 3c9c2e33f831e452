"""Real server processes on loopback, and a fleet of series to fill one with."""

import contextlib
import socket
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator, Sequence
from pathlib import Path

import httpx
import msgspec
import numpy as np

_PATIENCE_SECONDS = 600
_POINTS_A_REQUEST = 50_000


def free_port() -> int:
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


def metric(http: httpx.Client, sample: str) -> float:
    """The first line of /metrics that starts so."""
    lines = http.get("/metrics").text.splitlines()
    return next(float(line.split()[-1]) for line in lines if line.startswith(sample))


@contextlib.contextmanager
def listening(*arguments: str) -> Iterator[httpx.Client]:
    """Run Python with these arguments and `--port N`, until /readyz answers."""
    port = free_port()
    url = f"http://127.0.0.1:{port}"
    with (
        httpx.Client(base_url=url, timeout=_PATIENCE_SECONDS, trust_env=False) as http,
        subprocess.Popen([sys.executable, *arguments, "--port", str(port)]) as process,
    ):
        try:
            while not _is_ready(http):
                if process.poll() is not None:
                    raise RuntimeError(f"{arguments} ended with status {process.returncode}")
                time.sleep(0.02)
            yield http
        finally:
            process.terminate()


@contextlib.contextmanager
def served(*flags: str, data_dir: Path | None = None) -> Iterator[httpx.Client]:
    """`offbeat serve` on its embedded server, with an empty data folder unless given one."""
    with tempfile.TemporaryDirectory() as empty:
        own = ("--log-level", "warning", "--data-dir", str(data_dir or empty))
        with listening("-m", "service.cli", "serve", *own, *flags) as http:
            yield http


def named_points(names: Sequence[str], values: Sequence[float]) -> bytes:
    """A body for /v1/points."""
    pairs = zip(names, values, strict=True)
    return msgspec.json.encode([{"series": name, "value": value} for name, value in pairs])


def make_ready(http: httpx.Client, names: Sequence[str]) -> None:
    """Send each series standard normal noise until none is warming."""
    random = np.random.default_rng(0)
    needed = 1
    while needed:
        step = max(1, _POINTS_A_REQUEST // needed)
        for first in range(0, len(names), step):
            repeated = [name for name in names[first : first + step] for _ in range(needed)]
            body = named_points(repeated, random.normal(size=len(repeated)).tolist())
            http.post("/v1/points", content=body).raise_for_status()
        warming = http.get("/v1/series", params={"status": "warming"}).json()["series"]
        needed = max((series["points_needed"] for series in warming), default=0)


def _is_ready(http: httpx.Client) -> bool:
    try:
        return http.get("/readyz").is_success
    except httpx.TransportError:
        return False
