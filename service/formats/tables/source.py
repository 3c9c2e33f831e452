"""From a file, standard input or a body to the text of a table."""

import contextlib
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

from service.errors import UnreadableError
from service.formats.compression import gunzip_if_packed
from service.formats.local_files import read_bytes
from service.formats.options import TableOptions, spell
from service.formats.quoting import quote
from service.formats.settings import IngestLimits
from service.formats.tables.parquet import PARQUET_MAGIC, parquet_as_text
from service.formats.tables.workbook import ZIP_MAGIC, workbook_as_text
from service.formats.text import decode_text, wide_encoding

_OTHER_FORMATS = {
    b"\xd0\xcf\x11\xe0": "an old or password-protected Excel workbook",
    b"%PDF": "a PDF",
    b"\x93NUMPY": "a NumPy file",
    b"\x89HDF": "an HDF5 file",
    b"SQLite format": "an SQLite database",
    b"\xfd7zXZ": "an xz archive",
    b"\x28\xb5\x2f\xfd": "a Zstandard archive",
    b"BZh91AY": "a bzip2 archive",
    b"<?xml": "XML",
    b"<!DOCTYPE": "a web page",
    b"<!doctype": "a web page",
    b"<html": "a web page",
}
_JSON = re.compile(r'\s*+(?:\[\s*+)?\{\s*+"|\s*+\[\s*+[-\d\[]')
_LONGEST_CELL = 1 << 20
_CONTROLS = re.compile("[\x01-\x08\x0e-\x19\x1c-\x1f]")
_STRAY_BYTES = re.compile("[\udc80-\udcff]+")
_WESTERN = frozenset("àáâãäåæçèéêëíîïñòóôõöøùúûüßÀÁÄÅÆÇÉÍÑÓÖØÚÜ°µ²³±€£·\u00a0\u2013\u2019")
_AS_CP1252 = {
    0xDC00 + byte: bytes([byte]).decode("cp1252", "replace") for byte in range(0x80, 0x100)
}


class Source(NamedTuple):
    """Text with LF line ends. `foreign` holds characters that were decoded by a poor guess.

    `settled` are the options that the file's format leaves no doubt about.
    """

    text: str
    notes: list[str]
    foreign: frozenset[str] = frozenset()
    settled: Mapping[str, Any] = {}


def load(source: Path | bytes, options: TableOptions, limits: IngestLimits) -> Source:
    data = gunzip_if_packed(source if isinstance(source, bytes) else read_bytes(source), limits)
    if data.startswith(ZIP_MAGIC):
        return Source(
            workbook_as_text(data, options.sheet, limits), [], settled={"delimiter": "tab"}
        )
    if data.startswith(PARQUET_MAGIC):
        settled = {"delimiter": "tab", "header": "1", "decimal": "point"}
        return Source(parquet_as_text(data, limits), [], settled=settled)
    for magic, what in _OTHER_FORMATS.items():
        if data.startswith(magic):
            raise UnreadableError(f"this is {what}, not a table: save it as CSV or xlsx")
    _check_has_cells(data)
    text, notes, foreign, _ = _decode(data, options.encoding)
    if len(_CONTROLS.findall(text[:4096])) > min(len(text), 4096) / 50:
        raise UnreadableError("this is binary data, not a table: save it as CSV or xlsx")
    if _JSON.match(text):
        raise UnreadableError(
            "this is JSON, not a table: read it with read_file, or save it as CSV"
        )
    # Loggers leave zero bytes after a power cut; joined files keep their byte-order marks.
    for old, new in (("\r\n", "\n"), ("\r", "\n"), ("\0", " "), ("\x1a", ""), ("\ufeff", "")):
        text = text.replace(old, new)
    return Source(text, notes, foreign)


def _check_has_cells(data: bytes) -> None:
    """Before it is decoded, since one endless cell is slow to judge. Zero bytes may end a log."""
    for start in range(0, len(data) - _LONGEST_CELL, _LONGEST_CELL):
        block = data[start : start + _LONGEST_CELL]
        if not any(mark in block for mark in b"\n\r,;\t| ") and (block.strip(b"\0") or not start):
            raise UnreadableError(
                "this is not a table: a million bytes pass with no line end or delimiter"
            )


def _decode(data: bytes, encoding: str | None) -> Source:
    if encoding or wide_encoding(data):
        return Source(decode_text(data, encoding), [])
    with contextlib.suppress(UnicodeDecodeError):
        return Source(data.decode(), [])
    text = data.decode(errors="surrogateescape")
    runs = {run.translate(_AS_CP1252) for run in _STRAY_BYTES.findall(text[: 1 << 20])}
    odd = [run for run in runs if len(run) > 2 or not _WESTERN.issuperset(run)]
    notes = [
        f"text such as {quote(min(odd))} is not UTF-8 and was read as cp1252: if names look wrong, "
        f"name the encoding, as in {spell('encoding', 'cp1251')}"
        for _ in odd[:1]
    ]
    return Source(text.translate(_AS_CP1252), notes, frozenset("".join(odd)))
