"""Calls to Redis: one deadline each, safe retries, and every failure an UnavailableError."""

import asyncio
import hashlib
import logging
import time
from collections.abc import Awaitable, Callable, Iterable, Sequence
from typing import TypeVar

from redis import exceptions

from service import metrics
from service.errors import UnavailableError
from service.store import keys
from service.store.cluster import ClusterLink
from service.store.encoding import FORMAT_VERSION, NewerFormatError
from service.store.links import (
    MAX_CONNECTIONS,
    Argument,
    Command,
    Link,
    Quorum,
    Reply,
    ServerLink,
    server_link,
)
from service.store.settings import StoreSettings

_log = logging.getLogger(__name__)
_Result = TypeVar("_Result")

_LOST = (exceptions.ConnectionError, exceptions.TimeoutError, OSError)
# A slot is moving or has moved.
_MOVING = (exceptions.TryAgainError, exceptions.AskError)
_MOVING_PAUSE = 0.02
_SOURCES: dict[Argument, str] = {}


class Script:
    """Lua that is sent by its hash, and whole to a server that does not know it."""

    def __init__(self, source: str) -> None:
        source = source.strip()
        self._hash = hashlib.sha1(source.encode(), usedforsecurity=False).hexdigest()
        _SOURCES[self._hash] = source

    def command(self, keys: Sequence[Argument], args: Iterable[Argument] = ()) -> Command:
        return ("EVALSHA", self._hash, len(keys), *keys, *args)


_NOTHING = Script("#!lua flags=no-writes\nreturn 1")


