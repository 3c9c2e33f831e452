"""Small running statistics."""

from detectors._base import Floats, Integers, Singles
from detectors._jit import kernel
from detectors._records import Record


class Spread(Record):
    count: int
    mean: float
    variance: float


@kernel
def learn(spread: Spread, value: float, horizon: float) -> None:
    """Update a mean and variance: of the later part of the samples, `horizon` at most."""
    spread.count += 1
    share = 1 / min(spread.count, 8 + spread.count / 2, horizon)
    gap = value - spread.mean
    spread.mean += share * gap
    spread.variance += share * (gap * (value - spread.mean) - spread.variance)


@kernel
def ranked(values: Floats | Singles | Integers, rank: int) -> float:
    """What `sorted(values)[rank]` would be. For a few dozen values counting beats sorting."""
    for candidate in values:
        below = equal = 0
        for i in range(len(values)):
            below += values[i] < candidate
            equal += values[i] == candidate
        if below <= rank < below + equal:
            return float(candidate)
    return float(values[0])
