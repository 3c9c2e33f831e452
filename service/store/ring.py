"""One series' stored points, as read at one moment."""

import logging
from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from detectors._base import Floats, Integers
from service.formats.batch import NO_TIME
from service.store.encoding import LATE_ROW, ROW, Chunk, DamagedError, Head, Rows, whole_rows
from service.store.summary import HourlySummary, buckets_of

_log = logging.getLogger(__name__)

END_OF_TIME = np.iinfo(np.int64).max


class Run(NamedTuple):
    """Accepted points as they came, which is by time unless a clock stepped back."""

    indexes: Integers
    rows: Rows


class Ring:
    """The last `history` accepted points, and as many late ones from the same span of time.

    Points that were found damaged are left out. `older` chunks are those that a series holds on to
    while history is coming in; they lengthen the ring if they reach it.
    """

    def __init__(
        self,
        name: str,
        head: Head,
        chunks: list[bytes],
        tail: bytes,
        late: bytes,
        summary: bytes = b"",
        older: Sequence[bytes] = (),
    ) -> None:
        self.head = head
        self.stored_late = whole_rows(late, LATE_ROW)
        self.has_dropped_late = self.stored_late.size >= head.history
        self._first = max(0, head.count - head.history)
        self.tail = whole_rows(tail if is_whole_tail(head, tail) else b"")
        self._name = name
        self._summary = summary
        self._chunks = open_chunks(name, chunks)
        start, held = (
            self._chunks[0].first if self._chunks else head.sealed,
            open_chunks(name, older),
        )
        self.has_older_chunks = bool(held) and held[-1].end >= start
        self._first_read = self._first
        if self.has_older_chunks:
            self._chunks[:0] = [chunk for chunk in held if chunk.end <= start]
            self._first_read = min(self._first, held[0].first)

    def accepted(self, since: int = NO_TIME, until: int = END_OF_TIME) -> Run:
        """Both ends are included."""
        run = self._run([c for c in self._chunks if c.latest >= since and c.earliest <= until])
        wanted = (run.rows["time"] >= since) & (run.rows["time"] <= until)
        return Run(run.indexes[wanted], run.rows[wanted])

    def around(self, time: int, before: int) -> Run:
        """The first accepted point from `time` on, so many `before` it, and all that follow."""
        start = next((c.first for c in self._chunks if c.latest >= time), self.head.sealed)
        run = self._run([chunk for chunk in self._chunks if chunk.end > start - before])
        first = max(0, int(np.append(run.rows["time"] >= time, True).argmax()) - before)
        return Run(run.indexes[first:], run.rows[first:])

    def _run(self, chunks: list[Chunk]) -> Run:
        parts = [(chunk.first, chunk.rows()) for chunk in chunks]
        return joined([*parts, (self.head.sealed, self.tail)], self._first_read)

    def late(self, since: int = NO_TIME, until: int = END_OF_TIME) -> Rows:
        """By time, then in order of arrival."""
        rows = self.stored_late
        if rows.size:
            later = [chunk.earliest for chunk in self._chunks if chunk.first >= self._first]
            if self.head.sealed >= self._first:
                later.append(int(self.tail["time"].min(initial=END_OF_TIME)))
            # Those from before the series began are in no span that the ring has left behind.
            times = rows["time"]
            rows = rows[(times >= min([self.horizon, *later])) | (times < self.head.earliest)]
        rows = rows[np.argsort(rows["time"], kind="stable")][-self.head.history :]
        return rows[(rows["time"] >= since) & (rows["time"] <= until)]

    @cached_property
    def horizon(self) -> int:
        """The time from which all accepted points are here, or NO_TIME if that is the start.

        Older chunks may span a time whose points were dropped before the history came.
        """
        if not self._first_read and self._chunks and not self._chunks[0].first:
            return NO_TIME
        for chunk in self._chunks:
            if chunk.end > self._first:
                return self._time_of_oldest(chunk.first, chunk.rows())
        if self.tail.size:
            return self._time_of_oldest(self.head.sealed, self.tail)
        return self.head.newest

    def stored_summary(self) -> HourlySummary | None:
        """Of the sealed and the late points. None if it must be made from the points."""
        if not self.head.has_summary:
            return None
        if not self._summary and not self.head.sealed:
            return HourlySummary()
        try:
            return HourlySummary.decode(self._summary)
        except DamagedError as error:
            _log.warning("Series %r: %s, and starts again from its points", self._name, error)
            return None

    def summary_from_points(self) -> HourlySummary:
        """Of the sealed and the late points that are still stored."""
        parts = [self.stored_late, *(chunk.rows() for chunk in self._chunks)]
        is_whole = not self.head.sealed or any(not chunk.first for chunk in self._chunks)
        start = min((chunk.earliest for chunk in self._chunks), default=self.head.newest)
        empty = HourlySummary(complete_from=NO_TIME if is_whole else start)
        return empty.plus(*map(buckets_of, parts))

    def _time_of_oldest(self, first: int, rows: Rows) -> int:
        oldest = max(first, self._first)
        return int(rows["time"][oldest - first :].min()) if oldest else NO_TIME


def unscored(times: Integers, values: Floats) -> Rows:
    rows = np.empty(times.size, ROW)
    rows["expected"] = rows["score"] = rows["detector_scores"] = np.nan
    rows["time"], rows["value"] = times, values
    return rows


def joined(parts: list[tuple[int, Rows]], first: int) -> Run:
    """Runs of rows, each with its first index, as one run from the index `first` on."""
    indexes = np.concatenate([np.arange(start, start + rows.size) for start, rows in parts])
    rows = whole_rows(b"".join(rows.tobytes() for _, rows in parts), parts[0][1].dtype)
    start = indexes.searchsorted(first)
    return Run(indexes[start:], rows[start:])


def open_chunks(name: str, encoded: Sequence[bytes]) -> list[Chunk]:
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