class Database:
    """A command may be repeated after a lost connection, so every write must bear that."""

    def __init__(self, url: str, settings: StoreSettings) -> None:
        self._settings = settings
        self._server = server_link(url)
        self._link: Link = self._server
        # Half the deadline, so that a missing replica is named as the cause.
        patience = max(1, int(settings.timeout_seconds * 500))
        self._quorum = Quorum(settings.wait_replicas, patience) if settings.wait_replicas else None
        self._known = False
        self._is_sharded = False
        self._may_ask_info = True
        self._meeting = asyncio.Lock()
        self._connections = asyncio.Semaphore(MAX_CONNECTIONS)
        self._last_complaint = -float("inf")

    @property
    def is_one_server(self) -> bool:
        """Whether it is known that a script may use any keys."""
        return self._known and not self._is_sharded

    async def call(self, operation: str, *command: Argument, durable: bool = False) -> Reply:
        """`operation` labels the latency metric."""
        return (await self.call_many(operation, [command], durable=durable))[0]

    async def call_many(
        self, operation: str, commands: Sequence[Command], *, durable: bool = False
    ) -> list[Reply]:
        """One round trip, but no transaction. The commands may be for any slots.

        durable: succeed only once `wait_replicas` replicas have what was written or read.
        """
        if not commands:
            return []
        started = time.perf_counter()
        replies = await self._guarded(
            lambda: self._send(commands, self._quorum if durable else None)
        )
        metrics.REDIS_SECONDS.labels(operation).observe(time.perf_counter() - started)
        return replies

    async def find_durable(self, operation: str, commands: Sequence[Command]) -> list[Reply]:
        """Read only what a failover cannot take back. Finding nothing waits for no replica."""
        return await self._confirmed(operation, commands, await self.call_many(operation, commands))

    async def find_after(
        self, operation: str, wait: Command, seconds: float, command: Command
    ) -> Reply:
        """As `find_durable`, once `wait`, on the same key, has blocked for at most `seconds`.

        They are sent together, so that the reply leaves with that of the write which ends the wait.
        """
        _, found = await self._guarded(lambda: self._send([wait, command]), seconds)
        return (await self._confirmed(operation, [command], [found]))[0]

    async def partition(self, shards: Sequence[keys.Shard]) -> list[Sequence[int]]:
        """The places in `shards`, in as few groups as can each go into one script."""
        if not self._known:
            await self.refresh()
        if self.is_one_server:
            return [range(len(shards))] if shards else []
        groups: dict[keys.Shard, list[int]] = {}
        for place, shard in enumerate(shards):
            groups.setdefault(shard, []).append(place)
        return list(groups.values())

    async def facts(self) -> list[dict[str, str]]:
        """What each primary says of its memory and disk; nothing if it may not be asked."""

        async def ask() -> list[dict[str, str]]:
            if not self._may_ask_info:
                return [{}]
            await self._link.refresh()
            servers = {self._link.server_of(shard.heads) for shard in keys.SHARDS}
            command = ("INFO", "memory", "persistence")
            return [_read_info(*await self._send([command], link=each)) for each in servers]

        return await self._guarded(ask)

    async def refresh(self) -> None:
        """Connect if need be, and follow a change of primary."""
        await self._guarded(lambda: self._link.refresh())

    async def server_of(self, key: bytes) -> ServerLink:
        """For a connection that is held, which has no deadline and is not tried again."""
        await self.call("locate", "EXISTS", key)  # Renews the map of slots if this one has moved.
        return self._link.server_of(key)

    async def close(self) -> None:
        await self._link.close()

    async def _confirmed(
        self, operation: str, commands: Sequence[Command], replies: list[Reply]
    ) -> list[Reply]:
        """Read again, with the replicas' word for it, whatever was found."""
        if self._quorum:
            found = [at for at, reply in enumerate(replies) if reply]
            again = await self.call_many(operation, [commands[at] for at in found], durable=True)
            for at, reply in zip(found, again, strict=True):
                replies[at] = reply
        return replies

    async def _guarded(self, work: Callable[[], Awaitable[_Result]], extra: float = 0) -> _Result:
        seconds = self._settings.timeout_seconds
        try:
            async with asyncio.timeout(seconds + extra), self._connections:
                if not self._known:
                    await self._meet()
                return await work()
        except TimeoutError:
            raise self._unavailable(f"no answer in {seconds:g} s") from None
        except exceptions.OutOfMemoryError:
            raise self._unavailable(
                "it is out of memory; delete series, or raise its maxmemory, which for the "
                "embedded server follows memory_megabytes"
            ) from None
        except (exceptions.RedisError, OSError) as error:
            raise self._unavailable(str(error).rstrip(".") or type(error).__name__) from None

    async def _send(
        self, commands: Sequence[Command], quorum: Quorum | None = None, link: Link | None = None
    ) -> list[Reply]:
        link = link or self._link
        replies = await link.deliver(commands, quorum)
        commands = list(commands)
        reconnected = False
        while failed := [at for at, reply in enumerate(replies) if isinstance(reply, Exception)]:
            lost = moving = False
            for at in failed:
                error = replies[at]
                if isinstance(error, exceptions.NoScriptError):
                    commands[at] = ("EVAL", _SOURCES[commands[at][1]], *commands[at][2:])
                elif isinstance(error, _LOST) and not reconnected:
                    lost = True
                elif isinstance(error, _MOVING):
                    moving = True
                else:
                    # A database can be divided into shards while it runs.
                    self._is_sharded |= _is_across_slots(error)
                    raise error
            reconnected |= lost
            if moving:
                await asyncio.sleep(_MOVING_PAUSE)
            again = await link.deliver([commands[at] for at in failed], quorum)
            for at, reply in zip(failed, again, strict=True):
                replies[at] = reply
        return replies

    async def _meet(self) -> None:
        """Learn what kind of Redis this is, and refuse one that cannot be used."""
        async with self._meeting:
            if self._known:
                return
            if not isinstance(self._link, ClusterLink):
                facts = await self._introduction()
                _check_version(facts)
                if facts.get("cluster_enabled") == "1":
                    self._link, self._is_sharded = ClusterLink(self._server), True
                elif not await self._takes_together([shard.heads for shard in keys.SHARDS]):
                    await self._check_hashing()
            (stored,) = await self._send([("GET", keys.FORMAT)])
            if stored is not None and not (stored.isdigit() and int(stored) <= FORMAT_VERSION):
                raise NewerFormatError("The data in Redis")
            self._known = True

    async def _takes_together(self, some_keys: list[bytes]) -> bool:
        """A proxy in front of shards says that it is one server, so only trying can tell."""
        try:
            await self._send([_NOTHING.command(some_keys)])
        except exceptions.ResponseError as error:
            if not _is_across_slots(error):
                raise
            return False
        return True

    async def _check_hashing(self) -> None:
        tagged = keys.Address('up{job="a"}')
        if not await self._takes_together([tagged.shard.heads, tagged.tail]):
            raise exceptions.RedisError(
                "it does not place a key by its first pair of braces: give the database the Redis "
                r"hashing policy, or the custom one ^[^{]*\{(?<tag>[^}]*)\}.*"
            )

    async def _introduction(self) -> dict[str, str]:
        try:
            (text,) = await self._send([("INFO",)])
        except exceptions.NoPermissionError:
            # INFO counts as dangerous. HELLO says less, but every user may send it.
            self._may_ask_info = False
            (flat,) = await self._send([("HELLO", 2)])
            hello = dict(zip(flat[::2], flat[1::2], strict=True))
            return {
                "redis_version": hello[b"version"].decode(),
                "cluster_enabled": "1" if hello[b"mode"] == b"cluster" else "0",
            }
        return _read_info(text)

    def _unavailable(self, cause: str) -> UnavailableError:
        metrics.REDIS_ERRORS.inc()
        if time.monotonic() - self._last_complaint > 10:
            self._last_complaint = time.monotonic()
            _log.warning("Redis is unavailable: %s", cause)
        return UnavailableError(f"Redis is unavailable ({cause}). Try again shortly.")


def _read_info(text: bytes) -> dict[str, str]:
    return dict(line.partition(":")[::2] for line in text.decode().splitlines())


def _is_across_slots(error: Exception) -> bool:
    return "same slot" in str(error)


def _check_version(facts: dict[str, str]) -> None:
    version = facts.get("redis_version", "7")
    if int(version.partition(".")[0]) < 7:
        raise exceptions.RedisError(f"it is version {version}, and 7.0 or newer is needed")
