"""Bounds on the requests and bytes that a worker holds at once."""

import asyncio
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Self

from starlette.requests import ClientDisconnect
from starlette.types import Receive

from service import metrics
from service.api.problems import TooSlowError
from service.errors import TooLargeError, UnavailableError
from service.formats.compression import BodyReader
from service.settings import Limits

# Bodies up to this size are bounded by their number alone, so a backfill never crowds them out.
SMALL_BODY_BYTES = 64 * 1024
MAX_SETTINGS_BYTES = 512 * 1024
# gzip can grow a thousandfold, so this much takes some milliseconds at worst.
_UNPACK_STEP_BYTES = 4096


@dataclass(slots=True)
class Load:
    """What the requests in flight hold between them."""

    limits: Limits
    requests: int = 0
    bytes: int = 0


class Ticket:
    """One request's share of the worker, given back on leaving the `with` block."""

    __slots__ = ("_held", "_holds_points", "_load")

    def __init__(self, load: Load, *, holds_points: bool) -> None:
        self._load = load
        self._holds_points = holds_points
        self._held = 0

    def __enter__(self) -> Self:
        if self._load.requests >= self._load.limits.requests_in_flight:
            raise _overloaded("requests_in_flight")
        self._load.requests += 1
        return self

    def __exit__(self, *_: object) -> None:
        self._load.requests -= 1
        self._load.bytes -= self._held

    async def read_body(self, receive: Receive, headers: Mapping[bytes, bytes]) -> bytes:
        """The whole body, unpacked; refused as soon as it is known to be past a limit."""
        limits = self._load.limits
        encoding = headers.get(b"content-encoding", b"").decode("latin-1")
        declared = int(headers.get(b"content-length", 0))
        reader = BodyReader(limits, encoding, declared)
        self._hold(declared)
        try:
            async with asyncio.timeout(limits.body_seconds):
                await self._receive(receive, reader)
        except TimeoutError:
            raise TooSlowError(
                f"the body took over {limits.body_seconds:g} s to arrive: "
                "send it in parts, or raise limits.body_seconds"
            ) from None
        return reader.finish()

    async def _receive(self, receive: Receive, reader: BodyReader) -> None:
        while True:
            message = await receive()
            if message["type"] == "http.disconnect":
                raise ClientDisconnect
            chunk = message["body"]
            step = _UNPACK_STEP_BYTES if reader.is_packed else len(chunk) + 1
            for start in range(0, len(chunk), step):
                if start:
                    await asyncio.sleep(0)
                reader.feed(chunk[start : start + step])
                self._hold(reader.size)
            if not message["more_body"]:
                return

    def _hold(self, size: int) -> None:
        """Grow this request's share to `size` bytes. A large request that is alone always may."""
        if size <= SMALL_BODY_BYTES or size <= self._held:
            return
        if size > MAX_SETTINGS_BYTES and not self._holds_points:
            raise TooLargeError(f"this route takes a body of at most {MAX_SETTINGS_BYTES:,} bytes")
        others = self._load.bytes - self._held
        if others and others + size > self._load.limits.bytes_in_flight:
            raise _overloaded("bytes_in_flight")
        self._load.bytes, self._held = others + size, size


def _overloaded(limit: str) -> UnavailableError:
    metrics.REQUESTS_SHED.inc()
    return UnavailableError(
        f"the service is overloaded (limits.{limit}) and stored nothing of this request: "
        "send it again shortly"
    )
