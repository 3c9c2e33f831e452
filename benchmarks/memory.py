"""Memory for each series with its ring full, and the process under a cache too small for them."""

from collections.abc import Iterator
from pathlib import Path

from benchmarks._fleet import HISTORY, ORIGINALS, bench
from benchmarks._measure import Row, one_core
from service.store.encoding import CHUNK_ROWS

SERIES = 1000
CAP_MEGABYTES = 48


def run(data: Path | None) -> Iterator[Row]:
    with bench() as service, one_core(1):
        service.grow_to(ORIGINALS, whole_rings=True)
        service.ticks(1)
        process, redis = service.process_bytes(), service.redis_bytes()
        service.grow_to(ORIGINALS + SERIES, whole_rings=True)
        service.ticks(CHUNK_ROWS)  # Every series takes a snapshot, and its tail grows by appends.
        service.settle()
        detail = f"{SERIES:,} series, {HISTORY:,} noisy 64-bit values with uneven times in each"
        grown = {
            "the process": service.process_bytes() - process,
            "Redis": service.redis_bytes() - redis,
        }
        for place, size in grown.items():
            yield Row(
                f"A series in {place}", size / SERIES / 1024, "KB", at_most=256, detail=detail
            )
    yield _under_a_cap()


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
