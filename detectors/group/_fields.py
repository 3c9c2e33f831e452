"""Nested tuples of arrays, as snapshot fields with dotted names."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from detectors._base import Snapshot


def named_arrays(prefix: str, parts: Any) -> Iterator[tuple[str, NDArray[Any]]]:
    for name, part in parts._asdict().items():
        if isinstance(part, np.ndarray):
            yield f"{prefix}.{name}", part
        else:
            yield from named_arrays(f"{prefix}.{name}", part)


def fill(prefix: str, parts: Any, snapshot: Snapshot) -> None:
    """Kernels check no bounds, so each field must have the shape of the empty one."""
    for name, array in named_arrays(prefix, parts):
        if np.shape(snapshot[name]) != array.shape:
            raise ValueError(f"{name} has the wrong shape")
        array[:] = snapshot[name]
