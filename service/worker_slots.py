"""Names each worker's metric files by a slot, and not by its process id.

A new worker takes a dead one's slot and goes on from its counts, so the files do not pile up and
no total falls. A slot is held by a lock on a file.
"""

import itertools
import os
from pathlib import Path
from typing import IO

from prometheus_client import values
from prometheus_client.multiprocess import mark_process_dead

from service.locks import try_lock

_VARIABLE = "PROMETHEUS_MULTIPROC_DIR"
_SLOTS = "slots"
_held: list[IO[str]] = []


def share_metrics(folder: Path) -> None:
    """Have the workers that are started from now on keep their metrics in `folder`."""
    (folder / _SLOTS).mkdir()
    os.environ[_VARIABLE] = str(folder)


def take_slot() -> None:
    """Call this before any metric is made. It does nothing outside a worker."""
    if (slots := _slots()) is None:
        return
    for slot in map(str, itertools.count()):
        lock = (slots / slot).open("a")
        if try_lock(lock):
            break
        lock.close()
    _held.append(lock)
    mark_process_dead(slot)
    values.ValueClass = values.MultiProcessValue(lambda: slot)


def drop_dead_gauges() -> None:
    """Remove the gauges of workers that have ended. Their counters stay."""
    for path in slots.iterdir() if (slots := _slots()) else ():
        with path.open("a") as lock:
            if try_lock(lock):
                mark_process_dead(path.name)


def _slots() -> Path | None:
    folder = os.environ.get(_VARIABLE)
    return Path(folder, _SLOTS) if folder and Path(folder, _SLOTS).is_dir() else None
