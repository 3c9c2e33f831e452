"""The series held in memory, roughly the least recently used out first."""

import contextlib
from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from service import metrics
from service.series.live import Live
from service.series.table import NO_SLOT, Loan, Table
from service.store.appends import fields_of, unpad_head


class Cache:
    """Gives only what Redis has too: a series is taken out, or lent, while it is being changed."""

    def __init__(self, capacity: int) -> None:
        self.capacity = capacity
        self.nbytes = 0
        self._series: dict[str, Live] = {}
        self._table = Table()

    @property
    def is_full(self) -> bool:
        return self.nbytes > 0.9 * self.capacity

    def peek(self, name: str) -> Live | None:
        """Good until the caller next awaits, and not to be changed."""
        live = self._series.get(name)
        return live if live is not None and self._table.refresh(live) else None

    def take(self, names: Iterable[str]) -> list[Live | None]:
        """None of them may be lent."""
        taken = [self.peek(name) for name in names]
        for live in filter(None, taken):
            self._remove(live)
        return taken

    def put(self, taken: Iterable[Live]) -> None:
        for live in taken:
            self._series[live.address.name] = live
            self._measure(live)
        # A series that is spared the first time is not the second, unless it is lent.
        for _ in range(2):
            if self.nbytes > self.capacity:
                self._drop_oldest()
        metrics.CACHE_BYTES.set(self.nbytes)

    @contextlib.contextmanager
    def lend(self, names: Sequence[str]) -> Iterator[Loan]:
        """Those that can go by columns. One that is changed and not committed is then dropped."""
        slots = self._table.find(names)
        for place in np.flatnonzero(slots == NO_SLOT).tolist():
            if (live := self._series.get(names[place])) is not None:
                slots[place] = self._table.add(live)
        places = np.flatnonzero(slots != NO_SLOT)
        loan = self._table.lend(places, slots[places])
        try:
            yield loan
        finally:
            self._take_back(loan)

    def _take_back(self, loan: Loan) -> None:
        for live in self._table.take_back(loan):
            self._remove(live)
        is_warming = ~fields_of(loan.heads)["ready"]
        for at, rows in loan.moved.items():
            live = loan.live(at)
            live.note_appended(unpad_head(loan.heads, at), rows)
            if is_warming[at]:
                self._measure(live)
        self.put([live for live in loan.left if live.is_committed])

    def _measure(self, live: Live) -> None:
        before, live.cached_bytes = live.cached_bytes, live.nbytes
        self.nbytes += live.cached_bytes - before

    def _remove(self, live: Live) -> None:
        del self._series[live.address.name]
        self._table.remove(live.address.name)
        self.nbytes -= live.cached_bytes
        live.cached_bytes = 0

    def _drop_oldest(self) -> None:
        """A loan does not move its series to the end, so that is made up for here."""
        dropped, spared, excess = [], [], self.nbytes - self.capacity
        for name, live in self._series.items():
            if excess <= 0:
                break
            if self._table.pop_used(name):
                spared.append(name)
            else:
                dropped.append(live)
                excess -= live.cached_bytes
        for live in dropped:
            self._remove(live)
        for name in spared:
            self._series[name] = self._series.pop(name)
