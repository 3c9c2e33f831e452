"""Prometheus remote write 1.0: a snappy block that holds a protobuf WriteRequest."""

import contextlib
import re
import struct
from functools import lru_cache, partial
from typing import NamedTuple

import cramjam
import numpy as np
from google.protobuf.message import DecodeError

from service.errors import InvalidError, TooLargeError, UnreadableError, UnsupportedError
from service.formats.builder import BatchBuilder, check_point_count
from service.formats.compression import check_unpacked_size
from service.formats.globs import any_of
from service.formats.histograms import SUM, Part, Whole
from service.formats.housekeeping import EXPORTERS_MARK, HOUSEKEEPING, RUNTIME, is_echo
from service.formats.name_cache import NameCache, Named, checked_labels
from service.formats.names import Measurement, check_labels, check_series_name, surely_good_names
from service.formats.native_histograms import bucket_count, read_native
from service.formats.quoting import quote
from service.formats.scrapes import ScrapeBatch
from service.formats.settings import IngestLimits, RemoteWriteSettings
from service.formats.timestamps import TIME_LIMIT
from service.formats.write_request import WriteRequest, read_labels, read_request

_STALE = 0x7FF0000000000002
_UP = "up"
_MILLISECOND = 10**6
_LATEST = (TIME_LIMIT - 1) // _MILLISECOND
_PROTO = re.compile(r";\s*proto\s*=\s*\"?([^;\"\s]*)", re.IGNORECASE)
# Decoded, a message can take many times its size. Prometheus sends under one megabyte at a time.
_LARGEST_REQUEST = 32 << 20

# A series' traits.
_FAULTY, _LEFT_OUT, _COUNTER, _IS_UP, _UNASKED, _HOUSEKEEPING, _RUNTIME, _MARK, _PAIRED, _PART = (
    1 << bit for bit in range(10)
)
# Before a series' labels, this names the count of its native histogram. No field begins with it.
_NATIVE = b"\0"
_TARGET_LABELS = ("job", "instance", "cluster", "prometheus")

_COUNTER_TYPE, _GAUGE_TYPE, _HISTOGRAM_TYPE, _GAUGE_HISTOGRAM_TYPE, _SUMMARY_TYPE = range(1, 6)
# The endings of a family's metrics, and whether each is a counter. OpenMetrics names a counter's
# family without `_total`.
_ENDINGS: dict[int, dict[str, bool | None]] = {
    _COUNTER_TYPE: {"": True, "_total": True},
    _GAUGE_TYPE: {"": False},
    _HISTOGRAM_TYPE: {"_bucket": True, "_count": True, "_sum": True},
    _GAUGE_HISTOGRAM_TYPE: {"_bucket": False, "_gcount": False, "_gsum": False},
    _SUMMARY_TYPE: {"": False, "_count": True, "_sum": True},
}
# Go's client has a gauge of this name, and in OpenMetrics also a counter's family.
_GAUGE_AND_FAMILY = "go_memstats_alloc_bytes"
_MOST_TYPES = 20_000


def parse_remote_write(
    body: bytes, limits: IngestLimits, settings: RemoteWriteSettings, content_type: str = ""
) -> ScrapeBatch:
    """Stale markers and series that the rules leave out are skipped."""
    if (proto := _PROTO.search(content_type)) and proto[1] != "prometheus.WriteRequest":
        raise UnsupportedError(
            f"{quote(proto[1])} is not taken: set protobuf_message to prometheus.WriteRequest"
        )
    try:
        request = read_request(_unpack(body, limits), limits)
        series = _cache(limits, settings).find(request.labels)
    except (cramjam.DecompressionError, DecodeError) as error:
        raise UnreadableError(
            f"the body is not a remote-write request ({error}): send a protobuf WriteRequest "
            "in snappy's block format"
        ) from None
    natives = _natives(request, series, _cache(limits, settings), limits)
    batch = _batch(request, series, natives, limits) if series else ScrapeBatch.empty()
    batch.types = _types(request.metadata, settings)
    return batch


