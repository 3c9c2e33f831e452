"""Time for each point, and memory, at ten times the stream, the series, request and backlog."""

from collections.abc import Callable, Iterator
from itertools import count, islice
from pathlib import Path
from statistics import median

from benchmarks._fleet import Bench, bench, series_body
from benchmarks._measure import Row, one_core

STREAM = 30_000
SERIES = 1000
REQUEST = 1000
BACKLOG = 3
ROUNDS = 9

Pair = tuple[float, float]
_ONE_SERIES = "/v1/series/one/points"


def run(data: Path | None) -> Iterator[Row]:
    with bench() as small, bench() as large, one_core(1):
        yield _longer_stream(small, large)
        small.grow_to(SERIES)
        large.grow_to(10 * SERIES)
        for service in (small, large):
            service.ticks(1)
            service.settle()
        times = _by_turns(lambda: small.ticks(10), lambda: large.ticks(1))
        yield _row(f"{SERIES:,} to {10 * SERIES:,} series", times, _memory(small), _memory(large))
        before = _memory(large)
        times = _by_turns(lambda: large.ticks(1, REQUEST), lambda: large.ticks(1, 10 * REQUEST))
        sizes = f"{REQUEST:,} to {10 * REQUEST:,} points a request"
        yield _row(sizes, times, before, _memory(large))
        before = _memory(large)
        times = _by_turns(
            lambda: large.ticks(2, REQUEST, BACKLOG), lambda: large.ticks(5, REQUEST, 10 * BACKLOG)
        )
        yield _row(f"{BACKLOG} to {10 * BACKLOG} requests in flight", times, before, _memory(large))


def _longer_stream(small: Bench, large: Bench) -> Row:
    def sender(service: Bench, length: int) -> Callable[[], float]:
        bodies = (series_body(first, REQUEST) for first in count(0, REQUEST))
        service.post(_ONE_SERIES, islice(bodies, length // REQUEST))
        return lambda: service.post(_ONE_SERIES, islice(bodies, 3))

    times = _by_turns(sender(small, STREAM), sender(large, 10 * STREAM))
    lengths = f"{STREAM:,} to {10 * STREAM:,} points in a series"
    return _row(lengths, times, _memory(small), _memory(large))


def _by_turns(small: Callable[[], float], large: Callable[[], float]) -> Pair:
    rounds = [(small(), large()) for _ in range(ROUNDS)]
    return median(each for each, _ in rounds), median(each for _, each in rounds)


def _memory(service: Bench) -> Pair:
    return service.process_bytes() / 2**20, service.redis_bytes() / 2**20


def _row(what: str, times: Pair, before: Pair, after: Pair) -> Row:
    small, large = times
    detail = (
        f"{small * 1e6:.1f} to {large * 1e6:.1f} µs a point; process {before[0]:,.0f} to "
        f"{after[0]:,.0f} MB; Redis {before[1]:,.0f} to {after[1]:,.0f} MB"
    )
    return Row(f"Growth from {what}", large / small, at_most=1.3, detail=detail)
