"""How often independent faults in a fleet of 10,000 are joined, and how often outages are not.

The fleet has 50 sites of 20 machines with 10 sensors each, and a point a minute. Names and labels
give the site, the machine and the sensor, and all series share a label and a prefix.
"""

import tempfile
import time
from collections.abc import Iterable, Iterator
from functools import partial
from pathlib import Path

import numpy as np

from benchmarks._measure import Row, best_seconds
from benchmarks._served import named_points, served
from service.incidents.correlator import Correlator
from service.incidents.members import Member
from service.incidents.traits import Census
from service.text import count

_MINUTE = 60 * 10**9
_DAY = 1440
_SERIES = 10_000
_PATIENCE_SECONDS = 120

Fault = tuple[int, int]


def _series(number: int) -> tuple[str, dict[str, str]]:
    site, machine, sensor = f"s{number // 200}", f"m{number // 10}", f"t{number % 10}"
    labels = {"env": "prod", "site": site, "machine": machine, "sensor": sensor}
    return f"plant/{site}/{machine}/{sensor}", labels


def correlate(faults: Iterable[Fault], *, is_quiet: bool = False) -> Correlator:
    """A fault is a minute and a series' number. Its alarm's id is its place in `faults`."""
    correlator = Correlator()
    correlator.census = Census(dict(map(_series, range(_SERIES))), _SERIES)
    for place, (minute, number) in sorted(enumerate(faults), key=lambda pair: pair[1][0]):
        name, labels = _series(number)
        start = minute * _MINUTE
        member = Member(str(place), name, "anomaly", start, start, labels, cadence=_MINUTE)
        member.is_quiet = is_quiet
        correlator.note(member)
    return correlator


def independent(days: float, days_between: float, seed: int = 0) -> list[Fault]:
    """Each series has a fault every `days_between` days on average, at random."""
    random = np.random.default_rng(seed)
    total = round(_SERIES * days / days_between)
    minutes, numbers = (
        random.integers(days * _DAY, size=total),
        random.integers(_SERIES, size=total),
    )
    return list(zip(minutes.tolist(), numbers.tolist(), strict=True))


def share_joined(faults: list[Fault]) -> float:
    """After the first hour, in which the fleet's rate of alarms is learned."""
    members = [each for each in correlate(faults).members.values() if each.start >= 60 * _MINUTE]
    return sum(each.incident is not None for each in members) / len(members)


def share_whole(size: int, among: int, background: list[Fault], trials: int = 20) -> float:
    """Of outages in which `size` of `among` series fail in 3 minutes, those that are one."""
    random = np.random.default_rng(1)
    outages: list[Fault] = []
    for trial in range(trials):
        first = among * int(random.integers(_SERIES // among))
        numbers = first + random.choice(among, size, replace=False)
        minutes = 60 * (trial + 1) + random.integers(3, size=size)
        outages += zip(minutes.tolist(), numbers.tolist(), strict=True)
    members = correlate([*outages, *background]).members
    homes = [{members[str(t * size + at)].incident for at in range(size)} for t in range(trials)]
    return sum(len(own) == 1 and None not in own for own in homes) / trials


def served_outage(size: int = _SERIES) -> Iterator[Row]:
    """Every series of a running service breaks its limit in one request."""
    names = [_series(number)[0] for number in range(size)]
    with tempfile.TemporaryDirectory() as folder:
        config = Path(folder, "offbeat.toml")
        config.write_text('[[series]]\nmatch = "*"\nvalid_range = [0, 1]\n')
        with served("--config", str(config)) as http:
            http.post("/v1/points", content=named_points(names, [0] * size)).raise_for_status()
            http.post("/v1/points", content=named_points(names, [9] * size)).raise_for_status()
            started, found = time.perf_counter(), []
            while [each["alarm_count"] for each in found] != [size]:
                if time.perf_counter() > started + _PATIENCE_SECONDS:
                    raise TimeoutError(f"the alarms are in {len(found)} incidents, and not in one")
                found = http.get("/v1/incidents").json()["incidents"]
            yield Row(
                f"From storing {size:,} alarms to one incident", time.perf_counter() - started, "s"
            )
            for path in ("incidents", f"incidents/{found[0]['id']}?limit=100", "heatmap"):
                seconds = best_seconds(partial(http.get, f"/v1/{path}"), clock=time.perf_counter)
                yield Row(
                    f"Then GET /v1/{path.replace(found[0]['id'], 'ID')}", 1000 * seconds, "ms"
                )


def run(data: Path | None) -> Iterator[Row]:
    for days, between, pace in ((14, 7, "week"), (2, 1, "day"), (0.25, 0.1, "2.4 hours")):
        faults = independent(days, between)
        work = f"Independent faults joined, one a series every {pace}"
        yield Row(
            work, 100 * share_joined(faults), "%", at_most=2, detail=f"{len(faults):,} faults"
        )
    for between, pace in ((7, "week"), (1, "day")):
        for size, among, place in ((2, 10, "machine"), (3, 10, "machine"), (10, 200, "site")):
            work = f"{size} series of a {place} are one incident, among a fault a {pace}"
            yield Row(work, 100 * share_whole(size, among, independent(1, between)), "%")
    whole = share_whole(200, 200, independent(1, 1))
    yield Row("A whole site is one incident, among a fault a day", 100 * whole, "%", at_least=100)
    order = np.random.default_rng(2).permutation(_SERIES).tolist()
    for is_quiet in (False, True):
        started = time.process_time()
        faults = [(place % 3, number) for place, number in enumerate(order)]
        detail = count(len(correlate(faults, is_quiet=is_quiet).incidents), "incident")
        work = f"Placing 10,000 {'quiet ' * is_quiet}alarms at once"
        yield Row(work, time.process_time() - started, "s", detail=detail)
    yield from served_outage()