def _types(
    metadata: list[tuple[bytes, int]], settings: RemoteWriteSettings
) -> dict[str, bool | None]:
    if len(metadata) > _MOST_TYPES:
        raise TooLargeError(
            f"the request describes over {_MOST_TYPES:,} metrics: "
            "lower metadata_config's max_samples_per_send"
        )
    types: dict[str, bool | None] = {}
    for raw, kind in metadata:
        family = _text(raw)
        is_whole_name = kind == _COUNTER_TYPE and family.endswith("_total")
        for ending, counts in _ENDINGS.get(kind, {"": None}).items():
            metric = family if is_whole_name else family + ending
            is_counter = counts and metric != _GAUGE_AND_FAMILY
            if surely_good_names([metric]) and not any_of(settings.counters).match(metric):
                types[metric] = is_counter if types.get(metric, is_counter) == is_counter else None
    return types


def _unpack(body: bytes, limits: IngestLimits) -> bytes:
    size = cramjam.snappy.decompress_raw_len(body)
    check_unpacked_size(size, limits)
    if size > _LARGEST_REQUEST:
        raise TooLargeError("the request unpacks to over 32 MiB: lower max_samples_per_send")
    return bytes(cramjam.snappy.decompress_raw(body))


class _Native(NamedTuple):
    """A native histogram, as a sample of the series of its count."""

    origin: int
    series: Named
    value: float
    milliseconds: int
    whole: Whole | None = None


def _natives(
    request: WriteRequest, series: list[Named], names: NameCache[bytes], limits: IngestLimits
) -> list[_Native]:
    check_point_count(sum(1 + bucket_count(each) for _, each in request.histograms), limits)
    natives = []
    for at, message in request.histograms:
        if series[at].fault:
            continue
        count, whole = names.get(_NATIVE + request.labels[at]), None
        value = message.count_int or message.count_float
        if struct.pack("<d", message.sum) == _STALE.to_bytes(8, "little"):
            value = message.sum
        elif count.name:
            try:
                whole = read_native(message)
                count = count._replace(traits=count.traits | _COUNTER * whole.is_cumulative)
            except InvalidError as error:
                count = Named("", traits=_FAULTY, fault=f"{quote(count.name)}: {error}")
        natives.append(_Native(at, count, value, message.timestamp, whole))
    return natives


def _batch(
    request: WriteRequest, series: list[Named], natives: list[_Native], limits: IngestLimits
) -> ScrapeBatch:
    _, owners, values, milliseconds, _, _ = request
    origin_of = np.arange(len(series))
    if natives:
        origins, counts, totals, stamps, _ = zip(*natives, strict=True)
        owners = np.append(owners, len(series) + np.arange(len(natives)))
        origin_of, series = np.append(origin_of, origins), [*series, *counts]
        values = np.append(values, np.array(totals, np.float64))
        milliseconds = np.append(milliseconds, stamps)
    traits = np.array([each.traits for each in series], np.int64)
    is_wanted = traits[owners] & (_FAULTY | _LEFT_OUT) == 0
    is_dated = (milliseconds >= -_LATEST) & (milliseconds <= _LATEST)
    # Housekeeping that is stored from a time when it was asked for must not raise a no-data alarm.
    is_end = (values.view(np.uint64) == _STALE) | (traits[owners] & _HOUSEKEEPING > 0)
    is_stale = is_wanted & is_dated & is_end
    is_point = is_wanted & is_dated & ~is_stale
    times = milliseconds * _MILLISECOND

    def having(trait: int) -> dict[int, Named]:
        return {at: series[at] for at in np.flatnonzero(traits & trait).tolist()}

    def names_with(trait: int) -> set[str]:
        return {each.name for each in having(trait).values()}

    points = BatchBuilder(limits)
    points.skip(int(np.count_nonzero(is_stale | (traits[owners] & _LEFT_OUT > 0))))
    for at in sorted([*np.flatnonzero(traits == _FAULTY), *owners[is_wanted & ~is_dated]]):
        name, fault = series[at].name, series[at].fault
        points.reject(
            int(origin_of[at]),
            fault or f"{quote(name)} has a time outside the years 1678 to 2261: send ms",
        )
    points.extend(
        [series[at] for at in owners[is_point].tolist()],
        # Infinity is a lawful sample, and to refuse it would fail the sender's whole request.
        np.where(np.isfinite(values), values, np.nan)[is_point],
        times[is_point],
        origin_of[owners[is_point]],
    )
    points.counters = names_with(_COUNTER)
    scraped = ScrapeBatch.empty()
    scraped.up_series, scraped.unasked = names_with(_IS_UP), names_with(_UNASKED)
    scraped.exporters = {each.target for each in having(_MARK).values()}
    scraped.runtimes = {each.name: each.target for each in having(_RUNTIME).values()}
    scraped.replicas = {at: each.replica for at, each in having(_PAIRED).items()}
    scraped.parts = {each.name: each.part for each in having(_PART).values() if each.part}
    scraped.wholes = {
        (each.origin, each.milliseconds * _MILLISECOND): each.whole
        for each in natives
        if each.whole
    }
    for at, time in zip(owners[is_stale].tolist(), times[is_stale].tolist(), strict=True):
        name = series[at].name
        scraped.ends[name] = max(time, scraped.ends.get(name, time))
    return scraped.with_points(points.build())


