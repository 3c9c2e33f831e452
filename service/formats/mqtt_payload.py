"""The payload of an MQTT message. Its topic names the series, unless the payload does."""

from service.formats import json_text
from service.formats.batch import NO_TIME, Batch
from service.formats.builder import BatchBuilder
from service.formats.compression import check_sent_size, gunzip_if_packed
from service.formats.json_points import EntryReader
from service.formats.line_protocol import parse_line_protocol
from service.formats.options import DEFAULT_OPTIONS
from service.formats.quoting import quote
from service.formats.readings import BOOLEANS, MISSING, is_decimal, parse_reading
from service.formats.settings import IngestLimits


def parse_message(topic: str, payload: bytes, limits: IngestLimits) -> Batch:
    """A number, a switch's state, JSON or line protocol. A plain word is skipped."""
    check_sent_size(len(payload), limits)
    # Firmware in C often sends the zero that ends a string.
    payload = gunzip_if_packed(payload, limits).strip(b" \t\r\n\0")
    points = BatchBuilder(limits)
    if payload.startswith((b"{", b"[")):
        json_text.check_size(payload, limits)
        reader = EntryReader(points, None, DEFAULT_OPTIONS, topic=topic)
        reader.add_text(payload)
        return reader.build()
    text = payload.decode(errors="replace").strip('"').lower()
    if is_decimal(text) or text in BOOLEANS or (text and text in MISSING):
        points.add(topic, parse_reading(text), NO_TIME, 0)
    elif "=" in text:
        return parse_line_protocol(payload, limits, "auto")
    elif text.lstrip("+-")[:1].isdigit():
        points.reject(0, f"{quote(text)} is not a number: send one such as 21.5, with no unit")
    else:
        points.skip()
    return points.build()
