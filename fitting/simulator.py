"""Random signals: a few parts, seen through a sensor, with faults, and sent as senders do."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from detectors._base import Floats
from fitting import parts
from fitting.examples import Example, Fault, Trial, nanoseconds
from fitting.faults import Machine, Planter
from fitting.parts import DAY, HOUR, PARTS, Setting

SIMULATED = "simulated"

_FIRST_MONDAY = 1_704_067_200
# Seconds between points, with how often each is chosen and the fewest and most points.
_PACES = (
    (0.01, 0.01, 600, 9000),
    (1, 0.17, 500, 9000),
    (1, 0.03, 9000, 40_000),
    (10, 0.02, 600, 9000),
    (15, 0.01, 25_000, 65_000),
    (30, 0.02, 3000, 40_000),
    (60, 0.07, 700, 8000),
    (60, 0.08, 8000, 36_000),
    (120, 0.03, 4000, 22_000),
    (300, 0.22, 1500, 12_000),
    (600, 0.06, 1500, 7000),
    (900, 0.07, 1200, 6000),
    (1800, 0.03, 800, 4000),
    (HOUR, 0.07, 500, 2500),
    (HOUR, 0.05, 2500, 10_000),
    (4 * HOUR, 0.01, 200, 1500),
    (DAY, 0.05, 60, 700),
)


class Sensor(NamedTuple):
    """Turns a true level into readings. Each call draws the same noise."""

    read: Callable[[Floats], Floats]
    is_count: bool


def simulate(random: Generator, *, is_healthy: bool = False) -> Example:
    step, _, fewest, most = _PACES[random.choice(len(_PACES), p=[pace[1] for pace in _PACES])]
    size = int(np.exp(random.uniform(np.log(fewest), np.log(most))))
    start = _FIRST_MONDAY + HOUR * int(random.integers(24 * 365))
    setting = Setting(random, start + step * np.arange(size, dtype=float), step, np.ones(size))
    has_days = size * step > DAY / 2 and setting.chance(0.72)
    if has_days:
        setting = setting._replace(activity=parts.activity(setting))
    machine, sensor = _machine(setting, has_days), _sensor(setting)
    healthy = sensor.read(machine.level())
    example = Example(SIMULATED, healthy, nanoseconds(setting.times), [])
    if not is_healthy:
        example = _glitch(
            setting, Planter(setting, healthy, machine, sensor.read).example(SIMULATED)
        )
    is_flow = example.values.min() >= 0 and healthy.mean() > 0
    if is_flow and setting.chance(0.3 if sensor.is_count else 0.1):
        example = _count_up(setting, example, is_healthy)
    elif setting.chance(0.15):
        offset = random.normal() * setting.between(1, 1000) * np.ptp(healthy)
        example = example.rescaled(random.choice([1, -1]), offset)
    return _send(setting, example)


def _machine(setting: Setting, has_days: bool) -> Machine:
    random, shares = setting.random, np.array(list(PARTS.values()))
    chosen = {"daily": setting.activity} if has_days and setting.chance(0.8) else {}
    count = random.choice(4, p=[0.52, 0.32, 0.12, 0.04] if chosen else [0.17, 0.55, 0.22, 0.06])
    for at in random.choice(len(PARTS), count, replace=False, p=shares / shares.sum()):
        part = list(PARTS)[at]
        values = part(setting) * (setting.between(0.1, 6) if chosen else 1.0)
        is_down = part in (parts.events, parts.job) and setting.chance(0.2)
        chosen[part.__name__] = np.quantile(values, 0.999) * 1.3 - values if is_down else values
    base = np.full(setting.size, setting.between(0.01, 20) * (setting.chance(0.6) or not chosen))
    if base[0] and setting.chance(0.55):
        base += setting.between(0.003, 0.3) * setting.wander(setting.between(3, setting.size / 3))
    if base[0] and setting.chance(0.18):
        slope = setting.between(0.05, 30 if setting.chance(0.25) else 2)
        base += slope * np.linspace(0, 1, setting.size)[:: random.choice([1, -1])]
    gain = np.ones(setting.size)
    if setting.chance(0.2):
        gain = np.exp(
            setting.between(0.05, 0.7) * setting.weather(setting.between(30, setting.size / 5))
        )
    return Machine(chosen, base, gain)


def _sensor(setting: Setting) -> Sensor:
    random = setting.random
    kind = random.choice(6, p=[0.36, 0.1, 0.21, 0.16, 0.05, 0.12])
    noise = (
        random.standard_t(random.uniform(2.2, 6), setting.size)
        if kind == 1
        else random.normal(size=setting.size)
    )
    if kind != 1 and setting.chance(0.3):
        noise = setting.wander(setting.between(0.5, 8))
    if setting.chance(0.25):
        noise *= np.exp(setting.between(0.1, 0.6) * setting.wander(setting.between(10, 500)))
    size, share, rate = (
        setting.between(0.002, 0.3),
        setting.between(0.01, 1.1),
        setting.between(0.004, 500),
    )
    asked = 1 + random.poisson(setting.between(5, 2000) * (setting.activity + 0.005))
    grid = setting.between(0.003, 0.4) * setting.chance(0.35)
    low = 0 if setting.chance(0.6) else -np.inf
    high = setting.between(0.7, 30) if setting.chance(0.08) else np.inf
    # As a direction does.
    turn = setting.between(0.5, 3) * setting.chance(0.03)
    # What is off may read exactly nothing.
    least = 1e-9 if setting.chance(0.5) else -np.inf
    seed = random.integers(1 << 30)

    def read(level: Floats) -> Floats:
        draws, positive = np.random.default_rng(seed), level.clip(0, 1e5)
        if kind == 3:
            return np.asarray(draws.poisson(rate * positive), float)
        if kind == 4:
            return np.asarray(draws.binomial(asked, (size / 10 * positive).clip(0, 1)) / asked)
        values = (
            level * np.exp(share * noise)
            if kind == 2
            else level + size * noise * (kind < 2) * (level > least)
        )
        values = np.round(values / grid) * grid if grid else values
        return np.asarray(values % turn if turn else values.clip(low, high))

    return Sensor(read, kind == 3)


def _glitch(setting: Setting, example: Example) -> Example:
    """Error codes. Whether they alarm is no matter, but they must not blind the series."""
    if not setting.chance(0.06):
        return example
    values = example.values
    places = setting.random.integers(setting.size, size=setting.random.integers(1, 15))
    values[places] = values.max() + setting.between(2, 1e4) * np.ptp(values)
    return example._replace(faults=[*example.faults, *(Fault(at, -1, at + 4) for at in places)])


def _count_up(setting: Setting, example: Example, is_healthy: bool) -> Example:
    """A running total, which may be reset each day or at restarts."""
    rates, random, trials = example.values, setting.random, list[Trial]()
    is_reset = random.random(setting.size) < setting.chance(0.3) * 3 / setting.size
    is_daily = setting.step <= 900 and setting.size * setting.step > 6 * DAY and setting.chance(0.5)
    if is_daily:
        is_reset = np.diff((setting.times + HOUR * random.integers(24)) // DAY, prepend=np.inf) > 0
    total = rates.cumsum()
    total -= np.maximum.accumulate(np.where(is_reset, total - rates, 0))
    for first, values, skipped in example.trials:
        if not is_reset[first : first + len(values)].any():
            trials.append(Trial(first, total[first - 1] + values.cumsum(), skipped))
    for missed in (
        random.choice(np.flatnonzero(is_reset)[5:], 6)
        if is_daily and not is_healthy and is_reset.sum() > 5
        else ()
    ):
        trials.append(
            Trial(
                missed, total[missed - 1] + rates[missed:][: int(DAY / 9 / setting.step)].cumsum()
            )
        )
    return example._replace(values=total, trials=trials)


def _send(setting: Setting, example: Example) -> Example:
    """With lost readings, outages, late stamps, a change of pace, or only when it changes."""
    random, size, times, values = setting.random, setting.size, setting.times, example.values
    is_kept = random.random(size) >= setting.chance(0.3) * setting.between(0.001, 0.1)
    for start in random.integers(size, size=random.poisson(2) * setting.chance(0.35)):
        is_kept[start : start + int(setting.between(3, size / 25))] = False
    if size > 3000 and setting.chance(0.07):
        is_slow = (np.arange(size) < random.uniform(0.3, 0.85) * size) ^ setting.chance(0.3)
        is_kept &= ~is_slow | (np.arange(size) % int(setting.between(2, min(size / 500, 30))) == 0)
    elif size > 3000 and setting.chance(0.04):
        levels = np.round(values / (np.ptp(values) or 1) * setting.between(8, 100))
        is_kept &= (np.diff(levels, prepend=np.nan) != 0) | (
            np.arange(size) % random.integers(5, 60) == 0
        )
    if setting.chance(0.3):
        times = times + random.uniform(0, setting.step * setting.between(0.002, 0.3), size)
    if setting.step == 1 and setting.chance(0.5):
        times = times - times[0]
    return example._replace(times=nanoseconds(times)).keeping(is_kept)
