"""The parts that simulated signals are built from. Each is about 1 in size; times are seconds."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.random import Generator
from scipy.signal import lfilter

from detectors._base import Floats

HOUR, DAY = 3600, 86_400


class Setting(NamedTuple):
    """activity: how busy it is at each time, from 0 to about 1."""

    random: Generator
    times: Floats
    step: float
    activity: Floats

    @property
    def size(self) -> int:
        return len(self.times)

    def between(self, low: float, high: float) -> float:
        """Evenly on a log scale."""
        return float(np.exp(self.random.uniform(np.log(low), np.log(max(high, low)))))

    def chance(self, share: float) -> bool:
        return bool(self.random.random() < share)

    def wander(self, points: float) -> Floats:
        """Noise of size 1 that forgets itself over this many points."""
        keep = np.exp(-1 / max(points, 0.1))
        kicks = self.random.normal(size=self.size) * np.sqrt(1 - keep**2)
        kicks[0] = self.random.normal()
        return np.asarray(lfilter([1], [1, -keep], kicks))

    def weather(self, points: float) -> Floats:
        """As `wander`, but smooth."""
        wander = lag(self.wander(points), points / self.between(4, 30))
        return wander / max(wander.std(), 0.3)

    def demand(self) -> Floats:
        """A pace of about 1, which may follow the activity."""
        busy = self.activity + self.between(0.01, 2)
        return busy / busy.mean() if self.chance(0.55) else np.ones(self.size)


def lag(values: Floats, points: float) -> Floats:
    """As a thing with inertia follows them."""
    keep = np.exp(-1 / max(points, 0.01))
    return np.asarray(lfilter([1 - keep], [1, -keep], values - values[0]) + values[0])


def activity(setting: Setting) -> Floats:
    """A day's profile with its week, its weather and the odd change of the clocks."""
    random, times = setting.random, setting.times
    day = (times // DAY - times[0] // DAY).astype(int)
    days = day[-1] + 2
    local = times + random.normal(0, setting.between(60, 2400), days)[day] * setting.chance(0.5)
    if setting.chance(0.15):
        local += random.choice([-HOUR, HOUR]) * (times > random.choice(times))
    profile = _profile(setting, local % DAY / HOUR) if setting.step < DAY else np.ones(len(times))
    if setting.chance(0.55):
        weekday = ((local // DAY + random.integers(7) * setting.chance(0.3)) % 7).astype(int)
        rest = random.choice(
            [0, random.uniform(0.1, 0.9), random.uniform(1, 1.6)], p=[0.2, 0.65, 0.15]
        )
        other = profile if setting.chance(0.7) else _profile(setting, local % DAY / HOUR)
        profile = np.where(weekday >= random.choice([5, 6], p=[0.85, 0.15]), rest * other, profile)
        profile *= random.lognormal(0, setting.between(0.005, 0.15), 7)[weekday]
    if setting.chance(0.18):
        sky = random.uniform(0.12, random.uniform(1, 1.8), days).clip(0, 1)[day]
        cloud = setting.wander(setting.between(300, 5000) / setting.step)
        return np.asarray(profile * (sky + cloud * (1.2 * sky * (1 - sky) + 0.01)).clip(0.05, 1.1))
    swell = setting.wander(setting.between(1, 72) * HOUR / setting.step)
    return np.asarray(profile * np.exp(setting.between(0.005, 0.3) * swell))


def _profile(setting: Setting, hours: Floats) -> Floats:
    random = setting.random
    since = (hours - random.uniform(0, 24)) % 24
    match random.integers(5):
        case 0:
            return np.asarray(np.sin(np.pi * since / 24) ** 2)
        case 1:
            humps = np.zeros(len(hours))
            for middle in random.uniform(0, 24, random.integers(1, 4)):
                apart = ((since - middle + 12) % 24 - 12) / setting.between(0.7, 5)
                humps += random.uniform(0.3, 1) * np.exp(-(apart**2))
            return humps
        case 2:
            length, edge = random.uniform(3, 17), setting.between(0.005, 2)
            return np.asarray((np.minimum(since, length - since) / edge).clip(0, 1))
        case 3:
            arc = np.sin(np.pi * np.minimum(since / random.uniform(8, 15), 1)).round(9)
            return np.asarray(arc ** random.uniform(0.8, 1.6))
    return np.asarray(np.exp(-(((since - 12) / random.uniform(2.5, 6)) ** 2)))


def _phase(setting: Setting, shortest: float, longest: float) -> Floats:
    """Cycles so far, at a pace that varies, and that rain or a rush may quicken."""
    points = setting.between(shortest, min(longest, setting.size / 6))
    if setting.chance(0.35):
        return np.asarray(setting.random.random() + np.arange(setting.size) / round(points))
    pace = np.exp(setting.between(0.005, 0.35) * setting.wander(points * setting.between(0.5, 20)))
    pace *= setting.demand() ** setting.random.uniform(0, 0.6)
    if setting.chance(0.15):
        pace *= 1 + setting.between(0.5, 4) * np.maximum(setting.weather(8 * points) - 0.8, 0)
    return np.asarray(setting.random.random() + pace.cumsum() / points)


def wave(setting: Setting) -> Floats:
    """A sine, or a beat with a shape of its own."""
    phase, random = _phase(setting, 6, 1500), setting.random
    values = np.sin(2 * np.pi * phase) / 2
    if setting.chance(0.55):
        for _ in range(random.integers(1, 5)):
            apart = ((phase - random.random()) % 1 - 0.5) / setting.between(0.02, 0.2)
            values += random.normal() * np.exp(-(apart**2))
    if setting.chance(0.3):
        values *= np.exp(setting.between(0.02, 0.3) * setting.wander(setting.between(50, 2000)))
    return np.asarray(values - values.min())


def thermostat(setting: Setting) -> Floats:
    """On and off, or the temperature that follows from that."""
    phase, random = _phase(setting, 6, 600), setting.random
    cycle = phase.astype(int)
    duty = random.uniform(0.1, 0.9) + random.normal(0, setting.between(0.003, 0.12), cycle[-1] + 1)
    duty, within = duty.clip(0.05, 0.95)[cycle], phase % 1
    if setting.chance(0.5):
        return np.asarray(np.minimum(within / duty, (1 - within) / (1 - duty)))
    surge = setting.chance(0.3) * setting.between(0.1, 3) * (np.diff(cycle, prepend=0) > 0)
    return np.asarray((within < duty) + surge * random.random(setting.size))


def sawtooth(setting: Setting) -> Floats:
    """It fills and is emptied, or runs down and is renewed."""
    phase, random = _phase(setting, 15, 2500), setting.random
    cycle = phase.astype(int)
    low, high = random.normal(0, setting.between(0.002, 0.15), (2, cycle[-1] + 1))
    values = low[cycle] + phase % 1 * (1 + high[cycle] - low[cycle])
    return np.asarray(values if setting.chance(0.6) else 1 - values)


def _pulses(setting: Setting, starts: Floats, points: float, spread: float) -> Floats:
    """Events of one shape, from these positions on."""
    random, values = setting.random, np.zeros(setting.size)
    shape, stretch = random.integers(4), setting.between(0.03, 0.6)
    for start in starts[(starts >= 0) & (starts < setting.size)].astype(int):
        length = max(points * random.lognormal(0, stretch), 0.5)
        ages = np.arange(min(length * (5 if shape < 2 else 1), setting.size - start)) / length
        outline = (
            np.exp(-ages),
            1.5 * (np.exp(-ages - 0.5 / length) - np.exp(-8 * ages - 4 / length)),
            np.ones(len(ages)),
            np.sin(np.pi * (ages + 0.4 / length).clip(0, 1)),
        )[shape]
        values[start : start + len(ages)] += random.lognormal(0, spread) * outline
    return values


def events(setting: Setting) -> Floats:
    """Doors, kettles, bursts and retries: they come at random, perhaps in clusters."""
    apart = setting.between(12, max(min(1.5 * DAY / setting.step, setting.size / 6), 25))
    rate = setting.demand() / apart
    if setting.chance(0.3):
        rate *= np.exp(setting.wander(apart * setting.between(1, 10)) - 0.5)
    starts = np.flatnonzero(setting.random.random(setting.size) < rate).astype(float)
    points = setting.between(0.5, min(apart / 6, 80))
    # A computer's bursts differ by orders of magnitude.
    spread = (
        setting.between(0.5, 2.2)
        if setting.step < 60 and setting.chance(0.4)
        else setting.between(0.03, 0.9)
    )
    return _pulses(setting, starts, points, spread)


def job(setting: Setting) -> Floats:
    """It runs on a schedule, from every few minutes to monthly."""
    span, random = setting.size * setting.step, setting.random
    periods = np.array(
        [60, 300, 900, HOUR, HOUR, 6 * HOUR, *[DAY] * 5, 7 * DAY, 7 * DAY, 2_629_746]
    )
    periods = periods[(periods >= 6 * setting.step) & (periods < span / 4)]
    periods = periods[-1:] if setting.chance(0.35) else periods
    period = random.choice(periods) / setting.step if len(periods) else setting.size / 8
    starts = np.arange(random.uniform(0, period), setting.size, period)
    if period * setting.step > 8 * DAY:
        starts -= (starts - starts[0] + 0.5) % (DAY / setting.step) - 0.5
    late = min(setting.between(1, 900) / setting.step, period / 50)
    starts += random.normal(0, late, len(starts))
    points = setting.between(0.5, min(period / 6, 200))
    return _pulses(setting, starts, points, setting.between(0.01, 0.25))


def states(setting: Setting) -> Floats:
    """A machine that moves among a few levels, each with its own unrest."""
    random, count = setting.random, setting.random.integers(2, 6)
    stay = setting.between(8, min(setting.size / 15, 900))
    spell = (random.random(setting.size) < setting.demand() / stay).cumsum()
    state = random.choice(count, spell[-1] + 1, p=random.dirichlet(np.full(count, 4.0)))
    levels = np.r_[0, random.uniform(0.15, 1, count - 1)][state]
    levels *= random.lognormal(0, setting.between(0.002, 0.4), len(state))
    unrest = setting.between(0.001, 0.2) * random.random(count)[state][spell] * setting.chance(0.6)
    values = levels[spell] * (1 + unrest * random.normal(size=setting.size))
    return lag(values, setting.between(0.1, stay / 4) if setting.chance(0.5) else 0.01)


def batches(setting: Setting) -> Floats:
    """One programme, run again and again with rests between: an oven, a charger, a washer."""
    random, points = setting.random, int(setting.between(15, min(setting.size / 25, 700)))
    knots = np.sort(random.random(random.integers(2, 6)))
    heights = random.random(len(knots)) + 0.1
    heights = np.sort(heights) if setting.chance(0.5) else heights
    programme = np.interp(np.linspace(0, 1, points), np.r_[0, knots], np.r_[0, heights])
    aim, at, rest = np.zeros(setting.size), 0, setting.between(0.5, 6)
    spread, varies = setting.between(0.003, 0.1), setting.between(0.05, 0.6)
    while (at := at + int(points * (1 + rest * random.lognormal(0, varies)))) < setting.size:
        aim[at - points : at] = programme * random.lognormal(0, spread)
    cooling = lag(aim, points * setting.between(0.005, 0.6))
    return np.asarray(np.maximum(aim, cooling) / programme.max())


def queue(setting: Setting) -> Floats:
    """What waits, when work comes nearly as fast as it is done."""
    load = setting.demand() ** 0.3 * np.exp(0.15 * setting.wander(setting.between(3, 100)))
    rate, capacity = setting.between(0.3, 50), np.quantile(load, setting.random.uniform(0.8, 0.99))
    surplus = (setting.random.poisson(rate * load) - rate * capacity * 1.05).cumsum()
    waiting = surplus - np.minimum.accumulate(np.minimum(surplus, 0))
    return np.asarray(waiting / (np.quantile(waiting, 0.99) + 1))


def restarts(setting: Setting) -> Floats:
    """A process' memory: it refills after each restart, to a level of its own."""
    random = setting.random
    apart = setting.between(40, max(min(2 * DAY / setting.step, setting.size / 6), 60))
    is_start = random.random(setting.size) < setting.demand() / apart
    life, positions = is_start.cumsum(), np.arange(setting.size)
    age = positions - np.maximum.accumulate(np.where(is_start, positions, -setting.size))
    plateau = random.normal(1, setting.between(0.005, 0.15), life[-1] + 1)[life]
    return np.asarray(plateau * (1 - np.exp(-age / setting.between(1, apart / 3))))


def stairs(setting: Setting) -> Floats:
    """It stays put, and now and then moves by a step that may be small or large."""
    random, apart = setting.random, setting.between(5, setting.size / 8)
    is_step = random.random(setting.size) < setting.demand() / apart
    steps = random.lognormal(0, setting.between(0.1, 1.5), setting.size) * is_step
    steps *= np.where(random.random(setting.size) < random.choice([0.5, 0.5, 0.85]), 1, -1)
    values = steps.cumsum()
    return np.asarray((values - values.min()) / (np.ptp(values) or 1))


def drifting(setting: Setting) -> Floats:
    """Weather, or a random walk."""
    points = setting.between(10, min(setting.size / 2, 5000))
    if setting.chance(0.3):
        values = setting.random.normal(size=setting.size).cumsum() / np.sqrt(setting.size) * 2
    else:
        values = setting.weather(points) if setting.chance(0.6) else setting.wander(points)
    return np.asarray((values - values.min()) / 4)


# Each with how often it is chosen.
PARTS: dict[Callable[[Setting], Floats], float] = {
    wave: 1.3,
    thermostat: 1.1,
    sawtooth: 1.1,
    events: 2.2,
    job: 1.6,
    states: 1.1,
    batches: 0.9,
    queue: 0.4,
    restarts: 0.7,
    stairs: 0.5,
    drifting: 1.6,
}
