"""The three ways in which FastUTS-AD draws training windows."""

from collections.abc import Callable
from typing import Literal, TypeAlias

import numpy as np

from detectors._base import Floats, Integers

Sampling: TypeAlias = Literal["random", "latin_hypercube", "distance"]
# Given a count, the rows to train on, all different.
Draw: TypeAlias = Callable[[int], Integers]

_DISTANCE_GROUPS = 10


def _random(windows: Floats, random: np.random.Generator) -> Draw:
    order = random.permutation(len(windows))
    return lambda count: order[:count]


def _latin_hypercube(windows: Floats, random: np.random.Generator) -> Draw:
    """One window from each of `count` equal stretches of time."""

    def draw(count: int) -> Integers:
        edges = np.arange(count + 1) * len(windows) // count
        return random.integers(edges[:-1], edges[1:])

    return draw


def _distance(windows: Floats, random: np.random.Generator) -> Draw:
    """As many windows from each equal interval of the paper's distance, while it has any left."""
    low, high = np.quantile(windows, (0.05, 0.95), axis=1)
    distances = low**2 + high**2 + np.vecdot(windows, windows)
    edges = np.linspace(distances.min(), distances.max(), _DISTANCE_GROUPS + 1)
    groups = np.digitize(distances, edges[1:-1])
    turns = np.empty(len(windows))
    for group in range(_DISTANCE_GROUPS):
        members = np.flatnonzero(groups == group)
        turns[members] = random.permutation(members.size) + random.random(members.size)
    order = np.argsort(turns)
    return lambda count: order[:count]


SAMPLERS: dict[Sampling, Callable[[Floats, np.random.Generator], Draw]] = {
    "random": _random,
    "latin_hypercube": _latin_hypercube,
    "distance": _distance,
}
