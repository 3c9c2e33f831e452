"""A protobuf WriteRequest as columns, with each series' labels left as the bytes that were sent.

An object for each label and sample would cost more than storing and scoring the point does. So the
usual layout, labels and then one sample, is read for all series at once, and the library reads
the rest.
"""

from functools import cache
from typing import Any, NamedTuple

import numpy as np
from google.protobuf import descriptor_pb2, descriptor_pool, message_factory
from numpy.typing import NDArray

from service.formats.builder import check_point_count
from service.formats.settings import IngestLimits

_Integers = NDArray[np.int64]
_Bytes = NDArray[np.uint8]

# The first byte of each field: its number and wire type.
_LABEL, _SAMPLE, _VALUE, _TIMESTAMP = 0x0A, 0x12, 0x09, 0x10
_MOST_LABELS_WALKED = 128
# Seven bits to a byte, which holds any time up to the year 19,000.
_TIME_BYTES = 7
_PADDING = bytes(32)

_Field = descriptor_pb2.FieldDescriptorProto
_BYTES, _DOUBLE = _Field.TYPE_BYTES, _Field.TYPE_DOUBLE
_ONE, _MANY = _Field.LABEL_OPTIONAL, _Field.LABEL_REPEATED
# Each field: name, number, how many, and its type or the name of its message.
_SCHEMA: dict[str, list[tuple[str, int, Any, Any]]] = {
    "Label": [("name", 1, _ONE, _BYTES), ("value", 2, _ONE, _BYTES)],
    "Sample": [("value", 1, _ONE, _DOUBLE), ("timestamp", 2, _ONE, _Field.TYPE_INT64)],
    "Span": [("offset", 1, _ONE, _Field.TYPE_SINT32), ("length", 2, _ONE, _Field.TYPE_UINT32)],
    "Histogram": [
        ("count_int", 1, _ONE, _Field.TYPE_UINT64),
        ("count_float", 2, _ONE, _DOUBLE),
        ("sum", 3, _ONE, _DOUBLE),
        ("schema", 4, _ONE, _Field.TYPE_SINT32),
        ("zero_threshold", 5, _ONE, _DOUBLE),
        ("zero_count_int", 6, _ONE, _Field.TYPE_UINT64),
        ("zero_count_float", 7, _ONE, _DOUBLE),
        ("negative_spans", 8, _MANY, "Span"),
        ("negative_deltas", 9, _MANY, _Field.TYPE_SINT64),
        ("negative_counts", 10, _MANY, _DOUBLE),
        ("positive_spans", 11, _MANY, "Span"),
        ("positive_deltas", 12, _MANY, _Field.TYPE_SINT64),
        ("positive_counts", 13, _MANY, _DOUBLE),
        ("reset_hint", 14, _ONE, _Field.TYPE_INT32),
        ("timestamp", 15, _ONE, _Field.TYPE_INT64),
        ("custom_values", 16, _MANY, _DOUBLE),
    ],
    "TimeSeries": [
        ("labels", 1, _MANY, "Label"),
        ("samples", 2, _MANY, "Sample"),
        ("histograms", 4, _MANY, "Histogram"),
    ],
    "Metadata": [("type", 1, _ONE, _Field.TYPE_INT32), ("family", 2, _ONE, _BYTES)],
    "WriteRequest": [("timeseries", 1, _MANY, _BYTES), ("metadata", 3, _MANY, "Metadata")],
}


class WriteRequest(NamedTuple):
    """`labels` has an entry for each series. `owners` has each sample's place in it, rising.

    histograms: the native ones, each with its place in `labels`.
    metadata: the names of families of metrics, each with the number of its type.
    """

    labels: list[bytes]
    owners: _Integers
    values: NDArray[np.float64]
    milliseconds: _Integers
    histograms: list[tuple[int, Any]]
    metadata: list[tuple[bytes, int]]


