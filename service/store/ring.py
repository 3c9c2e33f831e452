"""One series' stored points, as read at one moment."""

import logging
from functools import cached_property
from typing import NamedTuple

import numpy as np

from detectors._base import Integers
from service.formats.batch import NO_TIME
from service.store.encoding import LATE_ROW, ROW, Chunk, DamagedError, Head, Rows, whole_rows

_log = logging.getLogger(__name__)

END_OF_TIME = np.iinfo(np.int64).max


class Run(NamedTuple):
    """Accepted points, oldest first."""

    indexes: Integers
    rows: Rows


class Ring:
    """The last `history` accepted points, and as many late ones from the same span of time.

    Points that were found damaged are left out.
    """

    def __init__(
        self, name: str, head: Head, chunks: list[bytes], tail: bytes, late: bytes
    ) -> None:
        self.head = head
        self.stored_late = whole_rows(late, LATE_ROW)
        self._first = max(0, head.count - head.history)
        self._tail = whole_rows(tail if is_whole_tail(head, tail) else b"")
        self._chunks = open_chunks(name, chunks)

    def accepted(self, since: int = NO_TIME, until: int = END_OF_TIME) -> Run:
        """Both ends are included."""
        parts = [
            (chunk.first, chunk.rows())
            for chunk in self._chunks
            if chunk.last_time >= since and chunk.first_time <= until
        ]
        parts.append((self.head.sealed, self._tail))
        indexes = np.concatenate([np.arange(first, first + rows.size) for first, rows in parts])
        rows = whole_rows(b"".join(rows.tobytes() for _, rows in parts))
        wanted = (indexes >= self._first) & (rows["time"] >= since) & (rows["time"] <= until)
        return Run(indexes[wanted], rows[wanted])

    def late(self, since: int = NO_TIME, until: int = END_OF_TIME) -> Rows:
        """By time, then in order of arrival."""
        rows = self.stored_late
        if rows.size:
            rows = rows[rows["time"] >= self.horizon]
        rows = rows[np.argsort(rows["time"], kind="stable")][-self.head.history :]
        return rows[(rows["time"] >= since) & (rows["time"] <= until)]

    @cached_property
    def horizon(self) -> int:
        """The time of the oldest point read, or NO_TIME if the series had none before it."""
        for chunk in self._chunks:
            if chunk.end > self._first:
                return self._time_of_oldest(chunk.first, chunk.rows())
        if self._tail.size:
            return self._time_of_oldest(self.head.sealed, self._tail)
        return self.head.newest

    def _time_of_oldest(self, first: int, rows: Rows) -> int:
        oldest = max(first, self._first)
        return int(rows["time"][oldest - first]) if oldest else NO_TIME


def open_chunks(name: str, encoded: list[bytes]) -> list[Chunk]:
    """Those that are not damaged."""
    chunks = []
    for each in encoded:
        try:
            chunks.append(Chunk.open(each))
        except DamagedError as error:
            _log.warning("Series %r: %s, and is left out", name, error)
    return chunks


def is_whole_tail(head: Head, tail: bytes) -> bool:
    return len(tail) == (head.count - head.sealed) * ROW.itemsize
