"""What the cases are built from. Their deadlines and allowances are model-labelled.

Until `deliver` stamps them, times are seconds since a Monday's midnight, UTC.
"""

from typing import NamedTuple

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray

Floats = NDArray[np.float64]

MINUTE = 60.0
HOUR = 60 * MINUTE
DAY = 24 * HOUR
WEEK = 7 * DAY
ORIGIN = 1_725_235_200.0  # Monday 2 September 2024


class Case(NamedTuple):
    """A healthy stretch that ends in a fault."""

    values: Floats
    seconds: Floats  # Unix time, rising
    first: int  # index of the fault's first point
    due: int  # last index by which someone must be told
    spare: int  # other alarms allowed


def ticks(end: float, every: float, start: float = 0.0) -> Floats:
    """Evenly spaced times from `start` to just before `end`."""
    return start + every * np.arange(int((end - start) / every), dtype=np.float64)


def follow(target: Floats, times: Floats, lag: float) -> Floats:
    """`target` as seen through a first-order lag of `lag` seconds."""
    seen = np.array(target, dtype=np.float64)
    for index, kept in enumerate(np.exp(-np.diff(times) / lag), 1):
        seen[index] += kept * (seen[index - 1] - seen[index])
    return seen


def meander(random: Generator, times: Floats, memory: float, spread: float) -> Floats:
    """Stationary noise of deviation `spread`, correlated over `memory` seconds."""
    path = random.normal(0, spread, len(times))
    for index, kept in enumerate(np.exp(-np.diff(times) / memory), 1):
        path[index] = kept * path[index - 1] + np.sqrt(1 - kept * kept) * path[index]
    return path


def hiss(random: Generator, times: Floats, spread: float) -> Floats:
    """Independent noise for each reading."""
    return random.normal(0, spread, len(times))


def by_hour(times: Floats, shape: dict[float, float]) -> Floats:
    """A daily profile, joined by straight lines through {hour of day: value}."""
    return np.asarray(np.interp(times / HOUR, list(shape), list(shape.values()), period=24))


def on_weekdays(times: Floats) -> NDArray[np.bool_]:
    """True from Monday to Friday."""
    return times % WEEK < 5 * DAY


def during(times: Floats, start: float, length: float) -> NDArray[np.bool_]:
    """True for `length` seconds from `start`."""
    return (times >= start) & (times < start + length)


def onset(times: Floats, start: float, length: float) -> Floats:
    """0 until `start`, rising evenly to 1 over `length` seconds."""
    return np.asarray(np.interp(times, [start, start + length], [0, 1]))


def fading(times: Floats, start: float, lag: float) -> Floats:
    """0 until `start`, then 1, dying away with time constant `lag`."""
    return np.where(times >= start, np.exp(-np.abs(times - start) / lag), 0.0)


def in_steps(values: Floats, step: float) -> Floats:
    """`values` at an instrument's resolution."""
    return np.round(np.round(values / step) * step, 9)


def deliver(
    random: Generator,
    times: Floats,
    values: Floats,
    *,
    fault: float,
    within: float,
    spare: int,
    loss: float = 0.0,
    delay: float = 0.0,
    silence: tuple[float, float] = (0.0, 0.0),
) -> Case:
    """The case as received, with a fault at `fault` that is due `within` so many seconds.

    A share `loss` of the readings never comes, nor does any during `silence` (start, length).
    Stamps are up to `delay` seconds late, which must be less than the time between readings.
    """
    arrives = (random.random(len(times)) >= loss) & ~during(times, *silence)
    taken = times[arrives]
    return Case(
        values=np.asarray(values[arrives], dtype=np.float64),
        seconds=ORIGIN + taken + delay * random.random(len(taken)),
        first=int(np.count_nonzero(taken < fault)),
        due=int(np.count_nonzero(taken <= fault + within)) - 1,
        spare=spare,
    )
