"""Sending commands to one server, or to the primary that Sentinel names."""

import contextlib
from collections.abc import AsyncGenerator, Callable, Sequence
from typing import Any, NamedTuple, Protocol, Self, TypeAlias
from urllib.parse import unquote, urlsplit

import hiredis
from redis.asyncio import ConnectionPool, Redis
from redis.asyncio.connection import parse_url
from redis.asyncio.retry import Retry
from redis.asyncio.sentinel import MasterNotFoundError, Sentinel, SentinelConnectionPool
from redis.backoff import NoBackoff
from redis.exceptions import ConnectionError as ConnectionLostError
from redis.exceptions import ReadOnlyError, RedisError, ResponseError

from service.errors import InvalidError
from service.store.keys import fence

Argument: TypeAlias = bytes | str | int | float
Command: TypeAlias = Sequence[Argument]
# Bytes, an integer, None or a list of these, as the protocol has them; or an exception.
Reply: TypeAlias = Any

MAX_CONNECTIONS = 64

_SENTINEL_SCHEMES = ("redis+sentinel", "rediss+sentinel")
_SENTINEL_PORT = 26379
# Short, so that several that hang can be passed over within one call's deadline.
_SENTINEL_SECONDS = 0.5
# WAIT covers only its own connection's last write, but with it all that came before.
_FENCE = "#!lua flags=allow-oom\nreturn redis.call('SET', KEYS[1], '', 'EX', 60)"
# Far quicker than the connection's own packing. Its stub allows for one argument only.
_pack: Callable[[Any], bytes] = hiredis.pack_command


class Quorum(NamedTuple):
    """How many replicas must have what a server has, and how long they may take."""

    replicas: int
    milliseconds: int


class Link(Protocol):
    async def deliver(self, commands: Sequence[Command], quorum: Quorum | None) -> list[Reply]:
        """One round trip. A command that failed, or missed the quorum, gives an exception."""

    async def refresh(self) -> None:
        """Notice a new primary even though the old one still answers."""

    def server_of(self, key: bytes) -> "ServerLink":
        """The primary that has the key, as far as is known."""

    async def close(self) -> None:
        """Close every connection."""


class ServerLink:
    """One primary. It skips the client's per-command layers, which cost more than Redis does."""

    def __init__(self, pool: ConnectionPool, sentinel: Sentinel | None = None) -> None:
        self._pool = pool
        self._sentinel = sentinel

    @property
    def host(self) -> str:
        return str(self._pool.connection_kwargs.get("host", "localhost"))

    def sibling(self, host: str, port: int) -> Self:
        """A link to another server, with the same password and TLS settings."""
        options: dict[str, Any] = self._pool.connection_kwargs | {"host": host, "port": port}
        return type(self)(
            ConnectionPool(self._pool.connection_class, self._pool.max_connections, **options)
        )

    async def deliver(self, commands: Sequence[Command], quorum: Quorum | None) -> list[Reply]:
        try:
            return await (self._send_and_wait(commands, quorum) if quorum else self.send(commands))
        except (RedisError, OSError) as error:
            return [error] * len(commands)

    async def send(self, commands: Sequence[Command]) -> list[Reply]:
        """A refused command gives its exception as its reply. A lost connection is raised."""
        packed = b"".join([_pack(tuple(command)) for command in commands])
        connection = await self._pool.get_connection()  # type: ignore[no-untyped-call]
        replies: list[Reply] = []
        try:
            await connection.send_packed_command(packed)
            for _ in commands:
                try:
                    replies.append(await connection.read_response())
                except ReadOnlyError:
                    await self._connect_afresh()
                    raise ConnectionLostError("it is a replica, and takes no writes") from None
                except ResponseError as refusal:
                    replies.append(refusal)
        except BaseException:
            await connection.disconnect(nowait=True)
            raise
        finally:
            await self._pool.release(connection)
        return replies

    async def subscribe(self, channel: bytes) -> AsyncGenerator[bytes]:
        """An empty message, and then a sharded channel's, until its slot moves."""
        connection = await self._pool.get_connection()  # type: ignore[no-untyped-call]
        try:
            await connection.send_packed_command(_pack(("SSUBSCRIBE", channel)))
            while (reply := await connection.read_response())[0] != b"sunsubscribe":
                yield reply[2] if reply[0] == b"smessage" else b""
        finally:
            await connection.disconnect(nowait=True)
            await self._pool.release(connection)

    def server_of(self, key: bytes) -> Self:
        return self

    async def refresh(self) -> None:
        if isinstance(self._pool, SentinelConnectionPool):
            # The primary may well be there while its Sentinels are not.
            with contextlib.suppress(MasterNotFoundError):
                await self._pool.get_master_address()  # type: ignore[no-untyped-call]

    async def close(self) -> None:
        await self._pool.disconnect()
        for sentinel in self._sentinel.sentinels if self._sentinel else ():
            await sentinel.aclose()

    async def _connect_afresh(self) -> None:
        """The URL's name may lead to a new primary, and the old one would go on serving reads."""
        await self._pool.update_active_connections_for_reconnect()  # type: ignore[no-untyped-call]
        await self._pool.disconnect(inuse_connections=False)

    async def _send_and_wait(self, commands: Sequence[Command], quorum: Quorum) -> list[Reply]:
        """On one connection, since after a failover another would vouch for writes it never had."""
        mark = ("EVAL", _FENCE, 1, fence(first_key(commands[0])))
        *replies, marked, found = await self.send([*commands, mark, ("WAIT", *quorum)])
        for reply in (marked, found):
            if isinstance(reply, Exception):
                raise reply
        if found < (wanted := quorum.replicas):
            raise RedisError(
                f"{found} replicas confirmed the write, and store.wait_replicas is {wanted}"
            )
        return replies


