"""Bringing series into memory as Redis has them, a bounded amount of work at a time."""

import asyncio
import contextlib
import logging
import random
import time
from collections.abc import AsyncIterator, Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import TypeAlias

import numpy as np

from detectors import NewerSnapshotError, SnapshotError
from service import metrics
from service.errors import InvalidError, NotFoundError, OffbeatError
from service.formats.quoting import quote
from service.series import methods
from service.series.budget import ROUND_POINTS, weight_of
from service.series.cache import Cache
from service.series.config import SeriesConfig, SeriesLimits, check_config
from service.series.live import Live, Record, SlowReplayError
from service.series.table import Loan
from service.store.appends import unpad_head
from service.store.encoding import DamagedError, Head, NewerFormatError, indexed_by, readable_head
from service.store.keys import Address
from service.store.series import RingQuery, Stored
from service.store.store import Store

_log = logging.getLogger(__name__)

# None means "not this time; ask again".
Found: TypeAlias = Live | OffbeatError | None
NewConfig: TypeAlias = Callable[[int], SeriesConfig]
OnSlow: TypeAlias = Callable[[int], None]

# What other work costs, counted in points scored.
_READ_COST = 4
_SNAPSHOT_COST = 16
_TYPICAL_BYTES = 1 << 17
# Kept out of the cache for the series and buffers that rounds are working on.
_WORKING_BYTES = 256 << 20
_SHORT_REPLAY = 32
# The commit refuses a series that was out of date, but by then it must be loaded whole. So all
# heads are read first if another writer has been seen this lately, and else only a sample. A lone
# worker reads of those only the ones that its no-data timer may have written.
_DOUBT_SECONDS = 30
_SAMPLE = 8


@dataclass(slots=True)
class _Miss:
    """A series that is not cached as it is stored."""

    place: int
    address: Address
    head: Head | None
    cached: Live | None
    on_slow: OnSlow | None = None

    @property
    def base(self) -> Live | None:
        """The cached state, if the stored one only goes on from it."""
        cached, head = self.cached, self.head
        return cached if cached and head and cached.head.epoch == head.epoch else None

    @property
    def cost(self) -> int:
        if self.head is None:
            return _READ_COST
        seen = self.base.head.count if self.base else self.head.sealed
        replay = max(0, self.head.count - seen) * weight_of(self.head.history)
        return replay + (_READ_COST if self.base else _SNAPSHOT_COST)

    def report_slow(self) -> None:
        assert self.on_slow is not None
        self.on_slow(self.place)


