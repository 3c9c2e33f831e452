"""The payload of an MQTT message. Its topic names the series, unless the payload does."""

import re
from collections.abc import Iterator, Mapping

from service.errors import InvalidError
from service.formats import json_text
from service.formats.batch import NO_TIME, Batch
from service.formats.builder import BatchBuilder
from service.formats.compression import check_sent_size, gunzip_if_packed
from service.formats.json_points import EntryReader, fold_keys
from service.formats.line_protocol import parse_line_protocol
from service.formats.names import Measurement
from service.formats.quoting import quote
from service.formats.readings import BOOLEANS, MISSING, is_decimal, parse_reading
from service.formats.senml import add_pack, is_pack
from service.formats.settings import IngestLimits
from service.formats.telegraf import is_metric
from service.formats.timestamps import parse_timestamp

_TIME_KEYS = ("timestamp", "time", "ts", "datetime")
_ZONED = re.compile(r".*:.*(?:[Zz]|UTC|[+-]\d\d(?::?\d\d)?)|[\d.]+")
_YEAR_2001 = 10**18


def parse_message(topic: str, payload: bytes, limits: IngestLimits) -> Batch:
    """A number, a switch's state, JSON or line protocol. A plain word is skipped."""
    check_sent_size(len(payload), limits)
    # Firmware in C often sends the zero that ends a string.
    payload = gunzip_if_packed(payload, limits).strip(b" \t\r\n\0")
    points = BatchBuilder(limits)
    if payload.startswith((b"{", b"[")):
        json_text.check_size(payload, limits)
        _add_json(points, topic, json_text.decode(payload, limits))
        return points.build()
    text = payload.decode(errors="replace").strip('"').lower()
    if is_decimal(text) or text in BOOLEANS or (text and text in MISSING):
        points.add(topic, parse_reading(BOOLEANS.get(text, text)), NO_TIME, 0)
    elif "=" in text:
        return parse_line_protocol(payload, limits)
    elif text.lstrip("+-")[:1].isdigit():
        points.reject(0, f"{quote(text)} is not a number: send one such as 21.5, with no unit")
    else:
        points.skip()
    return points.build()


def _add_json(points: BatchBuilder, topic: str, document: object) -> None:
    if isinstance(document, dict) and isinstance(document.get("metrics"), list):
        document = document["metrics"]
    entries = document if isinstance(document, list) else [document]
    if isinstance(document, list) and is_pack(entries):
        based = any(isinstance(record, dict) and "bn" in record for record in entries)
        add_pack(points, entries, None, prefix="" if based else f"{topic}.")
        return
    for at, entry in enumerate(entries):
        keys = fold_keys(entry) if isinstance(entry, dict) else {"value": entry}
        if isinstance(keys.get("series"), str) or (is_metric(keys) and "name" in keys):
            EntryReader(points, None, None).add_document(entry, at)
        elif _is_reading(keys.get("value", {})) or isinstance(keys.get("values"), list):
            EntryReader(points, topic, None).add_document(entry, at)
        elif isinstance(entry, dict):
            _add_fields(points, topic, entry, at)
        else:
            points.skip()


def _is_reading(raw: object) -> bool:
    return is_decimal(raw) if isinstance(raw, str) else not isinstance(raw, list | dict)


def _add_fields(points: BatchBuilder, topic: str, entry: Mapping[str, object], at: int) -> None:
    source, time = Measurement(topic, {}), _device_time(fold_keys(entry))
    readings = {key: raw for key, raw in entry.items() if key.lower() not in _TIME_KEYS}
    for field, raw in _leaves(readings, ""):
        if isinstance(raw, str):
            raw = BOOLEANS.get(raw.lower(), raw)
        if raw is None or not _is_reading(raw):
            points.skip()
            continue
        try:
            points.add(source.series_name(field), parse_reading(raw), time, at)
        except InvalidError as error:
            points.reject(at, f"field {quote(field)}: {error}")


def _leaves(entry: Mapping[str, object], prefix: str) -> Iterator[tuple[str, object]]:
    for key, raw in entry.items():
        if isinstance(raw, dict):
            yield from _leaves(raw, f"{prefix}{key}."[:1024])
        else:
            yield prefix + key, raw


def _device_time(entry: Mapping[str, object]) -> int:
    """Devices also send their uptime, or local time with no zone. Arrival is nearer the truth."""
    for stamp in map(entry.get, _TIME_KEYS):
        if stamp is None or (isinstance(stamp, str) and not _ZONED.fullmatch(stamp[:64])):
            continue
        try:
            if (time := parse_timestamp(stamp)) >= _YEAR_2001:
                return time
        except InvalidError:
            continue
    return NO_TIME
