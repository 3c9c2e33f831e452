"""Generated signals, clean and with faults that anyone would see, labelled by construction."""

from collections.abc import Callable, Iterator

import numpy as np
from numpy.random import Generator
from scipy.signal import lfilter

from detectors._base import Floats
from fitting.examples import Example, undated

CLEAN, YOUNG, FAULTY = "generated, clean", "generated, young", "generated, with faults"
SUDDEN = "generated, ending in a jump"

_Signal = Callable[[Generator, int], Floats]
_FAULTY_POINTS, _YOUNG_POINTS = 6000, 2500


def _noise(random: Generator, count: int) -> Floats:
    return random.normal(size=count)


def _sine(random: Generator, count: int) -> Floats:
    period, noise = random.uniform(20, 200), random.choice([0.02, 0.05, 0.1])
    return random.normal(np.sin(2 * np.pi * np.arange(count) / period), noise)


def _walk(random: Generator, count: int) -> Floats:
    return _noise(random, count).cumsum()


def _counts(random: Generator, count: int) -> Floats:
    return random.poisson(random.uniform(2, 12), count).astype(float)


def _wander(random: Generator, count: int) -> Floats:
    return np.asarray(lfilter([1], [1, -random.uniform(0.8, 0.99)], _noise(random, count)))


def _slow_cycle(random: Generator, count: int) -> Floats:
    steps = np.arange(count)
    cycle = np.sin(2 * np.pi * steps / random.uniform(600, 1500)) + steps * random.uniform(0, 2e-4)
    return np.asarray(cycle + 0.05 * _noise(random, count))


def _phase(random: Generator, count: int) -> Floats:
    """From 0 to 1, at a pace that varies a little from cycle to cycle."""
    ends = np.cumsum(random.uniform(30, 90) * random.lognormal(0, 0.04, count // 20))
    return np.asarray(np.interp(np.arange(count), np.r_[0, ends], np.arange(len(ends) + 1)) % 1)


def _sawtooth(random: Generator, count: int) -> Floats:
    return np.interp(_phase(random, count), [0, 0.7, 1], [0, 1, 0]) + 0.02 * _noise(random, count)


def _pulses(random: Generator, count: int) -> Floats:
    phase = _phase(random, count)
    beats = np.exp(-(((phase - 0.3) / 0.05) ** 2)) + 0.3 * np.exp(-(((phase - 0.6) / 0.1) ** 2))
    return np.asarray(beats + 0.02 * _noise(random, count))


def _switching(random: Generator, count: int) -> Floats:
    spells = np.ceil(
        random.uniform(15, 60) * random.lognormal(0, random.uniform(0.1, 0.5), count // 8)
    ).astype(int)
    states = np.repeat(np.arange(len(spells)) % 2, spells)[:count]
    return np.asarray(states + random.choice([0, 0.02]) * _noise(random, count))


def _rare_counts(random: Generator, count: int) -> Floats:
    return random.poisson(random.uniform(0.02, 0.2), count).astype(float)


def _whole_numbers(random: Generator, count: int) -> Floats:
    return np.round(3 * _sine(random, count))


_PLAIN = (_noise, _sine, _walk, _counts)
_REPEATING = (_sine, _sawtooth, _pulses)
_ALL = (*_PLAIN, _wander, _slow_cycle, _sawtooth, _pulses, _switching, _rare_counts, _whole_numbers)


def clean(random: Generator, count: int = 150_000) -> Iterator[Example]:
    """`count` points of the plainest kinds, and a fifth as many of the others."""
    for signal in _ALL:
        yield undated(CLEAN, signal(random, count if signal in _PLAIN else count // 5))


def long_tailed(random: Generator, days: int = 12) -> Iterator[Example]:
    """With dates, a point a minute, so that the end of the tail can be learned as routine."""
    count = days * 1440
    times = (20_000 * 1440 + np.arange(count)) * 60 * 10**9
    for _ in range(3):
        latency = random.lognormal(0, random.uniform(0.5, 1.1), count)
        errors = random.poisson(random.uniform(0.002, 0.02), count).astype(float)
        for values in latency, errors, random.standard_t(3, count):
            yield undated(YOUNG, values)._replace(times=times)


def young(random: Generator, each: int = 12) -> Iterator[Example]:
    for signal in _ALL * each:
        yield undated(YOUNG, signal(random, _YOUNG_POINTS))


def faulty(random: Generator, each: int = 2) -> Iterator[Example]:
    """Each fault comes three times, since the last must be told as surely as the first."""
    for signal in _ALL * each:
        kinds = ["spike", "shift", "burst"] + ["ramp"] * (signal not in (_walk, _wander))
        kinds += ["chatter"] * 2 * (signal is _switching)
        for kind in kinds + ["faster", "larger", "flat"] * (signal in _REPEATING):
            yield _with_faults(random, signal(random, _FAULTY_POINTS), kind)


def sudden(random: Generator, each: int = 12) -> Iterator[Example]:
    """These end at a fault's first point, since a vote for it that comes later is too late."""
    for signal in (*_PLAIN, _wander, _slow_cycle, _whole_numbers) * each:
        values = signal(random, _YOUNG_POINTS)[: random.integers(300, _YOUNG_POINTS)]
        values[-1] += random.choice([-1, 1]) * _unit(values) * random.uniform(9, 14)
        yield undated(SUDDEN, values, np.arange(len(values)) == len(values) - 1)


def _unit(values: Floats) -> float:
    """The sigma of the noise, or what it takes to stand out from a signal's own jumps."""
    steps = np.abs(np.diff(values))
    return max(float(np.median(steps)), float(np.quantile(steps, 0.995)) / 4)


def _with_faults(random: Generator, values: Floats, kind: str) -> Example:
    labels, normal, unit = np.zeros(len(values), bool), values.copy(), _unit(values)
    for start in np.array([random.integers(300, 2000), 3000, 4500]) + random.integers(0, 800, 3):
        length = 1 if kind == "spike" else int(random.integers(20, 150))
        length = max(length, 80) if kind in ("ramp", "faster", "chatter", "larger") else length
        span, sign = slice(start, start + length), random.choice([-1, 1])
        if kind in ("spike", "shift"):
            values[span] += sign * unit * random.uniform(*(9, 14) if kind == "spike" else (7, 12))
        elif kind == "burst":
            values[span] += 4 * unit * _noise(random, length)
        elif kind == "ramp":
            values[span] += sign * np.linspace(0, max(25 * unit, 3 * values[span].std()), length)
        elif kind == "faster":
            values[span] = normal[start : start + 2 * length : 2]
        elif kind == "chatter":
            values[span] = normal[(start + 9 * np.arange(length)) % len(values)]
        elif kind == "larger":
            values[span] += normal[span] - normal[start]
        else:
            values[span] = normal[start] + 0.02 * _noise(random, length)
        labels[span] = True
    return undated(FAULTY, values, labels)
