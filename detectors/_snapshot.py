"""Writes and checks the snapshots of single detectors."""

import copy
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from detectors._base import Floats, NewerSnapshotError, Snapshot, SnapshotError

VERSION = 1


def write_snapshot(kind: str, **fields: object) -> Snapshot:
    """Copy `fields` and mark them with the kind of detector and the format version."""
    return {"version": VERSION, "kind": kind, **copy.deepcopy(fields)}


@contextmanager
def reading(snapshot: Snapshot, kind: str) -> Iterator[None]:
    """Refuse a foreign or newer snapshot, and report any fault inside the block as damage."""
    try:
        if snapshot["version"] > VERSION:
            raise NewerSnapshotError(
                f"this snapshot has format {snapshot['version']} and this release reads up to "
                f"{VERSION}; upgrade Offbeat"
            )
        if snapshot["kind"] != kind:
            raise SnapshotError(f"this is a snapshot of {snapshot['kind']}, not of {kind}")
        yield
    except SnapshotError:
        raise
    except (KeyError, TypeError, ValueError) as error:
        raise SnapshotError(f"the snapshot is damaged ({error!r}); fit a new detector") from error


def read_array(snapshot: Snapshot, key: str, shape: tuple[int, ...]) -> Floats:
    """Copy out a finite array. Kernels check no bounds, so its shape must be right."""
    array = np.array(snapshot[key], dtype=np.float64).reshape(shape)
    if not np.isfinite(array).all():
        raise ValueError(f"{key} is not finite")
    return array
