"""Small running statistics."""

from detectors._base import Floats, Integers
from detectors._jit import kernel
from detectors.ensemble._state import Record


@kernel
def learn(spread: Record, value: float, horizon: float) -> None:
    """Update a mean and variance: of the later part of the samples, `horizon` at most."""
    spread.count += 1
    share = 1 / min(spread.count, 8 + spread.count / 2, horizon)
    gap = value - spread.mean
    spread.mean += share * gap
    spread.variance += share * (gap * (value - spread.mean) - spread.variance)


@kernel
def ranked(values: Floats | Integers, rank: int) -> float:
    """What `sorted(values)[rank]` would be. For a few dozen values counting beats sorting."""
    for candidate in values:
        below = equal = 0
        for i in range(len(values)):
            below += values[i] < candidate
            equal += values[i] == candidate
        if below <= rank < below + equal:
            return float(candidate)
    return float(values[0])
