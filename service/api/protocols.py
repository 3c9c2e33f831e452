"""uvicorn's protocols, fixed where a peer could lose its body or hold memory without end."""

import sys

from httptools import HttpRequestParser
from uvicorn._types import ASGISendEvent
from uvicorn.protocols.http.httptools_impl import HttpToolsProtocol
from uvicorn.protocols.websockets.websockets_sansio_impl import WebSocketsSansIOProtocol

_MAX_HEAD_BYTES = 64 * 1024
# How long a closed subscriber has to read what was sent before, and then the close code.
_LINGER_SECONDS = 120


class HttpProtocol(HttpToolsProtocol):
    """Bounds the URL and headers, and keeps the body of a request that offers HTTP/2.

    httptools gathers headers at any size, and stops reading at `Upgrade: h2c`, which Java's
    client sends by default.
    """

    _head_bytes: int | None = 0
    _data = b""
    _offers_upgrade = False

    def data_received(self, data: bytes) -> None:
        if self._head_bytes is not None:
            self._head_bytes += len(data)
        self._data = data
        super().data_received(data)
        self._data = b""
        if (self._head_bytes or 0) > _MAX_HEAD_BYTES and not self.transport.is_closing():
            self.send_400_response(f"The URL and headers are over {_MAX_HEAD_BYTES:,} bytes.")

    def on_headers_complete(self) -> None:
        self._head_bytes = None
        self._offers_upgrade = self.parser.should_upgrade() and self._get_upgrade() not in (
            None,
            b"websocket",
        )
        if not self._offers_upgrade:
            super().on_headers_complete()

    def on_message_complete(self) -> None:
        self._head_bytes = 0
        if not self._offers_upgrade:
            super().on_message_complete()

    def _unsupported_upgrade_warning(self) -> None:
        """Read the request again, as if it had made no offer."""
        stop = sys.exception()
        if not (self._offers_upgrade and stop):
            return
        lines = [b"%s %s HTTP/1.1" % (self.parser.get_method(), self.url)]
        lines += [b"%s: %s" % header for header in self.headers if header[0] != b"upgrade"]
        self.parser = HttpRequestParser(self)
        self.data_received(b"\r\n".join([*lines, b"", self._data[stop.args[0] :]]))


class WebSocketProtocol(WebSocketsSansIOProtocol):
    """Lets go of a peer that never reads."""

    async def send(self, message: ASGISendEvent) -> None:
        if message["type"] == "websocket.close" and not self.writable.is_set():
            # Queue the close frame behind the unread messages instead of waiting for room.
            self.writable.set()
            self.stop_keepalive()
            self.close_timeout = _LINGER_SECONDS
            self.loop.call_later(_LINGER_SECONDS, self.transport.abort)
        await super().send(message)

    def shutdown(self) -> None:
        super().shutdown()
        self.loop.call_later(1, self.transport.abort)
