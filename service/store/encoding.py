"""How a series' head and points are written as bytes. Times are Unix nanoseconds."""

import math
import struct
import zlib
from dataclasses import dataclass
from typing import NamedTuple, Self

import cramjam
import numpy as np

from detectors._base import Floats, Integers
from detectors.ensemble import Report
from service.errors import UnavailableError
from service.formats.batch import NO_TIME
from service.records import FORMAT_VERSION as FORMAT_VERSION
from service.records import is_newer
from service.store.rows import ROW as ROW
from service.store.rows import Rows as Rows
from service.store.rows import expand, shrink

CHUNK_ROWS = 256
WIDEST_BAND = float(np.finfo(np.float32).max)

# The tail and the late points are bare records; the head's version speaks for them.
LATE_ROW = np.dtype([("time", "<i8"), ("value", "<f8")])

# A head is these fields, its notes if it has any, its recent rows, and last its deadline.
# Scripts, format 1's too, read the version, epoch, counts and deadline by their places.
_FIELDS = {
    "format": "B", "version": "8s", "epoch": "8s", "ready": "?", "firing": "B", "history": "I",
    "count": "q", "sealed": "q", "ready_at": "q", "newest": "q", "value": "d", "score": "f",
    "created": "q", "written": "q", "arrived": "q", "pause": "q", "cadence": "q", "lag": "q",
    "earliest": "q", "has_summary": "?", "backfilled": "q", "was_fitted": "?", "is_live": "?",
    "sent_burst": "?", "paced_steps": "B", "pace_clock": "f", "pace_stamps": "f", "unsettled": "B",
    "missing": "I", "missing_since": "q", "usually_missing": "f", "readings": "B", "scraper": "I",
    "expected": "d", "band": "f", "has_notes": "?",
}  # fmt: skip
_HEAD = struct.Struct("<" + "".join(_FIELDS.values()))
# The same fields for many heads at once.
HEAD = np.dtype([(name, "<" + code.replace("8s", "Q")) for name, code in _FIELDS.items()])
_FIRST_HEAD = struct.Struct("<B8s8s?BIqqqqdfqqqqqq")
_SECOND_HEAD = struct.Struct(_FIRST_HEAD.format + "q?q?")
_HEADS = {2: _SECOND_HEAD, FORMAT_VERSION: _HEAD}
_NOTES = struct.Struct("<qqBqBqqqBB?")
_READY_PLACE, _FIRING_PLACE = 17, 18
_NO_DATA_BIT = 2
_DEADLINE = struct.Struct("<q")
_CHUNK = struct.Struct("<BqIqq")
_CHECKSUM_BYTES = 4


class DamagedError(ValueError):
    """Stored bytes are not what was written."""


class NewerFormatError(UnavailableError):
    """Something was stored by a later release. It is left as it is."""

    def __init__(self, what: str) -> None:
        super().__init__(f"{what} was written by a later release of Offbeat: upgrade this one.")


class SenderNotes(NamedTuple):
    """What is out of the ordinary about a series' sender. Most series have none of it.

    latest: after a step back in time, the latest time among the accepted points.
    late_until: accepted points before this time may be a backlog, so their alarms are late.
    behind_requests, behind_last: how many requests in a row had only points behind the newest,
        and their last time.
    paced_steps: how often in a row those kept pace with the service's clock; `pace_time` and
        `pace_arrival` are what the two clocks last read.
    unused_at, unused_cause: when points last arrived and none was accepted, and why.
    failed_checks: how many of its last points said that a target is down.
    has_ended: the sender said that no more will come.
    """

    latest: int = NO_TIME
    late_until: int = NO_TIME
    behind_requests: int = 0
    behind_last: int = 0
    paced_steps: int = 0
    pace_time: int = 0
    pace_arrival: int = 0
    unused_at: int = 0
    unused_cause: int = 0
    failed_checks: int = 0
    has_ended: bool = False


NO_NOTES = SenderNotes()


