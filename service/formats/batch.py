"""Points as every format hands them on: columns, with no object per point."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

NO_TIME = np.iinfo(np.int64).min


class Rejection(NamedTuple):
    """Input that was left out. `at` is its position in a list, or its line number in text."""

    at: int
    reason: str


@dataclass(slots=True)
class Batch:
    """Points in the order they were sent.

    names: the distinct series, already checked; `series` holds each point's place in it.
    values: finite, or NaN for a missing reading.
    times: Unix nanoseconds, or NO_TIME for "on arrival".
    origins: each point's `Rejection.at`, should it be turned down later.
    labels, counters, gauges: what the format knows about a series, used when it is created.
    skipped: input that is no fault and no point, such as a string field or a stale marker.
    relative: the points whose times were given as so long before `read_at`.
    notes: what was assumed or passed over, for a person to read.
    """

    names: list[str]
    series: NDArray[np.int64]
    values: NDArray[np.float64]
    times: NDArray[np.int64]
    origins: NDArray[np.int64]
    labels: Mapping[str, dict[str, str]] = field(default_factory=dict)
    counters: set[str] = field(default_factory=set)
    gauges: set[str] = field(default_factory=set)
    rejected: list[Rejection] = field(default_factory=list)
    skipped: int = 0
    relative: NDArray[np.bool_] | None = None
    read_at: int = 0
    notes: list[str] = field(default_factory=list)

    def count_from(self, now: int) -> None:
        """Move the relative times, as if the batch had been read at `now`."""
        if self.relative is not None:
            self.times[self.relative] += now - self.read_at
            self.read_at = now