@lru_cache(maxsize=1)
def _cache(limits: IngestLimits, settings: RemoteWriteSettings) -> NameCache[bytes]:
    return NameCache(limits, partial(_identify, limits, settings), len)


def _identify(limits: IngestLimits, settings: RemoteWriteSettings, encoded: bytes) -> Named:
    try:
        metric, labels = _metric_and_labels(encoded.removeprefix(_NATIVE))
        replicas = {key: labels.pop(key) for key in settings.replica_labels if key in labels}
        name = Measurement(metric, labels).series_name()
        traits = _own_traits(metric, name, labels, settings)
        target = _target(labels) if traits & (_RUNTIME | _MARK) else ""
        is_included = _matches(settings.include, metric, name)
        if not (is_included or metric == _UP) or _matches(settings.exclude, metric, name):
            return Named("", traits=_LEFT_OUT | traits & _MARK, target=target)
        traits |= _COUNTER * _matches(settings.counters, metric, name) | _PAIRED * bool(replicas)
        if metric == _UP:
            traits |= _IS_UP if is_included else _IS_UP | _UNASKED
        check_labels(replicas, limits)
        packed = checked_labels(labels, limits)
        part = _part_of(metric, labels)
        if encoded.startswith(_NATIVE):
            name, part = Measurement(f"{metric}_count", labels).series_name(), Part(name)
        return Named(
            check_series_name(name),
            packed,
            traits | _PART * bool(part),
            target=target,
            replica=" ".join(replicas.values()),
            part=part,
        )
    except InvalidError as error:
        return Named("", traits=_FAULTY, fault=str(error))


def _part_of(metric: str, labels: dict[str, str]) -> Part | None:
    """A name with a colon is a rule's, whose buckets may hold rates as well as counts."""
    family, _, ending = metric.rpartition("_")
    if not family or ":" in family:
        return None
    if ending == "sum":
        return Part(Measurement(family, labels).series_name(), SUM)
    if ending == "bucket":
        others = dict(labels)
        with contextlib.suppress(ValueError):
            if (bound := float(others.pop("le", ""))) > SUM:
                return Part(Measurement(family, others).series_name(), bound)
    return None


def _own_traits(
    metric: str, name: str, labels: dict[str, str], settings: RemoteWriteSettings
) -> int:
    """What a metric says of the monitoring itself. A glob that spells out its start asks for it."""
    if is_echo(metric, labels):
        return _HOUSEKEEPING
    if EXPORTERS_MARK.fullmatch(metric):
        return _MARK
    spelled_out = tuple(glob for glob in settings.include if not glob.startswith("*"))
    if _matches(spelled_out, metric, name):
        return 0
    return (
        _HOUSEKEEPING
        if HOUSEKEEPING.fullmatch(metric)
        else _RUNTIME * bool(RUNTIME.fullmatch(metric))
    )


def _target(labels: dict[str, str]) -> str:
    """Short and printable, since the labels of a series that is left out are not checked."""
    return Measurement(ascii([labels.get(key) for key in _TARGET_LABELS]), {}).series_name()


def _metric_and_labels(encoded: bytes) -> tuple[str, dict[str, str]]:
    pairs = read_labels(encoded)
    labels = {_text(key): _text(value) for key, value in pairs}
    if len(labels) < len(pairs):
        raise InvalidError(f"the series {quote(labels)} repeats a label: give each only once")
    metric = labels.pop("__name__", "")
    if not metric:
        raise InvalidError(f"the series {quote(labels)} has no __name__: give it one")
    return metric, {key: value for key, value in labels.items() if value}


def _text(raw: bytes) -> str:
    return raw.decode(errors="surrogateescape")


def _matches(globs: tuple[str, ...], metric: str, name: str) -> bool:
    pattern = any_of(globs)
    return bool(pattern.match(metric) or pattern.match(name))
