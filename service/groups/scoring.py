"""Keeps this worker's groups up with their members. It only reads what ingest has committed."""

import asyncio
import logging
import time
from collections import OrderedDict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from itertools import chain, islice

import numpy as np

from detectors import group
from service import kernels
from service.errors import UnavailableError
from service.groups.align import Aligned, align, as_points, new_cursors, usual_interval
from service.groups.clocks import Clocks
from service.groups.directory import Directory, shared_labels
from service.groups.live import MOST_ROWS_A_STEP, LiveGroup
from service.groups.records import GroupRecord
from service.groups.waiting import Waits, may_begin
from service.store.commit import Change
from service.store.encoding import DamagedError, Head, NewerFormatError, readable_head, recent_rows
from service.store.groups import MemberPoints, StoredRows, Unread
from service.store.keys import Address, GroupAddress
from service.store.store import Store

_log = logging.getLogger(__name__)

_MEMBERS_A_ROUND = 256
# Of the memory that the settings allow for series.
_CACHE_SHARE = 0.5


@dataclass(eq=False)
class _Watch:
    """What a worker remembers of a group between rounds, whether or not its detector is cached.

    stored: the group's encoded head that `record` belongs to.
    members, encoded, heads: its members' addresses, and their heads as last read.
    seen: the members' counts when there was last nothing more to do.
    """

    address: GroupAddress
    record: GroupRecord
    stored: bytes = b""
    members: list[Address] = field(default_factory=list)
    encoded: list[bytes] = field(default_factory=list)
    heads: list[Head | None] = field(default_factory=list)
    seen: list[int] | None = None
    waits: Waits = field(default_factory=Waits)
    clocks: Clocks = field(default_factory=Clocks)

    @property
    def counts(self) -> list[int]:
        return [head.count if head else -1 for head in self.heads]

    def note_heads(self, encoded: list[bytes]) -> None:
        if encoded != self.encoded:
            self.encoded, self.heads = encoded, [*map(readable_head, encoded)]

    def unread(self) -> list[Unread]:
        firsts = self.record.progress()[1]["next_index"].tolist()
        return [*map(Unread, self.members, self.heads, map(recent_rows, self.encoded), firsts)]


