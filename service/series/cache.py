"""The series held in memory, least recently used out first."""

from collections import OrderedDict
from collections.abc import Iterable

from service import metrics
from service.series.live import Live


class Cache:
    """Holds only what Redis has too: a series is taken out for as long as it is being changed."""

    def __init__(self, capacity: int) -> None:
        self.capacity = capacity
        self.nbytes = 0
        self._series: OrderedDict[str, Live] = OrderedDict()

    @property
    def is_full(self) -> bool:
        return self.nbytes > 0.9 * self.capacity

    def peek(self, name: str) -> Live | None:
        """Good until the caller next awaits."""
        return self._series.get(name)

    def take(self, name: str) -> Live | None:
        live = self._series.pop(name, None)
        if live is not None:
            self.nbytes -= live.cached_bytes
        return live

    def put(self, taken: Iterable[Live]) -> None:
        for live in taken:
            live.cached_bytes = live.nbytes
            self.nbytes += live.cached_bytes
            self._series[live.address.name] = live
        while self.nbytes > self.capacity:
            self.nbytes -= self._series.popitem(last=False)[1].cached_bytes
        metrics.CACHE_BYTES.set(self.nbytes)
