"""The known stream: endless requests that depend only on a seed."""

import itertools
import math
import random
from collections import Counter
from dataclasses import dataclass

from tests.support.service import series_path
from tests.support.signals import START

TIMED, UNTIMED = "boiler", "pump"
# Their rings never turn, so a rebuild, or a read at the end, has every point.
SLOW, CROWDED = "long/tank", "long/door"
FLEET = [f"line/{number}" for number in range(8)]
SERIES = [TIMED, UNTIMED, SLOW, CROWDED, *FLEET]

RULES = """
[[series]]
match = "*"
valid_range = [-4, 4]
no_data_after = 0
[[series]]
match = "line/*"
history = 512
[[series]]
match = "line/0"
method = "classic"
train = 64
[[series]]
match = "pump"
method = "classic"
train = 1024
[[series]]
match = "long/*"
history = 32768
[[series]]
match = "timer/*"
no_data_after = 0.5
"""


@dataclass
class Request:
    """Either for the one series in `sizes` or, as a list of points, for many."""

    body: dict | list
    sizes: Counter
    key: str | None = None
    late: int = 0

    @property
    def path(self):
        if isinstance(self.body, list):
            return "/v1/points"
        return series_path(next(iter(self.sizes)), "/points?scores=true")


def readings(rng, warm):
    """A noisy sine. After `warm` points it has wild and missing values; bumps begin sooner."""
    for index in itertools.count():
        value = math.sin(2 * math.pi * index / 50) + rng.gauss(0, 0.05)
        value += 2.5 * (index >= warm - 200 and index % 400 < 8)
        value += 9 * (index == warm or (index > warm and rng.random() < 0.01))
        yield None if index >= warm and rng.random() < 0.002 else value


def timed(rng):
    """One series with timestamps, which alone make a retry harmless. A few points are late."""
    values, times = readings(rng, 1400), itertools.count(START)
    for size in _sizes(rng, first=1500):
        body = {"values": _take(values, size), "timestamps": _take(times, size)}
        late = int(size < 100 and rng.random() < 0.2)
        if late:
            body["values"].append(rng.random())
            body["timestamps"].append(body["timestamps"][0] - 1.5)
        yield Request(body, Counter({TIMED: size}), late=late)


def untimed(rng):
    """One series without timestamps. The first request is too large for one commit."""
    values = readings(rng, 2000)
    for size in _sizes(rng, first=2500):
        key = f"{rng.getrandbits(64):x}"
        yield Request({"values": _take(values, size)}, Counter({UNTIMED: size}), key=key)


def wide(rng):
    """Many series, so many shards, in each request. They warm up while faults happen."""
    sources = {name: (readings(rng, 50), itertools.count(START)) for name in [SLOW, *FLEET]}
    while True:
        sizes = Counter({name: rng.randint(1, 8) for name in FLEET} | {SLOW: 1})
        body = [
            {"series": name, "value": next(sources[name][0]), "timestamp": next(sources[name][1])}
            for name in sizes.elements()
        ]
        yield Request(body, sizes, key=f"{rng.getrandbits(64):x}" if rng.random() < 0.5 else None)


def streams(seed):
    return [make(random.Random(f"{seed} {make.__name__}")) for make in (timed, untimed, wide)]


def bursts(seed):
    """Values that all differ, to be sent at the same moment."""
    values = filter(None, readings(random.Random(f"{seed} bursts"), 50))
    while True:
        yield _take(values, 4)


def _sizes(rng, first):
    yield first
    while True:
        yield rng.choice([1, rng.randint(2, 60)])


def _take(iterator, count):
    return list(itertools.islice(iterator, count))
