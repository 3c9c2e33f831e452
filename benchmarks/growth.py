"""Time for each point, and memory, at ten times the stream, the series and the request."""

from collections.abc import Iterator
from pathlib import Path
from statistics import median

from benchmarks._fleet import Bench, bench, series_body
from benchmarks._measure import Row

STREAM = 30_000
SERIES = 1000
REQUEST = 1000
ROUNDS = 5


def run(data: Path | None) -> Iterator[Row]:
    with bench() as service:
        yield _longer_stream(service)
        service.grow_to(SERIES)
        few, few_memory = _fleet_seconds(service, 10, REQUEST), _memory(service)
        service.grow_to(10 * SERIES)
        many, many_memory = _fleet_seconds(service, 1, REQUEST), _memory(service)
        yield _row(f"{SERIES:,} to {10 * SERIES:,} series", few, many, few_memory, many_memory)
        large = _fleet_seconds(service, 1, 10 * REQUEST)
        sizes = f"{REQUEST:,} to {10 * REQUEST:,} points a request"
        yield _row(sizes, many, large, many_memory, _memory(service))


def _longer_stream(service: Bench) -> Row:
    def send(first: int, end: int) -> float:
        bodies = (series_body(at, REQUEST) for at in range(first, end, REQUEST))
        return median(service.post("/v1/series/one/points", [body]) for body in bodies)

    send(0, STREAM // 2)
    short, short_memory = send(STREAM // 2, STREAM), _memory(service)
    send(STREAM, 10 * STREAM - STREAM // 2)
    long = send(10 * STREAM - STREAM // 2, 10 * STREAM)
    lengths = f"{STREAM:,} to {10 * STREAM:,} points in a series"
    return _row(lengths, short, long, short_memory, _memory(service))


def _fleet_seconds(service: Bench, ticks: int, points_a_request: int) -> float:
    service.ticks(1)
    service.settle()
    return median(service.ticks(ticks, points_a_request) for _ in range(ROUNDS))


def _memory(service: Bench) -> tuple[float, float]:
    return service.process_bytes() / 2**20, service.redis_bytes() / 2**20


def _row(
    what: str, small: float, large: float, before: tuple[float, float], after: tuple[float, float]
) -> Row:
    detail = (
        f"{small * 1e6:.1f} to {large * 1e6:.1f} µs a point; process {before[0]:,.0f} to "
        f"{after[0]:,.0f} MB; Redis {before[1]:,.0f} to {after[1]:,.0f} MB"
    )
    return Row(f"Growth from {what}", large / small, at_most=1.3, detail=detail)