class Loader:
    def __init__(self, store: Store, limits: SeriesLimits) -> None:
        self._store = store
        self._limits = limits
        allowed = int(store.settings.cache_megabytes * 2**20)
        self.cache = Cache(allowed - min(allowed // 3, _WORKING_BYTES))
        self._most_misses = max(4, self.cache.capacity // (16 * _TYPICAL_BYTES))
        self._creations_begun = 0
        self._creations_ended = 0
        self._doubted_until = 0.0

    def doubt_cache(self) -> None:
        """Someone else has written to a series that was cached here."""
        self._doubted_until = time.monotonic() + _DOUBT_SECONDS

    @contextlib.asynccontextmanager
    async def borrow(
        self, names: Sequence[str], new_config: NewConfig | None, on_slow: OnSlow | None = None
    ) -> AsyncIterator[list[Found]]:
        """The caller is first in these series' queues. `new_config(place)` creates absent ones.

        With `on_slow`, a series that is slow to load is left out, and its place is reported.
        """
        taken = self.cache.take(names)
        found: list[Found] = list(taken)
        reserved = 0
        try:
            absent, affordable = await self._bring_up_to_date(names, taken, found, on_slow)
            if new_config is None:
                for miss in absent:
                    found[miss.place] = no_such_series(miss.address.name)
            elif absent:
                allowed = await self._reserve(absent, affordable, found)
                reserved = len(allowed)
                await asyncio.to_thread(self._create, allowed, new_config, found)
            yield found
        finally:
            self._creations_ended += reserved
            self.cache.put([live for live in found if type(live) is Live and live.is_committed])

    async def keep_current(self, loan: Loan) -> None:
        """Narrow a loan to the series that are thought to be stored as they are cached."""
        cached = partial(unpad_head, loan.heads)
        checked = self._to_check(loan.slots.size, cached, is_cheap=True)
        heads = await self._store.series.heads([loan.live(at).address for at in checked])
        outdated = [at for at, head in zip(checked, heads, strict=True) if head != cached(at)]
        if outdated:
            self.doubt_cache()
            is_whole, is_kept = len(checked) == loan.slots.size, np.ones(loan.slots.size, np.bool_)
            is_kept[outdated] = False
            loan.keep(is_kept)
            if not is_whole:
                await self.keep_current(loan)

    async def read(self, name: str) -> Live:
        """A series to look at until the caller next awaits. This does not queue."""
        address = Address(name)
        while True:
            (stored,) = await self._store.series.heads([address])
            if not stored:
                raise no_such_series(name)
            cached = self.cache.peek(name)
            if cached is not None and cached.stored == stored:
                return cached
            (live,) = await self._load([_Miss(0, address, None, None)])
            if isinstance(live, OffbeatError):
                raise live
            if live is not None:
                return live

    async def _bring_up_to_date(
        self,
        names: Sequence[str],
        taken: list[Live | None],
        found: list[Found],
        on_slow: OnSlow | None,
    ) -> tuple[list[_Miss], int]:
        """Fill in `found`. Return those that are not stored, and how many may be created now."""
        absent: list[_Miss] = []
        stale: list[_Miss] = []
        postponed = []
        budget, affordable = ROUND_POINTS, 0
        for place, address, stored in await self._find_outdated(names, taken, on_slow is not None):
            live, found[place] = taken[place], None
            if budget > 0 and len(absent) + len(stale) < self._most_misses:
                miss = _Miss(place, address, _peek_head(stored), live, on_slow)
                (stale if stored else absent).append(miss)
                budget, affordable = budget - miss.cost, len(absent)
            elif not stored:
                absent.append(_Miss(place, address, None, None))
            elif live is not None:
                postponed.append(live)
        if postponed:
            self.cache.put(postponed)
        if stale:
            for miss, loaded in zip(stale, await self._load(stale), strict=True):
                found[miss.place] = loaded
        return absent, affordable

    async def _find_outdated(
        self, names: Sequence[str], taken: list[Live | None], is_cheap: bool
    ) -> list[tuple[int, Address, bytes]]:
        """The place, address and stored head of each series not thought to be cached as it is."""

        def cached(place: int) -> bytes:
            return live.stored if (live := taken[place]) else b""

        missing = [place for place, live in enumerate(taken) if live is None]
        places = sorted({*missing, *self._to_check(len(names), cached, is_cheap=is_cheap)})
        lives = [taken[place] for place in places]
        addresses = [
            live.address if live else Address(names[place])
            for place, live in zip(places, lives, strict=True)
        ]
        heads = await self._store.series.heads(addresses)
        outdated = [
            (place, address, stored)
            for place, address, stored, live in zip(places, addresses, heads, lives, strict=True)
            if live is None or live.stored != stored
        ]
        if any(taken[place] for place, _, _ in outdated):
            self.doubt_cache()
            if len(places) < len(names):
                return await self._find_outdated(names, taken, is_cheap)
        return outdated

    def _to_check(
        self, count: int, cached: Callable[[int], bytes], *, is_cheap: bool
    ) -> Sequence[int]:
        """Of so many series, with these cached heads, the places of those to compare with Redis.

        is_cheap: little is lost if the commit is the first to find one out of date.
        """
        places: Sequence[int] = range(count)
        if time.monotonic() <= self._doubted_until:
            return places
        if count > 2 * _SAMPLE:
            places = random.sample(places, _SAMPLE)
        if is_cheap and len(self._store.workers.live) == 1:
            return [at for at in places if 0 < indexed_by(cached(at))[1] <= time.time_ns()]
        return places

    async def _load(self, misses: list[_Miss]) -> list[Found]:
        wanted = [(miss.address, miss.base.head.epoch if miss.base else b"") for miss in misses]
        parts = await self._store.series.load(wanted)
        restored = await asyncio.to_thread(list, map(self._restore, misses, parts))
        found: list[Found] = []
        for miss, each, stored in zip(misses, restored, parts, strict=True):
            if isinstance(each, str):
                await methods.load(each)
                found.append(None)
            elif isinstance(each, Live) or not isinstance(each, Record):
                found.append(each)
            else:
                found.append(await self._rebuild(miss, each, stored))
        return found

    def _restore(self, miss: _Miss, stored: Stored) -> Found | Record | str:
        """A bare record must be rebuilt, and a method's name must have its kernels loaded."""
        if not stored.head:
            return None
        try:
            record = Record.read(miss.address, stored)
        except DamagedError as error:
            return damaged_series(miss.address.name, error)
        except NewerFormatError as error:
            return error
        if not methods.is_loaded(record.config.method):
            if miss.on_slow is None:
                return record.config.method
            miss.report_slow()
            return None
        base = miss.base if miss.base and miss.base.head.epoch == record.head.epoch else None
        if base is not None and not (base.due and stored.tail.startswith(base.tail)):
            return None  # Redis went back in time, so the snapshot is needed after all.
        try:
            live = Live.restore(record, stored, base, quick_only=miss.on_slow is not None)
        except SlowReplayError:
            miss.report_slow()
            return None
        except (NewerSnapshotError, NewerFormatError):
            return NewerFormatError("A series' snapshot")
        except (SnapshotError, DamagedError) as error:
            _log.warning("Series %r is rebuilt from its points: %s", miss.address.name, error)
            return record
        if base is None:
            metrics.CACHE_MISSES.inc()
            if self.cache.is_full and live.head.count - live.head.sealed > _SHORT_REPLAY:
                live.due = live.head.count  # It will be dropped again, so shorten the next replay.
        return live

    async def _rebuild(self, miss: _Miss, record: Record, stored: Stored) -> Found:
        (ring,) = await self._store.series.rings([RingQuery(record.address, late=False)])
        if ring is None or ring.head.count != record.head.count:
            return None
        try:
            quick_only = miss.on_slow is not None
            live = await asyncio.to_thread(
                Live.rebuild, record, stored, ring, quick_only=quick_only
            )
        except SlowReplayError:
            miss.report_slow()
            return None
        metrics.SNAPSHOTS_REBUILT.inc()
        return live

    async def _reserve(self, absent: list[_Miss], most: int, found: list[Found]) -> list[_Miss]:
        """Those that there is room for. Other workers may overshoot it a little."""
        ended = self._creations_ended
        room, refusal = await self._store.capacity.room(self._limits.series)
        if room <= 0:
            for miss in absent:
                found[miss.place] = InvalidError(refusal)
        allowed = absent[: max(0, min(most, room - (self._creations_begun - ended)))]
        self._creations_begun += len(allowed)
        return allowed

    def _create(self, absent: list[_Miss], new_config: NewConfig, found: list[Found]) -> None:
        for miss in absent:
            try:
                config = new_config(miss.place)
                check_config(config, self._limits)
                found[miss.place] = Live.create(miss.address, config, time.time_ns())
            except InvalidError as error:
                found[miss.place] = error


def no_such_series(name: str) -> NotFoundError:
    return NotFoundError(f"there is no series {quote(name)}: send it a point, or check the name")


def damaged_series(name: str, error: DamagedError) -> InvalidError:
    _log.error("Series %r cannot be used: %s", name, error)
    return InvalidError(
        f"the series {quote(name)} cannot be used, as {error}: delete it, or restore a backup"
    )


def _peek_head(stored: bytes) -> Head | None:
    with contextlib.suppress(NewerFormatError):
        return readable_head(stored)
    return None
