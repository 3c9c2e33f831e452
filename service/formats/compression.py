"""Gather a body as it arrives, unpacking it and stopping at the size limits."""

import zlib

from service.errors import TooLargeError, UnreadableError, UnsupportedError
from service.formats.quoting import quote
from service.formats.settings import IngestLimits

GZIP_MAGIC = b"\x1f\x8b"
_GZIP_OR_ZLIB = 32 + zlib.MAX_WBITS
_PACKED = frozenset({"gzip", "x-gzip", "deflate"})
# Snappy blocks cannot be streamed; the remote-write parser bounds and unpacks them.
_AS_IS = frozenset({"", "identity", "snappy"})
_STEP = 1 << 14


class BodyReader:
    """Call `feed` with each chunk, then `finish`. Either refuses as soon as a limit is passed."""

    __slots__ = ("_inflater", "_limits", "_parts", "_received", "_unpacked")

    def __init__(
        self, limits: IngestLimits, content_encoding: str = "", content_length: int | None = None
    ) -> None:
        encoding = content_encoding.strip().lower()
        if encoding not in _AS_IS and encoding not in _PACKED:
            raise UnsupportedError(
                f"Content-Encoding {quote(content_encoding)} is not taken: use gzip or none"
            )
        self._limits = limits
        self._inflater = zlib.decompressobj(_GZIP_OR_ZLIB) if encoding in _PACKED else None
        self._parts: list[bytes] = []
        self._received = self._unpacked = 0
        check_sent_size(content_length or 0, limits)

    @property
    def is_packed(self) -> bool:
        return self._inflater is not None

    @property
    def size(self) -> int:
        """The bytes held so far."""
        return self._unpacked if self.is_packed else self._received

    def feed(self, chunk: bytes) -> None:
        self._received += len(chunk)
        check_sent_size(self._received, self._limits)
        if self._inflater is None:
            self._parts.append(chunk)
            return
        try:
            # In steps, since zlib copies what is left after each member of a gzip file.
            for start in range(0, len(chunk), _STEP):
                self._inflate(chunk[start : start + _STEP])
        except zlib.error as error:
            raise UnreadableError(
                f"the data is not valid gzip ({error}): compress it again, or send it as it is "
                "with no Content-Encoding"
            ) from None

    def finish(self) -> bytes:
        if self._inflater is not None and self._received and not self._inflater.eof:
            raise UnreadableError("the gzip data ends early: send or copy the whole of it again")
        return b"".join(self._parts)

    def _inflate(self, data: bytes) -> None:
        while data and self._inflater is not None:
            if self._inflater.eof:
                self._inflater = zlib.decompressobj(_GZIP_OR_ZLIB)
            room = self._limits.decompressed_bytes - self._unpacked
            part = self._inflater.decompress(data, room + 1)
            self._unpacked += len(part)
            check_unpacked_size(self._unpacked, self._limits)
            self._parts.append(part)
            data = self._inflater.unused_data


def check_sent_size(size: int, limits: IngestLimits) -> None:
    if size > limits.body_bytes:
        raise TooLargeError(
            f"the body is over the limit of {limits.body_bytes:,} bytes: "
            "send it in parts, or raise limits.body_bytes"
        )


def check_unpacked_size(size: int, limits: IngestLimits) -> None:
    if size > limits.decompressed_bytes:
        raise TooLargeError(
            f"the body unpacks to over the limit of {limits.decompressed_bytes:,} bytes: "
            "send it in parts, or raise limits.decompressed_bytes"
        )


def gunzip_if_packed(data: bytes, limits: IngestLimits) -> bytes:
    """Unpack a .gz file, which no header announces."""
    if not data.startswith(GZIP_MAGIC):
        return data
    reader = BodyReader(limits, "gzip")
    reader.feed(data)
    return reader.finish()