def first_key(command: Command) -> bytes:
    """Keys are always given as bytes, and ahead of any other bytes. Empty if there is none."""
    return next((part for part in command if isinstance(part, bytes)), b"")


def server_link(url: str) -> ServerLink:
    """A link that has not connected yet. No error quotes the URL, which may hold a password."""
    try:
        if urlsplit(url).scheme in _SENTINEL_SCHEMES:
            pool, sentinel = _sentinel_pool(url)
        else:
            pool, sentinel = ConnectionPool(**{**_options(), **parse_url(url), "protocol": 2}), None
        pool.connection_class(**pool.connection_kwargs)  # Refuses an option it does not know.
    except (ValueError, TypeError):
        raise InvalidError(
            "The Redis URL is not usable. Write it as redis://[:password@]host:6379[/0], rediss://"
            " for TLS, unix:///path or redis+sentinel://[:password@]host:26379,host:26379/primary"
        ) from None
    return ServerLink(pool, sentinel)


class _SentinelClient(Redis):
    def __str__(self) -> str:
        """Errors quote this, which would otherwise list every option of its connections."""
        return "{host}:{port}".format_map(self.connection_pool.connection_kwargs)


class _SentinelPool(SentinelConnectionPool):
    """Hands out open connections first, since none can be opened while no Sentinel answers."""

    async def release(self, connection: Any) -> None:
        await super().release(connection)
        if not connection.is_connected:
            self._available_connections.sort(key=lambda each: each.is_connected)


def _sentinel_pool(url: str) -> tuple[ConnectionPool, Sentinel]:
    parts = urlsplit(url)
    login, _, hosts = parts.netloc.rpartition("@")
    username, _, password = (unquote(part) or None for part in login.partition(":"))
    primary, _, database = parts.path.strip("/").partition("/")
    addresses = [urlsplit(f"//{host}") for host in hosts.split(",")]
    if not primary or not all(address.hostname for address in addresses):
        raise ValueError
    # Read as a single server's options are, so that "false" and numbers are not left as text.
    query: dict[str, Any] = dict(parse_url(f"redis://?{parts.query}"))
    sentinel_login = {key: query.pop(f"sentinel_{key}", None) for key in ("username", "password")}
    primary_login = {"username": username, "password": password, "db": int(database or 0)}
    primary_login |= {key: query.pop(key) for key in primary_login.keys() & query.keys()}
    transport: dict[str, Any] = {"ssl": parts.scheme.startswith("rediss"), **query}
    waits = {"socket_timeout": _SENTINEL_SECONDS, "socket_connect_timeout": _SENTINEL_SECONDS}
    options = {**_options(), **transport, **sentinel_login, **waits}
    sentinel = Sentinel([])
    sentinel.sentinels = [
        _SentinelClient(host=str(each.hostname), port=each.port or _SENTINEL_PORT, **options)
        for each in addresses
    ]
    client: Redis = sentinel.master_for(
        unquote(primary),
        connection_pool_class=_SentinelPool,
        **{**_options(), **transport, **primary_login, "protocol": 2},
    )
    return client.connection_pool, sentinel


def _options() -> dict[str, Any]:
    # The caller puts one deadline on a whole call, and decides what is tried again.
    return {
        "protocol": 2,
        "socket_timeout": None,
        "socket_connect_timeout": 2,
        "max_connections": 4 * MAX_CONNECTIONS,
        "retry": Retry(NoBackoff(), 0),
    }
