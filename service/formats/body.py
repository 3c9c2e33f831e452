"""The body of an ingest request. Its format is told by its bytes, since `curl -d` says "form"."""

import codecs
import dataclasses
import re
from urllib.parse import parse_qsl

from service.errors import UnreadableError, UnsupportedError
from service.formats.batch import Batch
from service.formats.builder import BatchBuilder
from service.formats.compression import gunzip_if_packed
from service.formats.json_points import EntryReader, parse_json
from service.formats.names import check_series_name
from service.formats.options import DEFAULT_OPTIONS, TableOptions
from service.formats.quoting import quote
from service.formats.settings import IngestLimits
from service.formats.tables import read_table
from service.formats.text import decode_text, wide_encoding

_JSON = re.compile(rb'\s*+(?:\{|\[\s*+(?:[\[\]{"\d+.-]|(?:null|true|false|nan|inf\w*)\b|$))', re.I)
_SCALAR = re.compile(
    rb"\s*+(-?(?:0|[1-9]\d{0,23}+)(?:\.\d++)?(?:e[+-]?\d++)?|-?nan|-?inf\w*|null|true|false)\s*+",
    re.I,
)
_FORM = re.compile(rb"(?:\w++=[^&\n]*+&){0,8}value=[^&\n]*+(?:&\w++=[^&\n]*+){0,8}\s*+")
# Clients state UTF-8, ASCII and Latin-1 whatever they send, so only other claims count.
_CHARSET = re.compile(r'charset="?(?!utf-?8|us-ascii|iso-8859-1\b)([\w-]+)', re.I)
_NOT_TAKEN = ("multipart/", "application/xml", "text/xml", "image/", "application/x-protobuf")


def parse_series_body(
    body: bytes,
    name: str,
    limits: IngestLimits,
    options: TableOptions = DEFAULT_OPTIONS,
    content_type: str = "",
) -> Batch:
    """Points of one series: JSON, NDJSON, a bare number, a form, or a table."""
    return _parse(body, check_series_name(name), limits, options, content_type)


def parse_points_body(
    body: bytes,
    limits: IngestLimits,
    options: TableOptions = DEFAULT_OPTIONS,
    content_type: str = "",
) -> Batch:
    """Points of many series: JSON, NDJSON, SenML, Telegraf JSON, or a table."""
    return _parse(body, None, limits, options, content_type)


def _parse(
    body: bytes, name: str | None, limits: IngestLimits, options: TableOptions, content_type: str
) -> Batch:
    if body.startswith((b'{"', b"[{")) and body[2:3] != b"\0":
        return parse_json(body, name, limits, options.precision)
    media_type = content_type.partition(";")[0].strip().lower()
    if media_type.startswith(_NOT_TAKEN) or media_type.endswith("cbor"):
        raise UnsupportedError(
            f"a body of type {quote(media_type)} is not taken here: send JSON or CSV as the "
            "whole body, as with curl --data-binary @FILE"
        )
    body = gunzip_if_packed(body, limits)
    text = _as_utf_8(body)
    if not text or text.isspace():
        raise UnreadableError('the body is empty: send a point, such as {"value": 1.5}')
    if _JSON.match(text) or (options.decimal is None and _SCALAR.fullmatch(text)):
        return parse_json(text, name, limits, options.precision)
    if _FORM.fullmatch(text):
        return _parse_form(text, name, limits, options)
    if options.encoding is None and (charset := _CHARSET.search(content_type)):
        options = dataclasses.replace(options, encoding=charset[1])
    try:
        return read_table(body, options, limits=limits).to_batch(name)
    except UnreadableError:
        if media_type.endswith("json"):
            return parse_json(text, name, limits, options.precision)
        raise


def _as_utf_8(body: bytes) -> bytes:
    if wide_encoding(body):
        return decode_text(body, None).encode()
    return body.removeprefix(codecs.BOM_UTF8)


def _parse_form(
    body: bytes, name: str | None, limits: IngestLimits, options: TableOptions
) -> Batch:
    reader = EntryReader(BatchBuilder(limits), name, options.precision)
    text = body.decode(errors="surrogateescape").strip()
    pairs = parse_qsl(text, keep_blank_values=True, errors="surrogateescape")
    if len(dict(pairs)) < len(pairs):
        raise UnreadableError('the form repeats a field: send many points as {"values": [...]}')
    reader.add_document(dict(pairs))
    return reader.points.build()
