"""The known stream: endless requests that depend only on a seed."""

import itertools
import math
import random
from collections import Counter
from dataclasses import dataclass

from service.series.budget import FEWEST_SERIES
from tests.support.service import series_path
from tests.support.signals import START

TIMED, UNTIMED = "boiler", "pump"
# Their rings never turn, so a rebuild, or a read at the end, has every point.
SLOW, CROWDED, DISORDERED = "long/tank", "long/door", "long/modem"
FLEET = [f"line/{number}" for number in range(8)]
# So many that a request goes by columns, even once two workers have shared it out.
GAUGES = [f"line/gauge/{number}" for number in range(2 * FEWEST_SERIES - len(FLEET) + 2)]
GROUP, MEMBERS = "mill", [f"line/mill/{sensor}" for sensor in ("speed", "power", "feed")]
SERIES = [TIMED, UNTIMED, SLOW, CROWDED, DISORDERED, *FLEET, *GAUGES, *MEMBERS]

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
    """Either for the one series in `sizes` or, as a list of points, for many.

    late: how many further points it has, which may be late.
    """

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
    singly = dict.fromkeys([SLOW, *GAUGES], 1)
    sources = {name: (readings(rng, 50), itertools.count(START)) for name in [*singly, *FLEET]}
    while True:
        sizes = Counter({name: rng.randint(1, 8) for name in FLEET} | singly)
        body = [
            {"series": name, "value": next(sources[name][0]), "timestamp": next(sources[name][1])}
            for name in sizes.elements()
        ]
        yield Request(body, sizes, key=f"{rng.getrandbits(64):x}" if rng.random() < 0.5 else None)


def disordered(rng):
    """Backlogs with faults in them, swapped points, times that are ahead and a clock set back."""
    values, clock = readings(rng, 1400), START

    def points(count):
        nonlocal clock
        # So slow that no run of requests can seem to keep pace with the service's clock.
        times = range(clock, clock := clock + 600 * count, 600)
        pairs = zip(_take(values, count), times, strict=True)
        return [{"series": DISORDERED, "value": value, "timestamp": at} for value, at in pairs]

    def backlog():
        *buffered, newest = points(rng.randint(20, 120))
        buffered[10]["value"] = rng.choice([3.9, 30])
        return [[newest], buffered]

    def swapped():
        return [[point] for point in reversed(points(2))]

    def ahead():
        (stray,) = points(1)
        stray["timestamp"] += rng.randint(10**4, 10**6)
        return [[stray], *(points(1) for _ in range(4))]

    def set_back():
        nonlocal clock
        clock -= rng.choice([7200, 7777])
        return [*(points(1) for _ in range(4)), points(40)]

    yield Request(points(1500), Counter(), late=1500)
    for trouble in itertools.cycle([backlog, ahead, backlog, swapped, set_back]):
        for body in trouble():
            yield Request(body, Counter(), late=len(body))


def machine(rng):
    """A group's members. Now and then one of them leaves the others for a while."""
    rows = itertools.count()
    for size in _sizes(rng, first=400):
        body = []
        for row in _take(rows, size):
            for place, name in enumerate(MEMBERS):
                is_off = place == 1 and row > 300 and row % 170 < 20
                value = math.sin(row / 9 + 2 * is_off) + rng.gauss(0, 0.03)
                body.append({"series": name, "value": value, "timestamp": START + row})
        yield Request(body, Counter(dict.fromkeys(MEMBERS, size)))


def streams(seed):
    makers = (timed, untimed, wide, disordered, machine)
    return [make(random.Random(f"{seed} {make.__name__}")) for make in makers]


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
