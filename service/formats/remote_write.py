"""Prometheus remote write 1.0: a snappy block that holds a protobuf WriteRequest."""

import math
import re
import struct
from functools import cache
from typing import Any

import cramjam
from google.protobuf import descriptor_pb2, descriptor_pool, message_factory
from google.protobuf.message import DecodeError

from service.errors import InvalidError, TooLargeError, UnreadableError, UnsupportedError
from service.formats.builder import BatchBuilder
from service.formats.compression import check_unpacked_size
from service.formats.globs import any_of
from service.formats.names import Measurement
from service.formats.quoting import quote
from service.formats.scrapes import ScrapeBatch
from service.formats.settings import IngestLimits, RemoteWriteSettings
from service.formats.timestamps import TIME_LIMIT

_STALE = struct.pack("<Q", 0x7FF0000000000002)
_UP = "up"
_MILLISECOND = 10**6
_PROTO = re.compile(r";\s*proto\s*=\s*\"?([^;\"\s]*)", re.IGNORECASE)
# Decoded, a message can take many times its size. Prometheus sends under one megabyte at a time.
_LARGEST_REQUEST = 32 << 20

_Field = descriptor_pb2.FieldDescriptorProto
# Each field: name, number, and its type, or the name of the message that it repeats.
_SCHEMA: dict[str, list[tuple[str, int, Any]]] = {
    "Label": [("name", 1, _Field.TYPE_BYTES), ("value", 2, _Field.TYPE_BYTES)],
    "Sample": [("value", 1, _Field.TYPE_DOUBLE), ("timestamp", 2, _Field.TYPE_INT64)],
    "Histogram": [],
    "TimeSeries": [
        ("labels", 1, "Label"),
        ("samples", 2, "Sample"),
        ("histograms", 4, "Histogram"),
    ],
    "WriteRequest": [("timeseries", 1, "TimeSeries")],
}


def parse_remote_write(
    body: bytes, limits: IngestLimits, settings: RemoteWriteSettings, content_type: str = ""
) -> ScrapeBatch:
    """Stale markers, native histograms and series that the rules leave out are skipped."""
    if (proto := _PROTO.search(content_type)) and proto[1] != "prometheus.WriteRequest":
        raise UnsupportedError(
            f"{quote(proto[1])} is not taken: set protobuf_message to prometheus.WriteRequest"
        )
    points = BatchBuilder(limits)
    scraped = ScrapeBatch.empty()
    for position, series in enumerate(_decode(body, limits).timeseries):
        try:
            _add_series(points, scraped, series, settings, position)
        except InvalidError as error:
            points.reject(position, error)
    return scraped.with_points(points.build())


def _decode(body: bytes, limits: IngestLimits) -> Any:
    try:
        size = cramjam.snappy.decompress_raw_len(body)
        check_unpacked_size(size, limits)
        if size > _LARGEST_REQUEST:
            raise TooLargeError("the request unpacks to over 32 MiB: lower max_samples_per_send")
        return _request_type().FromString(bytes(cramjam.snappy.decompress_raw(body)))
    except (cramjam.DecompressionError, DecodeError) as error:
        raise UnreadableError(
            f"the body is not a remote-write request ({error}): send a protobuf WriteRequest "
            "in snappy's block format"
        ) from None


def _add_series(
    points: BatchBuilder, scraped: ScrapeBatch, series: Any, settings: RemoteWriteSettings, at: int
) -> None:
    labels = {_text(label.name): _text(label.value) for label in series.labels}
    if len(labels) < len(series.labels):
        raise InvalidError(f"the series {quote(labels)} repeats a label: give each only once")
    metric = labels.pop("__name__", "")
    if not metric:
        raise InvalidError(f"the series {quote(labels)} has no __name__: give it one")
    labels = {key: value for key, value in labels.items() if value}
    name = Measurement(metric, labels).series_name()
    points.skip(len(series.histograms))
    is_included = _matches(settings.include, metric, name)
    if not (is_included or metric == _UP) or _matches(settings.exclude, metric, name):
        points.skip(len(series.samples))
        return
    if metric == _UP:
        scraped.up_series.add(name)
        if not is_included:
            scraped.unasked.add(name)
    points.label(name, labels)
    if _matches(settings.counters, metric, name):
        points.counters.add(name)
    for sample in series.samples:
        value, time = sample.value, sample.timestamp * _MILLISECOND
        if not -TIME_LIMIT < time < TIME_LIMIT:
            points.reject(at, f"{quote(name)} has a time outside the years 1678 to 2261: send ms")
        elif math.isfinite(value):
            points.add(name, value, time, at)
        elif struct.pack("<d", value) == _STALE:
            points.skip()
            scraped.ends[name] = max(time, scraped.ends.get(name, time))
        else:
            # Infinity is a lawful sample, and to refuse it would fail the sender's whole request.
            points.add(name, math.nan, time, at)


def _text(raw: bytes) -> str:
    return raw.decode(errors="surrogateescape")


def _matches(globs: tuple[str, ...], metric: str, name: str) -> bool:
    pattern = any_of(globs)
    return bool(pattern.match(metric) or pattern.match(name))


@cache
def _request_type() -> Any:
    """Built from the schema above, so there is no generated code to keep in step with protobuf."""
    file = descriptor_pb2.FileDescriptorProto(name="remote.proto", syntax="proto3")
    for message_name, fields in _SCHEMA.items():
        message = file.message_type.add(name=message_name)
        for name, number, kind in fields:
            field = message.field.add(name=name, number=number)
            if isinstance(kind, str):
                field.type, field.type_name = _Field.TYPE_MESSAGE, f".{kind}"
                field.label = _Field.LABEL_REPEATED
            else:
                field.type, field.label = kind, _Field.LABEL_OPTIONAL
    pool = descriptor_pool.DescriptorPool()
    pool.Add(file)
    return message_factory.GetMessageClass(pool.FindMessageTypeByName("WriteRequest"))
