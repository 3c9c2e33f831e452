"""The payload of an MQTT message. Its topic names the series, unless the payload does."""

import math
from functools import lru_cache

import msgspec

from service.formats import json_text
from service.formats.batch import NO_TIME, Batch
from service.formats.builder import BatchBuilder
from service.formats.compression import check_sent_size, gunzip_if_packed
from service.formats.date_layouts import is_date
from service.formats.json_keys import Role, role_of
from service.formats.json_points import EntryReader
from service.formats.json_times import device_times
from service.formats.line_protocol import parse_line_protocol
from service.formats.name_cache import Named
from service.formats.options import DEFAULT_OPTIONS
from service.formats.quoting import quote
from service.formats.readings import BOOLEANS, is_decimal, is_missing, parse_reading
from service.formats.settings import IngestLimits

_SHORT_MESSAGE = 512
_decode_numbers = msgspec.json.Decoder(dict[str, int | float]).decode
_ANY_TIME = 1_700_000_000


def parse_message(topic: str, payload: bytes, limits: IngestLimits) -> Batch:
    """A number, a switch's state, JSON or line protocol. A word or a date is skipped."""
    check_sent_size(len(payload), limits)
    # Firmware in C often sends the zero that ends a string.
    payload = gunzip_if_packed(payload, limits).strip(b" \t\r\n\0")
    points = BatchBuilder(limits)
    if payload.startswith((b"{", b"[")):
        if len(topic) + len(payload) <= _SHORT_MESSAGE and _add_numbers(points, topic, payload):
            return points.build()
        json_text.check_size(payload, limits)
        return _read_json(points, topic, payload)
    text = payload.decode(errors="replace").strip('"').lower()
    if is_decimal(text) or text in BOOLEANS or (text and is_missing(text)):
        points.add(topic, parse_reading(text), NO_TIME, 0)
    elif "=" in text:
        return parse_line_protocol(payload, limits, "auto")
    elif text.lstrip("+-")[:1].isdigit() and not is_date(text.upper()):
        points.reject(0, f"{quote(text)} is not a number: send one such as 21.5, with no unit")
    else:
        points.skip()
    return points.build()


def may_be_of_text(payload: bytes, points: Batch) -> bool:
    """Whether it is a word such as `unavailable`, which topics of text carry too, unlike `nan`."""
    is_lone_gap = points.values.size == 1 and math.isnan(points.values[0])
    return is_lone_gap and b"{" not in payload and b"nan" not in payload.lower()


def _read_json(points: BatchBuilder, topic: str, payload: bytes) -> Batch:
    reader = EntryReader(points, None, DEFAULT_OPTIONS, topic=topic)
    reader.add_text(payload)
    return reader.build()


def _add_numbers(points: BatchBuilder, topic: str, payload: bytes) -> bool:
    """Most devices send an object of numbers, with the same keys each time. False if not."""
    try:
        record = _decode_numbers(payload)
        values = {key: float(raw) for key, raw in record.items()}
    except (msgspec.DecodeError, UnicodeDecodeError, OverflowError):
        return False
    if len(record) > points.limits.fields or not (layout := _layout(topic, tuple(record))):
        return False
    time_key, series = layout
    time = device_times([record[time_key]])[0] if time_key else NO_TIME
    for key, named in series:
        points.add_named(named, values[key], time, 0)
    return True


@lru_cache(maxsize=4096)
def _layout(topic: str, keys: tuple[str, ...]) -> tuple[str, list[tuple[str, Named]]] | None:
    """The key of the time, if any, and each reading's series, learned by reading an example.

    None unless every key means the same whatever its number.
    """
    readings = [key for key in keys if role_of(key) is Role.READING and not key[:1].isdigit()]
    times = [key for key in keys if role_of(key) is Role.TIME][:1]
    if not readings or len(readings) + len(times) < len(keys):
        return None
    example = {key: _ANY_TIME if key in times else readings.index(key) for key in keys}
    batch = _read_json(BatchBuilder(IngestLimits()), topic, msgspec.json.encode(example))
    places = list(range(len(readings)))
    is_whole = batch.values.tolist() == batch.series.tolist() == places
    if not is_whole or batch.labels or (batch.times[0] != NO_TIME) != bool(times):
        return None
    return "".join(times), list(zip(readings, map(Named, batch.names), strict=True))