class GroupScorer:
    def __init__(self, store: Store, directory: Directory) -> None:
        self._store = store
        self._directory = directory
        self._watches: dict[str, _Watch] = {}
        self._cache: OrderedDict[str, tuple[LiveGroup, int]] = OrderedDict()
        self._cached_bytes = 0

    async def catch_up(self) -> bool:
        """Take every group a step further, and say whether any has more to do."""
        owned = self._directory.owned()
        self._watches = {
            name: self._watches.get(name) or _Watch(GroupAddress(name), record)
            for name, record in owned.items()
        }
        for name in self._cache.keys() - owned.keys():
            self._uncache(name)
        if owned:
            await kernels.load(warm_up, "groups")
        try:
            for watches in _in_rounds([*self._watches.values()]):
                await self._run_round(watches)
        except UnavailableError:
            # While Redis is away no member can be heard, so that is not their silence.
            self._watches.clear()
            raise
        return any(watch.seen is None for watch in self._watches.values())

    async def _run_round(self, watches: Sequence[_Watch]) -> None:
        now, store = time.time_ns(), self._store
        due = await self._find_due(watches, now)
        if not (lives := await self._load(due)):
            return
        wanted = [watch.unread() for watch in lives]
        rows = await store.groups.member_rows([*chain(*wanted)], MOST_ROWS_A_STEP)
        steps = await asyncio.to_thread(_advance, [*lives.values()], wanted, rows, now)
        for live, (change, _) in zip(lives.values(), steps, strict=True):
            labels = await shared_labels(store, live.record.members) if live.has_findings else {}
            live.tell(change, labels)
        await store.commit([change for change, _ in steps], now)
        for (watch, live), (change, aligned) in zip(lives.items(), steps, strict=True):
            if change.applied:
                watch.stored = live.base.stored = change.written
                watch.record = live.record
                watch.waits.note(live.record, aligned, now)
                size = max(aligned.times.size, aligned.used.max(initial=0))
                watch.seen = None if size > MOST_ROWS_A_STEP // 2 else watch.counts
                self._keep(watch.address.name, live)

    async def _find_due(self, watches: Sequence[_Watch], now: int) -> list[_Watch]:
        """Those with something new: points, a changed record, or a wait that has run out."""
        await self._read_heads(watches)
        due = []
        for watch in watches:
            own = readable_head(watch.stored)
            if own is None or not (own.count or may_begin(watch.record, watch.heads, now)):
                watch.seen = []
            elif watch.waits or watch.seen != watch.counts:
                before = watch.record
                reviewed = watch.waits.review(before, watch.heads, now)
                watch.record = watch.clocks.review(reviewed, watch.heads)
                if watch.record != before or not (watch.seen and watch.waits):
                    due.append(watch)
        return due

    async def _read_heads(self, watches: Sequence[_Watch]) -> None:
        """The groups' and their members', in one round trip unless a group has changed."""
        series = self._store.series
        found = iter(await series.heads([at for w in watches for at in (w.address, *w.members)]))
        changed = []
        for watch in watches:
            if next(found) != watch.stored:
                changed.append(watch)
            watch.note_heads([*islice(found, len(watch.members))])
        records = await series.records([watch.address for watch in changed])
        for watch, stored in zip(changed, records, strict=True):
            watch.stored, watch.seen = stored.head, None
            try:
                watch.record = GroupRecord.decode(stored.config)
            except (DamagedError, NewerFormatError):
                watch.stored = b""
            watch.members = [*map(Address, watch.record.members)]
        found = iter(await series.heads([at for watch in changed for at in watch.members]))
        for watch in changed:
            watch.note_heads([*islice(found, len(watch.members))])

    async def _load(self, due: Sequence[_Watch]) -> dict[_Watch, LiveGroup]:
        """They leave the cache until their changes are committed, so that it is never ahead."""
        lives = {watch: self._uncache(watch.address.name) for watch in due}
        stale = [
            watch for watch, live in lives.items() if not live or live.base.stored != watch.stored
        ]
        loaded = await self._store.series.load([(watch.address, b"") for watch in stale])
        for watch, stored in zip(stale, loaded, strict=True):
            lives[watch], name = None, watch.address.name
            try:
                if stored.head == watch.stored:
                    lives[watch] = await asyncio.to_thread(LiveGroup, name, stored)
            except NewerFormatError as error:
                _log.error("Group %r is not scored: %s", name, error)
                self._directory.set_aside(name)
        for watch, live in lives.items():
            if live:
                live.record = watch.record
        return {watch: live for watch, live in lives.items() if live}

    def _keep(self, name: str, live: LiveGroup) -> None:
        self._cache[name] = live, (size := live.nbytes)
        self._cached_bytes += size
        room = _CACHE_SHARE * self._store.settings.cache_megabytes * 2**20
        while self._cached_bytes > room and len(self._cache) > 1:
            self._uncache(next(iter(self._cache)))

    def _uncache(self, name: str) -> LiveGroup | None:
        live, size = self._cache.pop(name, (None, 0))
        self._cached_bytes -= size
        return live


def warm_up() -> None:
    """Compile the kernels that groups use, or load them from the cache."""
    group.warm_up()
    cursors, times = new_cursors(1), np.arange(2)
    align(cursors, [as_points(times, np.zeros(2), np.zeros(2), np.zeros(2))], -1, 2)
    usual_interval(cursors[0])


def _in_rounds(watches: Sequence[_Watch]) -> Iterator[list[_Watch]]:
    """Small groups share a round trip and a commit."""
    some: list[_Watch] = []
    members = 0
    for watch in watches:
        some.append(watch)
        members += len(watch.record.members)
        if members >= _MEMBERS_A_ROUND or watch is watches[-1]:
            yield some
            some, members = [], 0


def _advance(
    lives: Sequence[LiveGroup],
    wanted: Sequence[list[Unread]],
    rows: Sequence[StoredRows | None],
    now: int,
) -> list[tuple[Change, Aligned]]:
    found = iter(rows)
    return [
        live.advance(MemberPoints.of(own, [*islice(found, len(own))]), now)
        for live, own in zip(lives, wanted, strict=True)
    ]
