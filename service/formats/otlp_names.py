"""The series of an OTLP data point: its metric, with its resource's attributes and its own."""

import base64
import re
from collections.abc import Iterable
from functools import lru_cache, partial
from typing import TypeAlias

import msgspec
from google.protobuf.message import DecodeError
from opentelemetry.proto.common.v1.common_pb2 import AnyValue, InstrumentationScope, KeyValue
from opentelemetry.proto.resource.v1.resource_pb2 import Resource

from service.errors import InvalidError
from service.formats.histograms import Part
from service.formats.housekeeping import is_echo
from service.formats.name_cache import NameCache, Named, checked_labels
from service.formats.names import Measurement, check_series_name
from service.formats.settings import IngestLimits

# The resource's packed labels, the scope's name, the metric, an ending, and each attribute.
Key: TypeAlias = tuple[bytes, ...]

# The ending of a histogram's own series, its count. A summary's is a plain `_count`.
HISTOGRAM = b"histogram"
_SCOPE_LABEL = "otel.scope.name"
# These tell no resource from another, are long, and may hold a password from a command line.
_DESCRIPTIVE = re.compile(
    r"telemetry\..*|process\.(?:command.*|runtime\..*|executable\.path)|os\.description"
)
_NEW_AT_EACH_START = re.compile(r"service\.version|process\..*|os\..*")
_OF_A_CONTAINER = re.compile(r"container\..*|k8s\.(?:pod|replicaset|node)\..*")
_as_json = msgspec.json.Encoder(order="sorted").encode
_INSTANCE = "service.instance.id"
_UUID = re.compile(r"[0-9a-f]{8}(?:-?[0-9a-f]{4}){3}-?[0-9a-f]{12}", re.IGNORECASE)


class OtlpNames:
    """A resource's `target` is its lasting labels, as JSON. A series with no name is skipped."""

    def __init__(self, limits: IngestLimits) -> None:
        self.resources = NameCache[bytes](limits, partial(_resource, limits), len)
        self.series = NameCache[Key](limits, partial(_series, limits), _size_of)


names_for = lru_cache(maxsize=1)(OtlpNames)


def scope_name(encoded: bytes) -> bytes:
    """Raises protobuf's DecodeError."""
    return InstrumentationScope.FromString(encoded).name.encode()


def quantile_attribute(quantile: float) -> bytes:
    return KeyValue(key="quantile", value=AnyValue(double_value=quantile)).SerializeToString()


def _size_of(key: Key) -> int:
    return sum(map(len, key)) + 48 * len(key)


def _resource(limits: IngestLimits, encoded: bytes) -> Named:
    try:
        sent = _labels(Resource.FromString(encoded).attributes)
        labels = {key: text for key, text in sent.items() if not _DESCRIPTIVE.fullmatch(key)}
        packed, lasting = checked_labels(labels, limits), _lasting(labels)
    except (InvalidError, DecodeError) as error:
        return Named("", fault=f"its resource cannot be used: {error}")
    return Named("", packed, target=_as_json(lasting).decode() if lasting else "")


def _lasting(labels: dict[str, str]) -> dict[str, str]:
    """Those that the process which takes this one's place will have too."""
    passing = set(filter(_OF_A_CONTAINER.fullmatch, labels))
    if passing:
        passing |= {key for key in labels if key == _INSTANCE or key.startswith("host.")}
    if _UUID.fullmatch(labels.get(_INSTANCE, "")):
        passing.add(_INSTANCE)
    passing.update(filter(_NEW_AT_EACH_START.fullmatch, labels))
    return {key: labels[key] for key in labels.keys() - passing}


def _series(limits: IngestLimits, key: Key) -> Named:
    resource, scope, raw_metric, ending, *attributes = key
    metric = raw_metric.decode(errors="surrogateescape")
    try:
        labels = msgspec.msgpack.decode(resource) if resource else {}
        labels |= {_SCOPE_LABEL: scope.decode(errors="ignore")} if scope else {}
        labels |= _labels(map(KeyValue.FromString, attributes))
        if is_echo(check_series_name(metric), labels):
            return Named("")
        part = None
        if ending == HISTOGRAM:
            ending, part = b"_count", Part(Measurement(metric, labels).series_name())
        packed = checked_labels(labels, limits)
        name = check_series_name(Measurement(metric + ending.decode(), labels).series_name())
    except (InvalidError, DecodeError) as error:
        return Named("", fault=str(error))
    return Named(name, packed, part=part)


def _labels(attributes: Iterable[KeyValue]) -> dict[str, str]:
    """As in Prometheus, an empty label is none."""
    plain = {each.key: _plain(each.value) for each in attributes}
    return {
        key: value if isinstance(value, str) else _as_json(value).decode()
        for key, value in plain.items()
        if value != ""
    }


def _plain(value: AnyValue) -> object:
    match value.WhichOneof("value"):
        case None:
            return ""
        case "array_value":
            return [_plain(each) for each in value.array_value.values]
        case "kvlist_value":
            return {each.key: _plain(each.value) for each in value.kvlist_value.values}
        case "bytes_value":
            return base64.b64encode(value.bytes_value).decode()
        case "double_value":
            return repr(value.double_value)
        case kind:
            return getattr(value, kind)