@dataclass(slots=True)
class Head:
    """The small record that every commit to a series checks and replaces.

    epoch: changes with the snapshot. Within one epoch the tail only grows.
    firing: a bit for each kind of alarm.
    count: points accepted ever. The snapshot has seen `sealed` of them; the rest are the tail.
    ready_at: the count at which a warming series expects to be ready.
    newest, value, score: of the last accepted point.
    created, written, arrived: by the service's clock; `arrived` is for accepted points only.
        `created` falls by a nanosecond whenever history renumbers the points.
    pause, cadence: the longest recent time between arrivals; the usual one between points.
    lag: how far behind the service's clock the sender's was last set back.
    earliest: the time of the oldest point ever sealed, if that is known.
    has_summary: false until a series that format 1 stored has had its points summarised.
    backfilled: the count after the last points that were sent with notify=false.
    was_fitted: its model was given known-good points, so history must not replace it.
    is_live: its sender has shown that it reports as time goes, so more points are expected.
    sent_burst: the last request had several points that were stamped on arrival.
    paced_steps: how often in a row its requests have kept pace with the service's clock, which
        has moved `pace_clock` since the last step, while their stamps have moved `pace_stamps`.
    unsettled: counts down the arrivals after an outage.
    missing: how many of the last readings were, from the time `missing_since` on.
    usually_missing: the longest recent run of those, which was `readings` ago.
    scraper: a number for the sender of its remote writes, or 0.
    expected, band: of the last accepted point, as in `Report`.
    deadline: when the no-data timer is to look at it, or 0 for never.
    notes: `NO_NOTES` itself when there are none, which is quick to check.
    """

    epoch: bytes = bytes(8)
    ready: bool = False
    firing: int = 0
    history: int = 0
    count: int = 0
    sealed: int = 0
    ready_at: int = 0
    newest: int = NO_TIME
    value: float = math.nan
    score: float = math.nan
    created: int = 0
    written: int = 0
    arrived: int = 0
    pause: int = 0
    cadence: int = 0
    lag: int = 0
    earliest: int = NO_TIME
    has_summary: bool = True
    backfilled: int = 0
    was_fitted: bool = False
    is_live: bool = False
    sent_burst: bool = False
    paced_steps: int = 0
    pace_clock: float = 0.0
    pace_stamps: float = 0.0
    unsettled: int = 0
    missing: int = 0
    missing_since: int = 0
    usually_missing: float = 0.0
    readings: int = 0
    scraper: int = 0
    expected: float = math.nan
    band: float = math.nan
    deadline: int = 0
    notes: SenderNotes = NO_NOTES

    def note(self, notes: SenderNotes) -> None:
        self.notes = NO_NOTES if notes == NO_NOTES else notes

    def note_scored(self, report: Report, series: int, point: int) -> None:
        """`series` and its last `point` are places in the report."""
        self.score, self.expected = report.scores.item(point), report.expected.item(point)
        self.band = min(report.bands.item(series), WIDEST_BAND)

    def encode(self, version: bytes, recent: bytes = b"") -> bytes:
        """`version` is 8 random bytes, which stay unique even if Redis goes back in time."""
        has_notes = self.notes is not NO_NOTES
        encoded = _HEAD.pack(
            FORMAT_VERSION, version, self.epoch, self.ready, self.firing, self.history, self.count,
            self.sealed, self.ready_at, self.newest, self.value, self.score, self.created,
            self.written, self.arrived, self.pause, self.cadence, self.lag, self.earliest,
            self.has_summary, self.backfilled, self.was_fitted, self.is_live, self.sent_burst,
            self.paced_steps, self.pace_clock, self.pace_stamps, self.unsettled, self.missing,
            self.missing_since, self.usually_missing, self.readings, self.scraper, self.expected,
            self.band, has_notes,
        )  # fmt: skip
        if has_notes:
            encoded += _NOTES.pack(*self.notes)
        return encoded + recent + _DEADLINE.pack(self.deadline)

    @classmethod
    def decode(cls, encoded: bytes) -> Self:
        size = len(encoded)
        if _recent_start(encoded):
            layout = _HEADS[encoded[0]]
            head = cls(*layout.unpack_from(encoded)[2:-1])
            if encoded[layout.size - 1]:
                head.notes = SenderNotes(*_NOTES.unpack_from(encoded, layout.size))
        elif size == _FIRST_HEAD.size and encoded[0] == 1:
            head = cls(*_FIRST_HEAD.unpack(encoded)[2:-1])
            head.has_summary = False
        elif size >= _FIRST_HEAD.size and encoded[0] > FORMAT_VERSION:
            raise NewerFormatError("A series")
        else:
            raise DamagedError("its head record is damaged")
        (head.deadline,) = _DEADLINE.unpack_from(encoded, -_DEADLINE.size)
        if encoded[0] < 3:
            head.is_live = bool(head.deadline or head.firing & _NO_DATA_BIT)
        return head


def recent_rows(head: bytes) -> bytes:
    """The end of a series' tail, which follows what the tail's key holds."""
    start = _recent_start(head)
    return head[start : -_DEADLINE.size] if start else b""


def _recent_start(head: bytes) -> int:
    """0 unless this is a whole head of a format that holds rows."""
    layout = _HEADS.get(head[0]) if head else None
    if layout is None or len(head) < layout.size:
        return 0
    start = layout.size + _NOTES.size * head[layout.size - 1]
    size = len(head) - start - _DEADLINE.size
    return start if size >= 0 and not size % ROW.itemsize else 0


def is_plain_head(head: bytes) -> bool:
    """Whether it is of the current format, with no notes and no alarm."""
    is_plain = _recent_start(head) == _HEAD.size and head[0] == FORMAT_VERSION
    return is_plain and not head[_FIRING_PLACE]


def readable_head(encoded: bytes) -> Head | None:
    """For going through many series, where one that is absent or damaged must not stop the rest."""
    try:
        return Head.decode(encoded)
    except DamagedError:
        return None