def read_request(encoded: bytes, limits: IngestLimits) -> WriteRequest:
    """Raises protobuf's DecodeError."""
    request = _message("WriteRequest").FromString(encoded)
    check_point_count(len(request.timeseries) + len(request.metadata), limits)
    series: list[bytes] = request.timeseries[:]
    metadata = [(each.family, each.type) for each in request.metadata]
    data = np.frombuffer(b"".join([*series, _PADDING]), np.uint8)
    sizes = np.fromiter(map(len, series), np.int64, len(series))
    ends = sizes.cumsum()
    starts = ends - sizes
    label_ends = _after_labels(data, starts, ends)
    is_usual, values, times = _lone_samples(data, label_ends, ends)
    labels = [
        each[:size] for each, size in zip(series, (label_ends - starts).tolist(), strict=True)
    ]
    usual = WriteRequest(
        labels, np.flatnonzero(is_usual), values[is_usual], times[is_usual], [], metadata
    )
    others = np.flatnonzero(~is_usual).tolist()
    return _with_others(usual, {at: series[at] for at in others}) if others else usual


def read_labels(encoded: bytes) -> list[tuple[bytes, bytes]]:
    """One of `WriteRequest.labels`. Raises protobuf's DecodeError."""
    return [(each.name, each.value) for each in _message("TimeSeries").FromString(encoded).labels]


def _after_labels(data: _Bytes, starts: _Integers, ends: _Integers) -> _Integers:
    """Step over labels of up to 16 KiB, whose lengths take one byte or two."""
    at = starts
    for _ in range(_MOST_LABELS_WALKED):
        size = data[at + 1].astype(np.int64)
        is_label = data[at] == _LABEL
        if (is_long := is_label & (size > 127)).any():
            high = data[at + 2].astype(np.int64)
            is_label &= ~is_long | (high < 128)
            size += is_long * (128 * high - 127)
        after = at + 2 + size
        is_label &= after <= ends
        if not is_label.any():
            break
        at = np.where(is_label, after, at)
    return at


def _lone_samples(
    data: _Bytes, at: _Integers, ends: _Integers
) -> tuple[NDArray[np.bool_], NDArray[np.float64], _Integers]:
    """Whether the rest of each series is just one sample, and if so its value and time."""
    windows = np.lib.stride_tricks.sliding_window_view(data, 8)
    # A value of zero is left out.
    has_value = data[at + 2] == _VALUE
    values = np.where(has_value, windows[at + 3].view("<f8")[:, 0], 0.0)
    time_at = at + 2 + 9 * has_value
    time_size = ends - time_at - 1
    groups = windows[time_at + 1].astype(np.int64)
    is_usual = (
        (data[at] == _SAMPLE)
        & (data[at + 1] == ends - at - 2)
        & (data[time_at] == _TIMESTAMP)
        & (time_size <= _TIME_BYTES)
        & (time_size == (groups < 128).argmax(axis=1) + 1)
        & (data[ends - 1] < 128)
    )
    places = np.arange(8)
    return is_usual, values, ((groups & 127) * (places < time_size[:, None])) @ (1 << 7 * places)


def _with_others(usual: WriteRequest, others: dict[int, bytes]) -> WriteRequest:
    owners: list[int] = []
    values: list[float] = []
    times: list[int] = []
    histograms: list[tuple[int, Any]] = []
    for at, encoded in others.items():
        series = _message("TimeSeries").FromString(encoded)
        for sample in series.samples:
            owners.append(at)
            values.append(sample.value)
            times.append(sample.timestamp)
        histograms += ((at, each) for each in series.histograms)
        series.ClearField("samples")
        series.ClearField("histograms")
        series.DiscardUnknownFields()
        usual.labels[at] = series.SerializeToString()
    every_owner = np.concatenate((usual.owners, np.array(owners, np.int64)))
    order = every_owner.argsort(kind="stable")
    return WriteRequest(
        usual.labels,
        every_owner[order],
        np.concatenate((usual.values, values))[order],
        np.concatenate((usual.milliseconds, np.array(times, np.int64)))[order],
        histograms,
        usual.metadata,
    )


@cache
def _message(name: str) -> Any:
    """Built from the schema above, so there is no generated code to keep in step with protobuf."""
    file = descriptor_pb2.FileDescriptorProto(name="remote.proto", syntax="proto3")
    for message_name, fields in _SCHEMA.items():
        message = file.message_type.add(name=message_name)
        for field_name, number, how_many, kind in fields:
            field = message.field.add(name=field_name, number=number, label=how_many)
            if isinstance(kind, str):
                field.type, field.type_name = _Field.TYPE_MESSAGE, f".{kind}"
            else:
                field.type = kind
    pool = descriptor_pool.DescriptorPool()
    pool.Add(file)
    return message_factory.GetMessageClass(pool.FindMessageTypeByName(name))
