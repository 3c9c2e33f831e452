"""What Redis can be trusted with: how many more series, and whether they would last."""

import contextlib
import logging
import math
import time
from statistics import fmean
from typing import NamedTuple

from service import metrics
from service.store.database import Database
from service.store.encoding import NewerFormatError, readable_head
from service.store.keys import SHARDS
from service.store.series import SeriesStore

_log = logging.getLogger(__name__)

# The rest of `maxmemory` is for alarms, groups and late points, and for error in the estimate.
_SERIES_SHARE = 0.75
# A series that has filled its history, as in docs/performance.md: 130 KB by default.
_SERIES_BYTES, _POINT_BYTES, _USUAL_HISTORY = 24_000, 26, 4096
_SAMPLED_A_SHARD = 16
_SAMPLE_SECONDS = 5


class Room(NamedTuple):
    """How many more series fit, and what to say once none does."""

    series: int
    refusal: str


class Capacity:
    """A series grows thirtyfold as it fills its history, so it is counted at its full size.

    Were it counted as it is, Redis would fill up later, and then take no series' points.
    """

    def __init__(self, database: Database, series: SeriesStore) -> None:
        self._database = database
        self._series = series
        self._sample: list[int] = []
        self._sampled_at = -math.inf
        self._logged: list[str] = []

    async def room(self, most_series: int) -> Room:
        """For those to be created now. A first few series cannot speak for the size of many."""
        servers = await self._database.facts()
        room = await self._room(most_series, servers)
        if _limit_of(servers):
            return room._replace(series=min(room.series, len(self._sample) + 1))
        return room

    async def warnings(self, most_series: int) -> list[str]:
        """What the operator should know. This sets the metrics too, and logs what is new."""
        servers = await self._database.facts()
        room = await self._room(most_series, servers)
        is_volatile = any(facts.get("aof_enabled") == "0" for facts in servers)
        evicts = any(
            facts.get("maxmemory_policy", "noeviction") != "noeviction" for facts in servers
        )
        metrics.SERIES_ROOM.set(max(0, room.series))
        metrics.REDIS_UNSAFE.labels("no_persistence").set(is_volatile)
        metrics.REDIS_UNSAFE.labels("eviction").set(evicts)
        conditions = {
            f"New series are refused, as {room.refusal}.": room.series <= 0,
            "Redis does not keep its writes on disk. If it restarts, all since its last snapshot, "
            "or everything, is lost: set appendonly yes.": is_volatile,
            "Redis may evict stored points: set its maxmemory-policy to noeviction.": evicts,
        }
        warnings = [text for text, holds in conditions.items() if holds]
        for text in warnings:
            if text not in self._logged:
                _log.warning("%s", text)
        self._logged = warnings
        return warnings

    async def _room(self, most_series: int, servers: list[dict[str, str]]) -> Room:
        count = await self._series.count()
        room = Room(
            most_series - count,
            f"there are already {most_series:,} series, which is the limit: "
            "delete some, or raise limits.series",
        )
        used = sum(int(facts.get("used_memory", 0)) for facts in servers)
        # A limit that leaves no room at all is a fault: the commit fails, and may be sent again.
        if (limit := _limit_of(servers)) <= used:
            return room
        size = _SERIES_BYTES + _POINT_BYTES * await self._mean_history()
        fitting = int((_SERIES_SHARE * limit - max(used, count * size)) // size)
        refusal = (
            f"the store's {limit >> 20:,} MiB of memory are needed for the series that it has: "
            "delete some, or raise memory_megabytes (with a Redis of your own, its maxmemory)"
        )
        return min(room, Room(fitting, refusal))

    async def _mean_history(self) -> float:
        is_small = len(self._sample) < _SAMPLED_A_SHARD * len(SHARDS)
        if is_small or time.monotonic() > self._sampled_at + _SAMPLE_SECONDS:
            commands = [
                ("HRANDFIELD", shard.heads, _SAMPLED_A_SHARD, "WITHVALUES") for shard in SHARDS
            ]
            replies = await self._database.call_many("count", commands)
            self._sample = [_history_in(head) for flat in replies for head in flat[1::2]]
            self._sampled_at = time.monotonic()
        return fmean(self._sample or [_USUAL_HISTORY])


def _limit_of(servers: list[dict[str, str]]) -> int:
    """0 for none."""
    limits = [int(facts.get("maxmemory", 0)) for facts in servers]
    return sum(limits) if all(limits) else 0


def _history_in(stored: bytes) -> int:
    with contextlib.suppress(NewerFormatError):
        if head := readable_head(stored):
            return head.history
    return _USUAL_HISTORY