def version_of(head: bytes) -> bytes:
    """Empty for a series that is not stored."""
    return head[1:9]


def indexed_by(head: bytes) -> tuple[bool, int]:
    """`ready` and `deadline`, without decoding the rest."""
    if len(head) < _FIRST_HEAD.size:
        return False, 0
    return head[_READY_PLACE] == 1, _DEADLINE.unpack_from(head, -_DEADLINE.size)[0]


def unversioned(encoded: bytes, what: str) -> bytes:
    if encoded[1:2] != b"{":
        raise DamagedError(f"{what} is damaged")
    if is_newer(encoded):
        raise NewerFormatError(what.capitalize())
    return encoded[1:]


def scored_rows(times: Integers, values: Floats, report: Report) -> Rows:
    rows = np.empty(times.size, ROW)
    rows["time"], rows["value"], rows["expected"] = times, values, report.expected
    rows["score"], rows["detector_scores"] = report.scores, report.detector_scores
    return rows


def late_rows(times: Integers, values: Floats) -> Rows:
    rows = np.empty(times.size, LATE_ROW)
    rows["time"], rows["value"] = times, values
    return rows


def whole_rows(encoded: bytes | bytearray, layout: np.dtype[np.void] = ROW) -> Rows:
    return np.frombuffer(bytes(encoded), layout, len(encoded) // layout.itemsize)


class Chunk(NamedTuple):
    """Up to `CHUNK_ROWS` sealed points, from index `first` up to but not including `end`."""

    first: int
    end: int
    earliest: int
    latest: int
    encoded: bytes

    @classmethod
    def seal(cls, rows: Rows, first: int) -> Self:
        times = int(rows["time"].min()), int(rows["time"].max())
        header = _CHUNK.pack(FORMAT_VERSION, first, rows.size, *times)
        content = shrink(rows) if rows.dtype == ROW else to_planes(rows, "time")
        return cls(first, first + rows.size, *times, pack(header, content))

    @classmethod
    def open(cls, encoded: bytes) -> Self:
        check_packed(encoded, _CHUNK.size, "a chunk of its points")
        _, first, size, earliest, latest = _CHUNK.unpack_from(encoded)
        return cls(first, first + size, earliest, latest, encoded)

    def rows(self, layout: np.dtype[np.void] = ROW) -> Rows:
        content = unpack(self.encoded, _CHUNK.size)
        if layout == ROW and self.encoded[0] > 1:
            return expand(content, self.end - self.first)
        return from_planes(content, layout, "time")


def to_planes(rows: Rows, stepped: str) -> bytes:
    """Byte planes, with one field as differences: like bytes come together, and so compress."""
    copy = rows.copy()
    copy[stepped][1:] -= rows[stepped][:-1]
    return copy.view(np.uint8).reshape(rows.size, rows.itemsize).T.tobytes()


def from_planes(planes: bytes, layout: np.dtype[np.void], stepped: str) -> Rows:
    table = np.frombuffer(planes, np.uint8).reshape(layout.itemsize, -1).T
    rows: Rows = table.copy().ravel().view(layout)
    rows[stepped] = rows[stepped].cumsum()
    return rows


def seal(
    encoded_rows: bytes | bytearray, first: int, layout: np.dtype[np.void] = ROW
) -> list[Chunk]:
    rows = whole_rows(encoded_rows, layout)
    starts = range(0, rows.size, CHUNK_ROWS)
    return [Chunk.seal(rows[start : start + CHUNK_ROWS], first + start) for start in starts]


def encode_snapshot(snapshot: bytes) -> bytes:
    # The quick level, since the ensemble has compressed most of its own.
    return pack(bytes([FORMAT_VERSION]), snapshot, level=-3)


def decode_snapshot(encoded: bytes) -> bytes:
    check_packed(encoded, 1, "its snapshot")
    return unpack(encoded, 1)


def pack(header: bytes, content: bytes, level: int = 1) -> bytes:
    """A header that begins with the version, the content under Zstandard, and their checksum."""
    body = header + bytes(cramjam.zstd.compress(content, level))
    return body + _checksum(body)


def check_packed(encoded: bytes, header_size: int, what: str) -> None:
    body, checksum = encoded[:-_CHECKSUM_BYTES], encoded[-_CHECKSUM_BYTES:]
    if len(body) < header_size or _checksum(body) != checksum:
        raise DamagedError(f"{what} is damaged")
    if body[0] > FORMAT_VERSION:
        raise NewerFormatError("A series")


def unpack(encoded: bytes, header_size: int) -> bytes:
    decompress = cramjam.lz4.decompress_block if encoded[0] == 1 else cramjam.zstd.decompress
    return bytes(decompress(encoded[header_size:-_CHECKSUM_BYTES]))


def _checksum(body: bytes) -> bytes:
    return zlib.crc32(body).to_bytes(_CHECKSUM_BYTES, "little")
