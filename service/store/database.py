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
from service.store.encoding import FORMAT_VERSION, NewerFormatError
from service.store.links import (
    MAX_CONNECTIONS,
    Argument,
    ClusterLink,
    Command,
    Link,
    Reply,
    server_link,
)
from service.store.settings import StoreSettings

_log = logging.getLogger(__name__)
_Result = TypeVar("_Result")

_FAILURES = (exceptions.RedisError, exceptions.RedisClusterException, OSError)
_LOST = (exceptions.ConnectionError, exceptions.TimeoutError, exceptions.RedisClusterException)
# A slot is moving, and the command has not run.
_MOVING = (exceptions.TryAgainError, exceptions.AskError, exceptions.ClusterError)
_MOVING_PAUSE = 0.02
_SOURCES: dict[Argument, str] = {}


class Script:
    """Lua that is sent by its hash, and whole to a server that does not know it."""

    def __init__(self, source: str) -> None:
        source = source.strip()
        self._hash = hashlib.sha1(source.encode(), usedforsecurity=False).hexdigest()
        _SOURCES[self._hash] = source

    def command(self, keys: Sequence[bytes], args: Iterable[Argument] = ()) -> Command:
        return ("EVALSHA", self._hash, len(keys), *keys, *args)


class Database:
    """A command may be repeated after a lost connection, so every write must bear that."""

    def __init__(self, url: str, settings: StoreSettings) -> None:
        self._url = url
        self._settings = settings
        self._link: Link = server_link(url)
        self._known = False
        self._meeting = asyncio.Lock()
        self._connections = asyncio.Semaphore(MAX_CONNECTIONS)
        self._last_complaint = -float("inf")

    async def call(self, operation: str, *command: Argument) -> Reply:
        """`operation` labels the latency metric."""
        return (await self.call_many(operation, [command]))[0]

    async def call_many(self, operation: str, commands: Sequence[Command]) -> list[Reply]:
        """One round trip, but no transaction. The commands may be for any slots."""
        if not commands:
            return []
        started = time.perf_counter()
        replies = await self._guarded(lambda: self._send(commands))
        metrics.REDIS_SECONDS.labels(operation).observe(time.perf_counter() - started)
        return replies

    async def block(self, seconds: float, *command: Argument) -> Reply:
        """Call a command that may wait `seconds` for something to read."""
        return (await self._guarded(lambda: self._send([command]), seconds))[0]

    async def confirm(self, written: Iterable[bytes]) -> None:
        """Wait until `wait_replicas` replicas have what was written to these keys."""
        wanted = self._settings.wait_replicas
        fences = {keys.fence(key) for key in written} if wanted else set()
        if not fences:
            return
        patience = max(1, int(self._settings.timeout_seconds * 500))
        found = await self._guarded(lambda: self._link.count_replicas(fences, wanted, patience))
        if found < wanted:
            raise self._unavailable(
                f"{found} replicas confirmed the write, and store.wait_replicas is {wanted}"
            )

    async def partition(self, shards: Sequence[keys.Shard]) -> list[Sequence[int]]:
        """The places in `shards`, in as few groups as can each go into one script."""
        if not self._known:
            await self.refresh()
        if not isinstance(self._link, ClusterLink):
            return [range(len(shards))] if shards else []
        groups: dict[keys.Shard, list[int]] = {}
        for place, shard in enumerate(shards):
            groups.setdefault(shard, []).append(place)
        return list(groups.values())

    async def refresh(self) -> None:
        """Connect if need be, and follow a change of primary."""
        await self._guarded(lambda: self._link.refresh())

    async def close(self) -> None:
        await self._link.close()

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
            raise self._unavailable("it is out of memory; raise its maxmemory") from None
        except _FAILURES as error:
            raise self._unavailable(str(error).rstrip(".") or type(error).__name__) from None

    async def _send(self, commands: Sequence[Command]) -> list[Reply]:
        replies = await self._attempt(commands)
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
                elif isinstance(error, _MOVING) and not isinstance(
                    error, exceptions.ClusterDownError
                ):
                    moving = True
                else:
                    raise error
            reconnected |= lost
            if moving:
                await asyncio.sleep(_MOVING_PAUSE)
            again = await self._attempt([commands[at] for at in failed])
            for at, reply in zip(failed, again, strict=True):
                replies[at] = reply
        return replies

    async def _attempt(self, commands: Sequence[Command]) -> list[Reply]:
        try:
            return await self._link.send(commands)
        except _FAILURES as error:
            return [error] * len(commands)

    async def _meet(self) -> None:
        """Learn what kind of Redis this is, and refuse one that cannot be used."""
        async with self._meeting:
            if self._known:
                return
            if not isinstance(self._link, ClusterLink):
                (text,) = await self._send([("INFO",)])
                facts = dict(line.partition(":")[::2] for line in text.decode().splitlines())
                _check_server(facts)
                if facts.get("cluster_enabled") == "1":
                    await self._link.close()
                    self._link = ClusterLink(self._url)
            (stored,) = await self._send([("GET", keys.FORMAT)])
            if stored is not None and not (stored.isdigit() and int(stored) <= FORMAT_VERSION):
                raise NewerFormatError("The data in Redis")
            self._known = True

    def _unavailable(self, cause: str) -> UnavailableError:
        metrics.REDIS_ERRORS.inc()
        if time.monotonic() - self._last_complaint > 10:
            self._last_complaint = time.monotonic()
            _log.warning("Redis is unavailable: %s", cause)
        return UnavailableError(f"Redis is unavailable ({cause}). Try again shortly.")


def _check_server(facts: dict[str, str]) -> None:
    version = facts.get("redis_version", "7")
    if int(version.partition(".")[0]) < 7:
        raise exceptions.RedisError(f"it is version {version}, and 7.0 or newer is needed")
    if facts.get("maxmemory_policy", "noeviction") != "noeviction":
        _log.warning("Redis may evict stored points: set its maxmemory-policy to noeviction")
