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
_LARGEST_TO_USUAL = 32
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
        self._mean: float = _USUAL_HISTORY
        self._sampled_of = 0
        self._sampled_at = -math.inf
        self._logged: list[str] = []

    async def room(self, most_series: int) -> Room:
        """For those to be created now."""
        return await self._room(most_series, await self._database.facts(), is_step=True)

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

    async def _room(
        self, most_series: int, servers: list[dict[str, str]], *, is_step: bool = False
    ) -> Room:
        count = await self._series.count()
        room = Room(
            most_series - count,
            f"there are already {most_series:,} series, which is the limit: "
            "delete some, or raise limits.series",
        )
        limit = sum(map(_limit_of, servers))
        used = sum(int(facts.get("used_memory", 0)) for facts in servers)
        # Past `maxmemory` it is a fault: the commit fails, and the points may be sent again.
        if not limit or 0 < sum(int(facts.get("maxmemory", 0)) for facts in servers) <= used:
            return room
        size = _SERIES_BYTES + _POINT_BYTES * await self._mean_history(count)
        fitting = int((_SERIES_SHARE * limit - max(used, count * size)) // size)
        if is_step:  # A first few series cannot speak for the size of many.
            fitting = min(fitting, max(self._sampled_of + 1, fitting // _LARGEST_TO_USUAL))
        refusal = (
            f"the store's {limit >> 20:,} MiB of memory are needed for the series that it has: "
            "delete some, or raise memory_megabytes (with a Redis of your own, its maxmemory)"
        )
        return min(room, Room(fitting, refusal))

    async def _mean_history(self, count: int) -> float:
        if count > 1.25 * self._sampled_of or time.monotonic() > self._sampled_at + _SAMPLE_SECONDS:
            commands = [
                ("HRANDFIELD", shard.heads, _SAMPLED_A_SHARD, "WITHVALUES") for shard in SHARDS
            ]
            replies = await self._database.call_many("count", commands)
            sample = [_history_in(head) for flat in replies for head in flat[1::2]]
            self._mean = fmean(sample or [_USUAL_HISTORY])
            self._sampled_of, self._sampled_at = count, time.monotonic()
        return self._mean


def _limit_of(facts: dict[str, str]) -> int:
    """A server with no limit needs half of its machine to rewrite its log. 0 if it does not say."""
    return int(facts.get("maxmemory", 0)) or int(facts.get("total_system_memory", 0)) // 2


def _history_in(stored: bytes) -> int:
    with contextlib.suppress(NewerFormatError):
        if head := readable_head(stored):
            return head.history
    return _USUAL_HISTORY
