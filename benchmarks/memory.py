"""Memory for each series with its ring full, and the process under a cache too small for them."""

from collections.abc import Iterator
from pathlib import Path

from benchmarks._fleet import BATCH, HISTORY, ORIGINALS, bench
from benchmarks._measure import Row, one_core
from benchmarks._served import named_points
from service.store.encoding import CHUNK_ROWS

SERIES = 1000
CAP_MEGABYTES = 48
NEW_SERIES = 20_000
# So that a grown series is six weeks old, and its calendar and hourly summary are full.
SECONDS_APART = 180


def run(data: Path | None) -> Iterator[Row]:
    with bench() as service, one_core(1):
        service.seconds_apart = SECONDS_APART
        service.grow_to(ORIGINALS, whole_rings=True)
        service.ticks(1)
        process, redis = service.process_bytes(), service.redis_bytes()
        service.grow_to(ORIGINALS + SERIES, whole_rings=True)
        service.ticks(CHUNK_ROWS)  # Every series takes a snapshot, and its tail grows by appends.
        service.settle()
        detail = f"{SERIES:,} series, {HISTORY:,} noisy 64-bit values with uneven times in each"
        detail += ", and six weeks of long memory"
        grown = {
            "the process": (service.process_bytes() - process, 96),
            "Redis": (service.redis_bytes() - redis, 128),
        }
        for place, (size, goal) in grown.items():
            yield Row(
                f"A series in {place}", size / SERIES / 1024, "KB", at_most=goal, detail=detail
            )
    yield _with_one_point("ensemble", at_most=6)
    yield _with_one_point("classic")
    yield _under_a_cap()


def _with_one_point(method: str, at_most: float | None = None) -> Row:
    def create(numbers: range) -> float:
        names = [f"new/{number}" for number in numbers]
        parts = (names[at : at + BATCH] for at in range(0, len(names), BATCH))
        service.post("/v1/points", (named_points(part, [1.5] * len(part)) for part in parts))
        return service.process_bytes()

    with bench(f'[[series]]\nmatch = "*"\nmethod = "{method}"') as service:
        before = create(range(-2 * BATCH, 0))
        size = (create(range(NEW_SERIES)) - before) / NEW_SERIES / 1024
    work = f"A series with one point in the process, {method} method"
    return Row(work, size, "KB", at_most=at_most, detail=f"{NEW_SERIES:,} series")


def _under_a_cap() -> Row:
    with bench(f"[store]\ncache_megabytes = {CAP_MEGABYTES}") as service, one_core(1):
        service.grow_to(1)
        before, peak = service.process_bytes(), 0.0
        service.grow_to(2 * SERIES)
        for _ in range(3):
            seconds = service.ticks(1)
            peak = max(peak, service.process_bytes())
    return Row(
        f"Growth of the process with {2 * SERIES:,} series and a {CAP_MEGABYTES} MB cache",
        (peak - before) / 2**20,
        "MB",
        at_most=CAP_MEGABYTES,
        detail=f"{seconds * 1e6:,.0f} µs a point when every point misses the cache",
    )
