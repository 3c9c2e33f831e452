"""Small running statistics."""

import math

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


@kernel
def sort_known(values: Singles, out: Singles) -> Singles:
    """The values that are not NaN, in order, at the start of `out`. For a few dozen."""
    count = 0
    for value in values:
        if value == value:
            at = count
            while at > 0 and out[at - 1] > value:
                out[at] = out[at - 1]
                at -= 1
            out[at] = value
            count += 1
    return out[:count]


@kernel
def quantile(ordered: Singles, share: float) -> float:
    """As NumPy's, and NaN if there are no values."""
    if len(ordered) == 0:
        return math.nan
    place = share * (len(ordered) - 1)
    below, above = ordered[int(place)], ordered[min(int(place) + 1, len(ordered) - 1)]
    return float(below + (place - int(place)) * (above - below))
