"""How much memory this machine or container has, and how the service divides it."""

import contextlib
import os
from pathlib import Path
from typing import NamedTuple

# A worker with no series, and the requests that it is reading.
_WORKER_MEGABYTES = 300
_LEAST_MEGABYTES = 100


class Shares(NamedTuple):
    """Megabytes: for the embedded server, and in each worker for series and for a name cache."""

    store: float
    cache: float
    names: float


def divide(megabytes: float, workers: int) -> Shares:
    """Room is left for the pages that the server copies while it rewrites its log."""
    free = max(megabytes - workers * _WORKER_MEGABYTES, _LEAST_MEGABYTES)
    return Shares(0.5 * free, 0.3 * free / workers, 0.02 * free / workers)


def available_megabytes(root: Path = Path("/")) -> float:
    """The least of the machine's memory and the limits of the control groups around us."""
    limits = [os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")]
    for file in _limit_files(root):
        with contextlib.suppress(OSError, ValueError):
            limits.append(int(file.read_text()))
    return min(limits) / 2**20


def _limit_files(root: Path) -> list[Path]:
    """A container may see its own group mounted as the root, so every ancestor is tried."""
    membership, mount = root / "proc/self/cgroup", root / "sys/fs/cgroup"
    files = []
    for line in membership.read_text().splitlines() if membership.exists() else ():
        _, controllers, path = line.split(":", 2)
        group = Path(path.lstrip("/"))
        for each in (group, *group.parents):
            if not controllers:
                files.append(mount / each / "memory.max")
            elif "memory" in controllers.split(","):
                files.append(mount / "memory" / each / "memory.limit_in_bytes")
    return files
