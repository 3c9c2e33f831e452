"""Sending commands to one server, to the primary that Sentinel names, or to a Cluster."""

from collections.abc import Sequence
from typing import Any, Protocol, TypeAlias
from urllib.parse import parse_qs, unquote, urlsplit

from redis.asyncio import ConnectionPool, Redis
from redis.asyncio.cluster import RedisCluster
from redis.asyncio.connection import parse_url
from redis.asyncio.retry import Retry
from redis.asyncio.sentinel import Sentinel, SentinelConnectionPool
from redis.backoff import NoBackoff
from redis.exceptions import ResponseError

from service.errors import InvalidError

Argument: TypeAlias = bytes | str | int | float
Command: TypeAlias = Sequence[Argument]
# Bytes, an integer, None or a list of these, as the protocol has them; or an exception.
Reply: TypeAlias = Any

MAX_CONNECTIONS = 64

_SENTINEL_SCHEMES = ("redis+sentinel", "rediss+sentinel")
_SENTINEL_PORT = 26379
_SENTINEL_SECONDS = 1.0


class Link(Protocol):
    """A refused command gives its exception as its reply. A lost connection may be raised."""

    async def send(self, commands: Sequence[Command]) -> list[Reply]:
        """Send the commands in one round trip."""

    async def count_replicas(self, fences: set[bytes], wanted: int, milliseconds: int) -> int:
        """The fewest replicas that have every earlier write, over the servers of these keys."""

    async def refresh(self) -> None:
        """Notice a new primary even though the old one still answers."""

    async def close(self) -> None:
        """Close every connection."""


class ServerLink:
    """One primary. It skips the client's per-command layers, which cost more than Redis does."""

    def __init__(self, pool: ConnectionPool, sentinel: Sentinel | None = None) -> None:
        self._pool = pool
        self._sentinel = sentinel

    async def send(self, commands: Sequence[Command]) -> list[Reply]:
        connection = await self._pool.get_connection()  # type: ignore[no-untyped-call]
        replies: list[Reply] = []
        try:
            await connection.send_packed_command(connection.pack_commands(commands))
            for _ in commands:
                try:
                    replies.append(await connection.read_response())
                except ResponseError as refusal:
                    replies.append(refusal)
        except BaseException:
            await connection.disconnect(nowait=True)
            raise
        finally:
            await self._pool.release(connection)
        return replies

    async def count_replicas(self, fences: set[bytes], wanted: int, milliseconds: int) -> int:
        return _fewest(await self.send(_fenced_wait(min(fences), wanted, milliseconds)))

    async def refresh(self) -> None:
        if isinstance(self._pool, SentinelConnectionPool):
            await self._pool.get_master_address()  # type: ignore[no-untyped-call]

    async def close(self) -> None:
        await self._pool.disconnect()
        for sentinel in self._sentinel.sentinels if self._sentinel else ():
            await sentinel.aclose()


class ClusterLink:
    """Many primaries. The client routes each command and follows redirections."""

    def __init__(self, url: str) -> None:
        self._client = RedisCluster.from_url(
            url, require_full_coverage=False, dynamic_startup_nodes=False, **_options(retries=1)
        )
        # Replies stay as they come, but for those that the client itself needs for routing.
        callbacks = self._client.response_callbacks
        for name in [name for name in callbacks if not name.startswith(("CLUSTER", "COMMAND"))]:
            del callbacks[name]

    async def send(self, commands: Sequence[Command]) -> list[Reply]:
        pipeline = self._client.pipeline()
        for command in commands:
            pipeline.execute_command(*command)
        return await pipeline.execute(raise_on_error=False)

    async def count_replicas(self, fences: set[bytes], wanted: int, milliseconds: int) -> int:
        pipeline = self._client.pipeline()
        nodes = {self._client.get_node_from_key(fence.decode()): fence for fence in fences}
        for node, fence in nodes.items():
            for command in _fenced_wait(fence, wanted, milliseconds):
                pipeline.execute_command(*command, target_nodes=node)
        return _fewest(await pipeline.execute(raise_on_error=False, allow_redirections=False))

    async def refresh(self) -> None:
        """A Cluster redirects by itself."""

    async def close(self) -> None:
        await self._client.aclose()


def server_link(url: str) -> ServerLink:
    """A link that has not connected yet. No error quotes the URL, which may hold a password."""
    try:
        if urlsplit(url).scheme in _SENTINEL_SCHEMES:
            return _sentinel_link(url)
        pool = ConnectionPool(**{**_options(retries=0), **parse_url(url), "protocol": 2})
        pool.connection_class(**pool.connection_kwargs)  # Refuses an option it does not know.
    except (ValueError, TypeError):
        raise InvalidError(
            "The Redis URL is not usable. Write it as redis://[:password@]host:6379[/0], rediss://"
            " for TLS, unix:///path or redis+sentinel://[:password@]host:26379,host:26379/primary"
        ) from None
    return ServerLink(pool)


def _sentinel_link(url: str) -> ServerLink:
    parts = urlsplit(url)
    login, _, hosts = parts.netloc.rpartition("@")
    username, _, password = (unquote(part) or None for part in login.partition(":"))
    primary, _, database = parts.path.strip("/").partition("/")
    addresses = [urlsplit(f"//{host}") for host in hosts.split(",")]
    if not primary or not all(address.hostname for address in addresses):
        raise ValueError
    query = {name: values[-1] for name, values in parse_qs(parts.query).items()}
    sentinel_password = query.pop("sentinel_password", None)
    transport: dict[str, Any] = {"ssl": parts.scheme.startswith("rediss"), **query}
    sentinel = Sentinel(
        [(str(address.hostname), address.port or _SENTINEL_PORT) for address in addresses],
        sentinel_kwargs={
            **_options(retries=1),
            **transport,
            "password": sentinel_password,
            "socket_timeout": _SENTINEL_SECONDS,
            "socket_connect_timeout": _SENTINEL_SECONDS,
        },
    )
    client: Redis = sentinel.master_for(
        unquote(primary),
        username=username,
        password=password,
        db=int(database or 0),
        **transport,
        **_options(retries=0),
    )
    return ServerLink(client.connection_pool, sentinel)


def _options(retries: int) -> dict[str, Any]:
    # The caller puts one deadline on a whole call, and decides what is tried again.
    return {
        "protocol": 2,
        "socket_timeout": None,
        "socket_connect_timeout": 2,
        "max_connections": 4 * MAX_CONNECTIONS,
        "retry": Retry(NoBackoff(), retries),
    }


def _fenced_wait(fence: bytes, wanted: int, milliseconds: int) -> list[Command]:
    # WAIT covers only its own connection's last write, but with it all that came before.
    return [("SET", fence, "", "EX", 60), ("WAIT", wanted, milliseconds)]


def _fewest(replies: list[Reply]) -> int:
    for reply in replies:
        if isinstance(reply, Exception):
            raise reply
    return int(min(replies[1::2]))
