"""uvicorn's protocols, changed so that no peer can hold memory or a connection without end."""

from uvicorn._types import ASGISendEvent
from uvicorn.protocols.http.httptools_impl import HttpToolsProtocol
from uvicorn.protocols.websockets.websockets_sansio_impl import WebSocketsSansIOProtocol

_MAX_HEAD_BYTES = 64 * 1024
# How long a closed subscriber has to read what was sent before, and then the close code.
_LINGER_SECONDS = 120


class HttpProtocol(HttpToolsProtocol):
    """Bounds the request line and headers, which httptools would gather at any size."""

    _head_bytes: int | None = 0

    def data_received(self, data: bytes) -> None:
        if self._head_bytes is not None:
            self._head_bytes += len(data)
        super().data_received(data)
        if (self._head_bytes or 0) > _MAX_HEAD_BYTES and not self.transport.is_closing():
            self.send_400_response(f"The URL and headers are over {_MAX_HEAD_BYTES:,} bytes.")

    def on_headers_complete(self) -> None:
        self._head_bytes = None
        super().on_headers_complete()

    def on_message_complete(self) -> None:
        self._head_bytes = 0
        super().on_message_complete()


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
