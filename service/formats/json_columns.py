"""The fast way through JSON, for a body with nothing wrong or unusual in it.

Whatever this module declines is read entry by entry, which gives the same points.
"""

import math
from collections.abc import Iterator, Sequence
from itertools import chain
from operator import attrgetter

import msgspec
import numpy as np
from numpy.typing import NDArray

from service.errors import InvalidError
from service.formats.batch import NO_TIME, Batch
from service.formats.builder import check_point_count, index_names
from service.formats.names import surely_good_names
from service.formats.settings import IngestLimits
from service.formats.timestamps import parse_timestamp, parse_timestamps

_Stamp = int | float | str | None
_PIECE = 1 << 21


class _Point(msgspec.Struct, forbid_unknown_fields=True, gc=False):
    value: float | None
    timestamp: _Stamp = None
    series: str | None = None


class _Columns(msgspec.Struct, forbid_unknown_fields=True, gc=False):
    values: list[float | None]
    timestamps: list[_Stamp] | None = None
    series: str | None = None


_POINT = msgspec.json.Decoder(_Point)
_POINTS = msgspec.json.Decoder(list[_Point])
_COLUMNS = msgspec.json.Decoder(_Columns)
_NUMBER = msgspec.json.Decoder(float)
_NUMBERS = msgspec.json.Decoder(list[float | None])
_VALUE, _TIMESTAMP, _SERIES = map(attrgetter, _Point.__struct_fields__)
_DECLINED = (msgspec.DecodeError, UnicodeDecodeError, InvalidError)


def read_plain(
    body: bytes, name: str | None, limits: IngestLimits, precision: str | None
) -> Batch | None:
    """The batch, or None if the body needs a closer look. The body has no space around it."""
    try:
        if body.startswith(b"["):
            if b"{" not in body[:64]:
                return _from_columns(_Columns(_NUMBERS.decode(body)), name, limits, precision)
            pieces = (_POINTS.decode(piece) for piece in _list_pieces(body))
            return _from_points(pieces, 0, name, limits, precision)
        if not body.startswith(b"{"):
            return _from_point(_Point(_NUMBER.decode(body)), name, precision)
        if b"[" in body[:64] or body.endswith((b"]}", b"]\n}")):
            return _from_columns(_COLUMNS.decode(body), name, limits, precision)
        if b"}\n{" in body or b"}\r\n{" in body:
            return _from_points(_line_pieces(body), 1, name, limits, precision)
        return _from_point(_POINT.decode(body), name, precision)
    except _DECLINED:
        return None


def _list_pieces(body: bytes) -> Iterator[bytes]:
    """A long list as several short ones, so that other threads get their turn.

    A cut inside a string leaves a piece that does not decode.
    """
    start, opening = 0, b""
    while (end := body.find(b"},", start + _PIECE)) >= 0 and b"{" in body[end : end + 64]:
        yield opening + body[start : end + 1] + b"]"
        start, opening = end + 2, b"["
    yield opening + body[start:]


def _line_pieces(body: bytes) -> Iterator[list[_Point]]:
    start = 0
    while start < len(body):
        end = body.find(b"\n", start + _PIECE) + 1 or len(body)
        piece = body[start:end].removesuffix(b"\n")
        points = _POINT.decode_lines(piece)
        breaks = piece.count(b"}\n{") + piece.count(b"}\r\n{")
        if not len(points) - 1 == breaks == piece.count(b"\n"):
            raise InvalidError("not one point a line")
        yield points
        start = end


def _from_point(point: _Point, name: str | None, precision: str | None) -> Batch:
    stamp, value = point.timestamp, point.value
    return Batch(
        [_one_name(name, point.series)],
        np.zeros(1, np.int64),
        np.array([math.nan if value is None else value]),
        np.array([NO_TIME if stamp is None else parse_timestamp(stamp, precision)], np.int64),
        np.zeros(1, np.int64),
    )


def _from_columns(
    columns: _Columns, name: str | None, limits: IngestLimits, precision: str | None
) -> Batch | None:
    count, stamps = len(columns.values), columns.timestamps
    check_point_count(count, limits)
    if not count or (stamps is not None and len(stamps) != count):
        return None
    return Batch(
        [_one_name(name, columns.series)],
        np.zeros(count, np.int64),
        _values(columns.values),
        np.full(count, NO_TIME) if stamps is None else parse_timestamps(stamps, precision),
        np.arange(count),
    )


def _from_points(
    pieces: Iterator[list[_Point]],
    first_origin: int,
    name: str | None,
    limits: IngestLimits,
    precision: str | None,
) -> Batch | None:
    values, times, named, count = [], [], [], 0
    for points in pieces:
        count += len(points)
        check_point_count(count, limits)
        values.append(_values(list(map(_VALUE, points))))
        times.append(parse_timestamps(list(map(_TIMESTAMP, points)), precision))
        named.append(list(map(_SERIES, points)))
    if name is not None:
        if not all(set(piece) <= {None, name} for piece in named):
            return None
        names, series = [name], np.zeros(count, np.int64)
    else:
        names, series = index_names(list(chain.from_iterable(named)))
        if not (all(names) and surely_good_names(names)):
            return None
    origins = np.arange(first_origin, first_origin + count)
    return Batch(names, series, np.concatenate(values), np.concatenate(times), origins)


def _values(values: Sequence[float | None]) -> NDArray[np.float64]:
    return np.fromiter(values, np.float64, len(values))


def _one_name(in_path: str | None, in_body: str | None) -> str:
    if in_path is not None and in_body in (None, in_path):
        return in_path
    if in_path is None and in_body and surely_good_names([in_body]):
        return in_body
    raise InvalidError("the name needs a closer look")
