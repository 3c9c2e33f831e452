"""The memory of detectors whose score depends only on the last few points."""

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from detectors._base import Floats
from detectors._values import as_series, hold_gaps

_CHUNK = 4096


class Tail:
    """Keeps enough points for the next one to complete a window of `span`."""

    def __init__(self, span: int, past: Floats) -> None:
        self._span = span
        self.values = past[-(span - 1) :].copy()

    def slide(self, values: ArrayLike, score: Callable[[Floats], Floats], out: Floats) -> None:
        """Fill `out` by value. `score` takes a run of points and answers for each whole window."""
        held = hold_gaps(as_series(values), self.values)
        end = len(out) - len(held)
        for start in range(0, len(held), _CHUNK):
            chunk = held[start : start + _CHUNK]
            run = np.concatenate((self.values, chunk))
            end += len(chunk)
            if len(run) >= self._span:
                out[end - (len(run) - self._span + 1) : end] = score(run)
            self.values = run[-(self._span - 1) :].copy()
