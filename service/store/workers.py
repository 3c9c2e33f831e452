"""The processes that use this store, and which of them owns each shard.

Owning only spares work. Should two score one series or group, the versioned commit lets one win.
"""

import contextlib
import hashlib
import math
import secrets
import time
from collections import Counter
from collections.abc import Iterator, Sequence
from functools import lru_cache
from itertools import count, product

import msgspec

from service.store.database import Database
from service.store.keys import SHARD_COUNT, SHARDS, WORKERS, Shard
from service.store.links import Command

CHECK_IN_SECONDS = 0.5
_GONE_SECONDS = 3
_FORGOTTEN_SECONDS = 60
_TURNS_A_FULL_SWEEP = 16


class Heartbeat(msgspec.Struct, frozen=True):
    """What a worker last said of itself.

    clock: its own monotonic time.
    secret: signs its messages, so that only those who may read the store can hand it points.
    offer: the kind of points that it takes from others; empty if it takes none.
    """

    clock: float
    secret: bytes
    offer: str


class Workers:
    """`live` is as of the last `check_in`, and includes this worker from its first."""

    def __init__(self, database: Database) -> None:
        self._database = database
        self.id = secrets.token_hex(8)
        self.secret = secrets.token_bytes(16)
        self.offer = ""
        self.live: dict[str, Heartbeat] = {}
        self._heard: dict[tuple[bytes, bytes], float] = {}
        self._clock_offsets: dict[str, float] = {}
        self._checked_in = -math.inf

    async def check_in(self) -> None:
        """A worker is gone once its heartbeat has stood still, so no two clocks need agree."""
        if time.monotonic() - self._checked_in < 0.8 * CHECK_IN_SECONDS:
            return
        self._checked_in = time.monotonic()
        beat = msgspec.json.encode(Heartbeat(self._checked_in, self.secret, self.offer))
        commands: list[Command] = [
            ("HSET", WORKERS, self.id, beat),
            ("EXPIRE", WORKERS, _FORGOTTEN_SECONDS),
            ("HGETALL", WORKERS),
        ]
        flat, now = (await self._database.call_many("workers", commands))[-1], time.monotonic()
        self._heard = {
            each: self._heard.get(each, now) for each in zip(flat[::2], flat[1::2], strict=True)
        }
        live, offsets, gone = {}, {}, []
        for (worker, encoded), since in sorted(self._heard.items()):
            if now - since > _GONE_SECONDS:
                gone.append(worker)
                continue
            with contextlib.suppress(ValueError, msgspec.DecodeError):
                live[worker.decode()] = heard = msgspec.json.decode(encoded, type=Heartbeat)
                offsets[worker.decode()] = heard.clock - since
        self.live, self._clock_offsets = live, offsets
        if gone:
            await self._database.call("workers", "HDEL", WORKERS, *gone)

    def clock_of(self, worker: str) -> float:
        """What a live worker's clock says now, or said up to one check-in ago."""
        return time.monotonic() + self._clock_offsets[worker]

    def sweeps(self) -> Iterator[Sequence[Shard]]:
        """The shards for each turn of a job that polls, as that costs a command each on a Cluster.

        They are this worker's own, and now and then all, in case another's job is failing.
        """
        for turn in count():
            is_known = self.id in self.live and time.monotonic() - self._checked_in < _GONE_SECONDS
            if is_known and turn % _TURNS_A_FULL_SWEEP:
                owners = shard_owners(tuple(self.live))
                yield [shard for shard in SHARDS if owners[shard.number] == self.id]
            else:
                yield SHARDS

    async def leave(self) -> None:
        if self.live:
            await self._database.call("workers", "HDEL", WORKERS, self.id)


@lru_cache(maxsize=8)
def shard_owners(workers: tuple[str, ...]) -> tuple[str, ...]:
    """Each shard's worker, by rendezvous hashing with a cap on any one's share.

    So shares are even, and a worker that comes or goes moves little more than its own.
    """
    most, shares = math.ceil(SHARD_COUNT / len(workers)), Counter[str]()
    owners = [""] * SHARD_COUNT
    for worker, shard in sorted(product(workers, range(SHARD_COUNT)), key=_draw):
        if not owners[shard] and shares[worker] < most:
            owners[shard] = worker
            shares[worker] += 1
    return tuple(owners)


def _draw(pair: tuple[str, int]) -> bytes:
    return hashlib.sha256(b"%s %d" % (pair[0].encode(), pair[1])).digest()
