"""The series held in memory, least recently used out first."""

from collections.abc import Iterable

from service import metrics
from service.series.live import Live


class Cache:
    """Holds only what Redis has too: a series is taken out for as long as it is being changed."""

    def __init__(self, capacity: int) -> None:
        self.capacity = capacity
        self.nbytes = 0
        self._series: dict[str, Live] = {}

    @property
    def is_full(self) -> bool:
        return self.nbytes > 0.9 * self.capacity

    def peek(self, name: str) -> Live | None:
        """Good until the caller next awaits."""
        return self._series.get(name)

    def take(self, names: Iterable[str]) -> list[Live | None]:
        pop = self._series.pop
        taken = [pop(name, None) for name in names]
        self.nbytes -= sum([live.cached_bytes for live in taken if live is not None])
        return taken

    def put(self, taken: Iterable[Live]) -> None:
        series, added = self._series, 0
        for live in taken:
            if not live.cached_bytes:
                live.cached_bytes = live.nbytes
            series[live.address.name] = live
            added += live.cached_bytes
        self.nbytes += added
        if self.nbytes > self.capacity:
            self._drop_oldest()
        metrics.CACHE_BYTES.set(self.nbytes)

    def _drop_oldest(self) -> None:
        dropped = []
        for name, live in self._series.items():
            if self.nbytes <= self.capacity:
                break
            dropped.append(name)
            self.nbytes -= live.cached_bytes
        for name in dropped:
            del self._series[name]
