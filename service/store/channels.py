"""Messages from one worker to another, by Redis' sharded publish and subscribe.

Nothing is stored, so a message costs no disk, and one for a worker that has gone is simply lost.
"""

import contextlib
from collections.abc import AsyncGenerator

from redis import exceptions

from service.errors import OffbeatError, UnavailableError
from service.store.database import Database


class ChannelRefusedError(OffbeatError):
    """The user may not subscribe, or the server cannot."""


class Channels:
    def __init__(self, database: Database) -> None:
        self._database = database

    async def send(self, worker: str, message: bytes) -> bool:
        """Whether the worker is listening. It may hear the message twice, or not at all."""
        return bool(await self._database.call("channels", "SPUBLISH", _channel(worker), message))

    async def listen(self, worker: str) -> AsyncGenerator[bytes]:
        """An empty message once subscribed, and then those sent, until the connection is lost."""
        try:
            server = await self._database.server_of(_channel(worker))
            async with contextlib.aclosing(server.subscribe(_channel(worker))) as messages:
                async for message in messages:
                    yield message
        except (exceptions.RedisError, OSError) as error:
            if isinstance(error, exceptions.NoPermissionError) or "unknown command" in str(error):
                raise ChannelRefusedError(str(error)) from None
            raise UnavailableError(f"Redis is unavailable ({error}).") from None


def _channel(worker: str) -> bytes:
    return b"offbeat:{%s}:inbox" % worker.encode()
