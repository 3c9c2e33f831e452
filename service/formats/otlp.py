"""OpenTelemetry's metrics. A point's origin is its data point's place in the whole request."""

import math
from collections.abc import Iterator, Sequence
from itertools import compress
from typing import Any

import numpy as np
from google.protobuf.message import DecodeError
from opentelemetry.proto.metrics.v1 import metrics_pb2

from service.errors import InvalidError
from service.formats.builder import BatchBuilder, check_point_count
from service.formats.histograms import (
    SUM,
    TOTAL,
    Buckets,
    Whole,
    explicit_buckets,
    exponential_buckets,
)
from service.formats.names import MAX_NAME_BYTES
from service.formats.otlp_messages import read_request, unreadable
from service.formats.otlp_names import HISTOGRAM, Key, names_for, quantile_attribute, scope_name
from service.formats.quoting import quote
from service.formats.scrapes import ScrapeBatch
from service.formats.settings import IngestLimits
from service.formats.timestamps import TIME_LIMIT

_DELTA = metrics_pb2.AGGREGATION_TEMPORALITY_DELTA
_CUMULATIVE = metrics_pb2.AGGREGATION_TEMPORALITY_CUMULATIVE
_NO_VALUE = metrics_pb2.DATA_POINT_FLAGS_NO_RECORDED_VALUE_MASK


def parse_otlp(body: bytes, limits: IngestLimits, media_type: str) -> ScrapeBatch:
    """A delta becomes a rate a second. A point with no recorded value ends its series."""
    reader = _Reader(limits)
    try:
        for resource in read_request(body, media_type).resource_metrics:
            reader.read(resource)
    except DecodeError as error:
        raise unreadable(error) from None
    return reader.finish()


