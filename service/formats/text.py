"""Bytes to text, by what the bytes themselves say of their encoding."""

import codecs

from service.errors import UnreadableError
from service.formats.options import spell

# UTF-32 comes first, as its little-endian mark starts with that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_SAMPLE = 2048


def wide_encoding(data: bytes) -> str | None:
    """UTF-16 or UTF-32, told by a byte-order mark or by where the zero bytes fall."""
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    sample = data[:_SAMPLE]
    even, odd = sample[::2].count(0), sample[1::2].count(0)
    if max(even, odd) > len(sample) / 4 and min(even, odd) < len(sample) / 20:
        return "utf-16-le" if odd > even else "utf-16-be"
    return None


def as_utf_8(data: bytes, encoding: str | None = None) -> bytes:
    if encoding or wide_encoding(data):
        return decode_text(data, encoding).encode(errors="replace")
    return data.removeprefix(codecs.BOM_UTF8)


def decode_text(data: bytes, encoding: str | None) -> str:
    """Without an encoding: UTF-16 or UTF-32 if it looks so, and otherwise UTF-8."""
    encoding = encoding or wide_encoding(data) or "utf-8"
    try:
        return data.decode(encoding).removeprefix("\ufeff")
    except ValueError as error:
        where = f" at byte {error.start:,}" if isinstance(error, UnicodeDecodeError) else ""
        raise UnreadableError(
            f"the text is not {encoding}{where}: name its encoding, as in "
            f"{spell('encoding', 'cp1252')}"
        ) from None
