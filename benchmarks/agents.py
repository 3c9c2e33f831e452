"""The fleet by remote write, OTLP and line protocol, with ten labels a series, beside JSON."""

from collections.abc import Iterator
from pathlib import Path
from statistics import median

from benchmarks._agents import LINE_PROTOCOL, OTLP, REMOTE_WRITE, AgentBench
from benchmarks._fleet import bench
from benchmarks._measure import Row, one_core
from benchmarks.fleet import SERIES

TURNS, TICKS_A_TURN = 21, 1
# A real request has these too. With this filter none is stored, but each costs a call to Redis.
BESIDE = ("up", "scrape_duration_seconds", "go_threads", "node_exporter_build_info")
FILTER = '[remote_write]\ninclude = ["http_*", "*_seconds", "*_threads"]'


def run(data: Path | None) -> Iterator[Row]:
    """JSON feeds a fleet of its own, under the short names of the `fleet` benchmark."""
    with bench() as by_json, bench(FILTER) as other, one_core(1):
        agents = AgentBench(other.http, other.redis_url, SERIES, BESIDE)
        routes = {"remote write": REMOTE_WRITE, "OTLP": OTLP, "line protocol": LINE_PROTOCOL}
        by_json.grow_to(SERIES)
        agents.grow()

        def turn() -> list[float]:
            sent = (agents.ticks_by(route, TICKS_A_TURN) for route in routes.values())
            return [by_json.ticks(TICKS_A_TURN), *sent]

        turn()
        by_json.settle()
        agents.settle()
        turns = [turn() for _ in range(TURNS)]
    for at, protocol in enumerate(routes, 1):
        ratios = [each[0] / each[at] for each in turns]
        json, ours = (median(each[place] for each in turns) * 1e6 for place in (0, at))
        yield Row(
            f"Fleet of {SERIES:,} by {protocol}, ten labels a series, against JSON",
            median(ratios),
            at_least=0.8,
            detail=f"{ours:.1f} µs a point; JSON {json:.1f}; "
            f"{min(ratios):.2f}x to {max(ratios):.2f}x by turn",
        )
