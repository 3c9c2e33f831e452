"""How a series' head and points are written as bytes. Times are Unix nanoseconds."""

import math
import struct
import zlib
from dataclasses import dataclass
from typing import NamedTuple, Self, TypeAlias

import cramjam
import numpy as np
from numpy.typing import NDArray

from detectors._base import Floats, Integers
from detectors.ensemble import Report
from service.errors import UnavailableError
from service.formats.batch import NO_TIME
from service.records import FORMAT_VERSION as FORMAT_VERSION
from service.records import is_newer

CHUNK_ROWS = 256

# The tail and the late points are bare records; the head's version speaks for them.
ROW = np.dtype(
    [
        ("time", "<i8"),
        ("value", "<f8"),
        ("expected", "<f8"),
        ("score", "<f4"),
        ("detector_scores", "<f4", (4,)),
    ]
)
LATE_ROW = np.dtype([("time", "<i8"), ("value", "<f8")])

Rows: TypeAlias = NDArray[np.void]

_HEAD = struct.Struct("<B8s8s?BIqqqqdfqqqqqq")
_INDEXED = struct.Struct(f"<17x?{_HEAD.size - 26}xq")
_CHUNK = struct.Struct("<BqIqq")
_CHECKSUM_BYTES = 4


class DamagedError(ValueError):
    """Stored bytes are not what was written."""


class NewerFormatError(UnavailableError):
    """Something was stored by a later release. It is left as it is."""

    def __init__(self, what: str) -> None:
        super().__init__(f"{what} was written by a later release of Offbeat: upgrade this one.")


@dataclass(slots=True)
class Head:
    """The small record that every commit to a series checks and replaces.

    epoch: changes with the snapshot. Within one epoch the tail only grows.
    firing: a bit for each kind of alarm.
    count: points accepted ever. The snapshot has seen `sealed` of them; the rest are the tail.
    ready_at: the count at which a warming series expects to be ready.
    newest, value, score: of the last accepted point.
    created, written, arrived: by the service's clock; `arrived` is for accepted points only.
    pause, cadence: the longest recent time between arrivals; the usual one between points.
    deadline: when silence becomes a no-data alarm, or 0 for never.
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
    deadline: int = 0

    def encode(self, version: bytes) -> bytes:
        """`version` is 8 random bytes, which stay unique even if Redis goes back in time."""
        return _HEAD.pack(
            FORMAT_VERSION, version, self.epoch, self.ready, self.firing, self.history, self.count,
            self.sealed, self.ready_at, self.newest, self.value, self.score, self.created,
            self.written, self.arrived, self.pause, self.cadence, self.deadline,
        )  # fmt: skip

    @classmethod
    def decode(cls, encoded: bytes) -> Self:
        if len(encoded) >= _HEAD.size and encoded[0] > FORMAT_VERSION:
            raise NewerFormatError("A series")
        if len(encoded) != _HEAD.size or encoded[0] != FORMAT_VERSION:
            raise DamagedError("its head record is damaged")
        return cls(*_HEAD.unpack(encoded)[2:])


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
    return _INDEXED.unpack(head) if len(head) == _HEAD.size else (False, 0)


def unversioned(encoded: bytes, what: str) -> bytes:
    if encoded[1:2] != b"{":
        raise DamagedError(f"{what} is damaged")
    if is_newer(encoded):
        raise NewerFormatError(what.capitalize())
    return encoded[1:]


def scored_rows(times: Integers, values: Floats, report: Report) -> bytes:
    rows = np.empty(times.size, ROW)
    rows["time"], rows["value"], rows["expected"] = times, values, report.expected
    rows["score"], rows["detector_scores"] = report.scores, report.detector_scores
    return rows.tobytes()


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
    first_time: int
    last_time: int
    encoded: bytes

    @classmethod
    def seal(cls, rows: Rows, first: int) -> Self:
        times = int(rows["time"][0]), int(rows["time"][-1])
        stepped = rows.copy()
        stepped["time"][1:] -= rows["time"][:-1]
        # Byte planes: the high bytes of neighbouring numbers are alike, and so compress.
        planes = stepped.view(np.uint8).reshape(rows.size, -1).T.tobytes()
        header = _CHUNK.pack(FORMAT_VERSION, first, rows.size, *times)
        return cls(first, first + rows.size, *times, _pack(header, planes))

    @classmethod
    def open(cls, encoded: bytes) -> Self:
        _check(encoded, _CHUNK.size, "a chunk of its points")
        _, first, size, first_time, last_time = _CHUNK.unpack_from(encoded)
        return cls(first, first + size, first_time, last_time, encoded)

    def rows(self) -> Rows:
        table = (
            np.frombuffer(_unpack(self.encoded, _CHUNK.size), np.uint8).reshape(ROW.itemsize, -1).T
        )
        rows: Rows = table.copy().view(ROW).ravel()
        rows["time"] = rows["time"].cumsum()
        return rows


def seal(encoded_rows: bytes | bytearray, first: int) -> list[Chunk]:
    rows = whole_rows(encoded_rows)
    starts = range(0, rows.size, CHUNK_ROWS)
    return [Chunk.seal(rows[start : start + CHUNK_ROWS], first + start) for start in starts]


def encode_snapshot(snapshot: bytes) -> bytes:
    return _pack(bytes([FORMAT_VERSION]), snapshot)


def decode_snapshot(encoded: bytes) -> bytes:
    _check(encoded, 1, "its snapshot")
    return _unpack(encoded, 1)


def _pack(header: bytes, content: bytes) -> bytes:
    """A header that begins with the version, the content under LZ4, and a checksum of both."""
    body = header + bytes(cramjam.lz4.compress_block(content))
    return body + _checksum(body)


def _check(encoded: bytes, header_size: int, what: str) -> None:
    body, checksum = encoded[:-_CHECKSUM_BYTES], encoded[-_CHECKSUM_BYTES:]
    if len(body) < header_size or _checksum(body) != checksum:
        raise DamagedError(f"{what} is damaged")
    if body[0] > FORMAT_VERSION:
        raise NewerFormatError("A series")


def _unpack(encoded: bytes, header_size: int) -> bytes:
    return bytes(cramjam.lz4.decompress_block(encoded[header_size:-_CHECKSUM_BYTES]))


def _checksum(body: bytes) -> bytes:
    return zlib.crc32(body).to_bytes(_CHECKSUM_BYTES, "little")
