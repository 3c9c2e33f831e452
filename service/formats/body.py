"""The body of an ingest request. Its format is told by its bytes, since `curl -d` says "form"."""

import dataclasses
import re
from urllib.parse import parse_qsl

from service.errors import UnreadableError, UnsupportedError
from service.formats.batch import Batch
from service.formats.builder import BatchBuilder
from service.formats.compression import gunzip_if_packed
from service.formats.json_points import EntryReader, read_json
from service.formats.json_text import without_wrapping
from service.formats.line_protocol import is_line_protocol, parse_line_protocol
from service.formats.names import check_series_name
from service.formats.options import DEFAULT_OPTIONS, TableOptions
from service.formats.quoting import quote
from service.formats.readings import is_missing
from service.formats.renaming import as_one_series, chosen, renamed, with_prefix
from service.formats.settings import IngestLimits
from service.formats.tables import read_table
from service.formats.tables.parquet import PARQUET_MAGIC
from service.formats.tables.workbook import ZIP_MAGIC
from service.formats.text import as_utf_8

_JSON = re.compile(rb'\s*+(?:\{|\[\s*+(?:[\[\]{"\d+.-]|(?:null|true|false|nan|inf\w*)\b|$))', re.I)
_SCALAR = re.compile(
    rb"\s*+(-?(?:0|[1-9]\d{0,23}+)(?:\.\d++)?(?:e[+-]?\d++)?|-?nan|-?inf\w*|null|true|false)\s*+",
    re.I,
)
_NO_READING = re.compile(rb'\s*+"?([a-z/+-]{2,11}+)"?\s*+', re.I)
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
    name: str | None = None,
) -> Batch:
    """Points of many series: JSON, line protocol or a table. A lone `value` takes `name`."""
    batch = _parse(body, None, limits, options, content_type, bool(name or options.prefix))
    if name and len(batch.names) == 1 and batch.names[0].lower() == "value":
        batch = renamed(batch, [check_series_name(name)])
    return with_prefix(batch, options.prefix)


def _parse(
    body: bytes,
    name: str | None,
    limits: IngestLimits,
    options: TableOptions,
    content_type: str,
    may_be_unnamed: bool = False,
) -> Batch:
    def from_json(text: bytes) -> Batch:
        if options.encoding and text is body:
            text = as_utf_8(text, options.encoding)
        batch = read_json(text, name, limits, options, may_be_unnamed=may_be_unnamed)
        return batch if name else chosen(batch, options.column)

    if body.startswith((b'{"', b"[{")) and body[2:3] != b"\0":
        return from_json(body)
    media_type = content_type.partition(";")[0].strip().lower()
    if media_type.startswith(_NOT_TAKEN) or media_type.endswith("cbor"):
        raise UnsupportedError(
            f"a body of type {quote(media_type)} is not taken here: send JSON or CSV as the "
            "whole body, as with curl --data-binary @FILE"
        )
    body = gunzip_if_packed(body, limits)
    text = b"-" if body.startswith((ZIP_MAGIC, PARQUET_MAGIC)) else without_wrapping(as_utf_8(body))
    if not text or text.isspace():
        raise UnreadableError('the body is empty: send a point, such as {"value": 1.5}')
    if _JSON.match(text) or (options.decimal is None and _SCALAR.fullmatch(text)):
        return from_json(text)
    if (word := _NO_READING.fullmatch(text)) and is_missing(word[1].decode()):
        return from_json(b"null")
    if _FORM.fullmatch(text):
        return _parse_form(
            text, EntryReader(BatchBuilder(limits), name, options, may_be_unnamed=may_be_unnamed)
        )
    if is_line_protocol(text):
        lines = parse_line_protocol(text, limits, options.precision or "auto")
        batch = chosen(lines, options.column)
        return as_one_series(batch, name) if name else batch
    if options.encoding is None and (charset := _CHARSET.search(content_type)):
        options = dataclasses.replace(options, encoding=charset[1])
    try:
        table = read_table(body, options, file_order=True, limits=limits)
    except UnreadableError:
        if media_type.endswith("json"):
            return from_json(text)
        raise
    return table.to_batch(name)


def _parse_form(body: bytes, reader: EntryReader) -> Batch:
    text = body.decode(errors="surrogateescape").strip()
    pairs = parse_qsl(text, keep_blank_values=True, errors="surrogateescape")
    if len(dict(pairs)) < len(pairs):
        raise UnreadableError('the form repeats a field: send many points as {"values": [...]}')
    reader.add_document(dict(pairs))
    return reader.build()
