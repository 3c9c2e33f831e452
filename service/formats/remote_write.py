"""Prometheus remote write 1.0: a snappy block that holds a protobuf WriteRequest."""

import re
from functools import lru_cache, partial
from itertools import compress

import cramjam
import numpy as np
from google.protobuf.message import DecodeError

from service.errors import InvalidError, TooLargeError, UnreadableError, UnsupportedError
from service.formats.builder import BatchBuilder
from service.formats.compression import check_unpacked_size
from service.formats.globs import any_of
from service.formats.name_cache import NameCache, Named, checked_labels
from service.formats.names import Measurement, check_series_name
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
_FAULTY, _LEFT_OUT, _COUNTER, _IS_UP, _UNASKED = 1, 2, 4, 8, 16


def parse_remote_write(
    body: bytes, limits: IngestLimits, settings: RemoteWriteSettings, content_type: str = ""
) -> ScrapeBatch:
    """Stale markers, native histograms and series that the rules leave out are skipped."""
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
    return _batch(request, series, limits) if series else ScrapeBatch.empty()


def _unpack(body: bytes, limits: IngestLimits) -> bytes:
    size = cramjam.snappy.decompress_raw_len(body)
    check_unpacked_size(size, limits)
    if size > _LARGEST_REQUEST:
        raise TooLargeError("the request unpacks to over 32 MiB: lower max_samples_per_send")
    return bytes(cramjam.snappy.decompress_raw(body))


def _batch(request: WriteRequest, series: list[Named], limits: IngestLimits) -> ScrapeBatch:
    _, owners, values, milliseconds, histograms = request
    traits = np.array([each.traits for each in series], np.int64)
    is_wanted = traits[owners] & (_FAULTY | _LEFT_OUT) == 0
    is_dated = (milliseconds >= -_LATEST) & (milliseconds <= _LATEST)
    is_stale = is_wanted & is_dated & (values.view(np.uint64) == _STALE)
    is_point = is_wanted & is_dated & ~is_stale
    times = milliseconds * _MILLISECOND

    def names_with(trait: int) -> set[str]:
        return {each.name for each in compress(series, (traits & trait).tolist())}

    points = BatchBuilder(limits)
    points.skip(histograms + int(np.count_nonzero(is_stale | (traits[owners] == _LEFT_OUT))))
    for at in sorted([*np.flatnonzero(traits == _FAULTY), *owners[is_wanted & ~is_dated]]):
        name, _, _, fault = series[at]
        points.reject(
            int(at), fault or f"{quote(name)} has a time outside the years 1678 to 2261: send ms"
        )
    origins = owners[is_point]
    points.extend(
        [series[at] for at in origins.tolist()],
        # Infinity is a lawful sample, and to refuse it would fail the sender's whole request.
        np.where(np.isfinite(values), values, np.nan)[is_point],
        times[is_point],
        origins,
    )
    points.counters = names_with(_COUNTER)
    scraped = ScrapeBatch.empty()
    scraped.up_series, scraped.unasked = names_with(_IS_UP), names_with(_UNASKED)
    for at, time in zip(owners[is_stale].tolist(), times[is_stale].tolist(), strict=True):
        name = series[at].name
        scraped.ends[name] = max(time, scraped.ends.get(name, time))
    return scraped.with_points(points.build())


@lru_cache(maxsize=1)
def _cache(limits: IngestLimits, settings: RemoteWriteSettings) -> NameCache[bytes]:
    return NameCache(limits, partial(_identify, limits, settings), len)


def _identify(limits: IngestLimits, settings: RemoteWriteSettings, encoded: bytes) -> Named:
    try:
        metric, labels = _metric_and_labels(encoded)
        name = Measurement(metric, labels).series_name()
        is_included = _matches(settings.include, metric, name)
        if not (is_included or metric == _UP) or _matches(settings.exclude, metric, name):
            return Named("", traits=_LEFT_OUT)
        traits = _COUNTER * _matches(settings.counters, metric, name)
        if metric == _UP:
            traits |= _IS_UP if is_included else _IS_UP | _UNASKED
        packed = checked_labels(labels, limits)
        return Named(check_series_name(name), packed, traits)
    except InvalidError as error:
        return Named("", traits=_FAULTY, fault=str(error))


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