class _Reader:
    """Gathers a row for each point, and names and checks them all at once."""

    def __init__(self, limits: IngestLimits) -> None:
        self._limits, self._names = limits, names_for(limits)
        self._points, self._batch = BatchBuilder(limits), ScrapeBatch.empty()
        # Key, value, time, flags, origin, and whether it is a counter.
        self._rows: list[tuple[Key, float, int, int, int, bool]] = []
        self._place = self._size = 0

    def read(self, sent: Any) -> None:
        self._count(1)
        resource = self._names.resources.get(sent.resource)
        if resource.target:
            self._batch.senders.add(resource.target)
        for scope in sent.scope_metrics:
            self._count(1 + len(scope.metrics))
            # Both are cut where they are already too long, since every point's key has them.
            library = scope_name(scope.scope)[: 2 * self._limits.label_bytes]
            for metric in scope.metrics:
                if kind := metric.WhichOneof("data"):
                    stem = resource.labels, library, metric.name[: MAX_NAME_BYTES + 1]
                    self._read_metric(stem, kind, getattr(metric, kind), resource.fault)

    def finish(self) -> ScrapeBatch:
        batch, points = self._batch, self._points
        keys, values, times, flags, origins, is_counter = [*zip(*self._rows, strict=True)] or [
            ()
        ] * 6
        series = self._names.series.find(keys)
        stamps, numbers = np.array(times, np.uint64), np.array(values, np.float64)
        is_kept = np.array([each.name != "" for each in series], np.bool_)
        is_kept &= (
            (stamps > 0) & (stamps < TIME_LIMIT) & (np.array(flags, np.int64) & _NO_VALUE == 0)
        )
        for at in np.flatnonzero(~is_kept).tolist():
            name, fault = series[at].name, series[at].fault
            if fault or not 0 < times[at] < TIME_LIMIT:
                reason = fault or "it needs a time_unix_nano between the years 1970 and 2261"
                self._reject(origins[at], keys[at], reason)
                continue
            points.skip()
            if name:
                batch.ends[name] = max(times[at], batch.ends.get(name, 0))
        points.extend(
            [*compress(series, is_kept.tolist())],
            np.where(np.isfinite(numbers), numbers, np.nan)[is_kept],
            stamps[is_kept],
            np.array(origins, np.int64)[is_kept],
        )
        points.counters = {each.name for each in compress(series, is_counter)}
        batch.parts = {each.name: each.part for each in series if each.part}
        built = points.build()
        built.gauges = set(built.names) - built.counters
        return batch.with_points(built)

    def _read_metric(self, stem: Key, kind: str, data: Any, fault: str) -> None:
        self._count(len(data.data_points))
        points = enumerate(data.data_points, self._place)
        self._place += len(data.data_points)
        temporality = getattr(data, "aggregation_temporality", _CUMULATIVE)
        if temporality not in (_DELTA, _CUMULATIVE):
            fault = "its aggregation_temporality must be 1 for delta or 2 for cumulative"
        if fault:
            for at, _ in points:
                self._reject(at, stem, fault)
        elif kind == "summary":
            self._read_summaries(stem, points)
        elif kind in ("gauge", "sum"):
            is_counter = kind == "sum" and data.is_monotonic and temporality == _CUMULATIVE
            self._read_numbers((*stem, b""), points, is_counter, temporality == _DELTA)
        else:
            self._read_histograms((*stem, HISTOGRAM), points, kind, temporality == _CUMULATIVE)

    def _read_numbers(
        self, stem: Key, points: Iterator[tuple[int, Any]], is_counter: bool, is_delta: bool
    ) -> None:
        for at, point in points:
            value = point.as_double or point.as_int
            if not (value or point.HasField("value")):
                value = math.nan
            if is_delta:
                value /= _seconds(point)
            key = stem + tuple(point.attributes[:])
            self._rows.append((key, value, point.time_unix_nano, point.flags, at, is_counter))

    def _read_summaries(self, stem: Key, points: Iterator[tuple[int, Any]]) -> None:
        """Named as Prometheus names them."""
        for at, point in points:
            own, shared = point.attributes[:], (point.time_unix_nano, point.flags, at)
            self._count(len(point.quantile_values) * (1 + sum(map(len, own)) // MAX_NAME_BYTES))
            self._rows.append(((*stem, b"_count", *own), point.count, *shared, True))
            self._rows.append(((*stem, b"_sum", *own), point.sum, *shared, True))
            for each in point.quantile_values:
                key = *stem, b"", *own, quantile_attribute(each.quantile)
                self._rows.append((key, each.value, *shared, False))

    def _read_histograms(
        self, stem: Key, points: Iterator[tuple[int, Any]], kind: str, is_cumulative: bool
    ) -> None:
        for at, point in points:
            time, flags = point.time_unix_nano, point.flags
            if not flags & _NO_VALUE:
                try:
                    buckets = self._buckets(point, kind)
                except InvalidError as error:
                    self._reject(at, stem, str(error))
                    continue
                buckets |= {
                    SUM: point.sum if point.HasField("sum") else math.nan,
                    TOTAL: point.count,
                }
                whole = Whole(buckets, is_cumulative, point.start_time_unix_nano)
                self._batch.wholes[at, time] = whole
            count = point.count if is_cumulative else point.count / _seconds(point)
            self._rows.append(((*stem, *point.attributes), count, time, flags, at, is_cumulative))

    def _buckets(self, point: Any, kind: str) -> Buckets:
        if kind == "histogram":
            self._count(len(point.bucket_counts) + len(point.explicit_bounds))
            return explicit_buckets(point.explicit_bounds[:], point.bucket_counts[:])
        sides: Sequence[Any] = point.negative, point.positive
        self._count(sum(len(side.bucket_counts) for side in sides))
        # OpenTelemetry numbers a bucket by its lower bound.
        negative, positive = (enumerate(side.bucket_counts, side.offset + 1) for side in sides)
        zero = point.zero_threshold, point.zero_count
        return exponential_buckets(point.scale, negative, zero, positive)

    def _reject(self, at: int, key: Key, reason: str) -> None:
        self._points.reject(at, f"the metric {quote(key[2].decode(errors='replace'))}: {reason}")

    def _count(self, more: int) -> None:
        self._size += more
        check_point_count(self._size, self._limits)


def _seconds(point: Any) -> float:
    """How long a delta took. One that does not say is left as it is."""
    start, end = point.start_time_unix_nano, point.time_unix_nano
    return float((end - start) / 1e9) if 0 < start < end else 1.0
