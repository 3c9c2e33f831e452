"""Making, changing and deleting groups."""

import os
import re
import time
from collections.abc import Callable, Sequence

from detectors.group import MAX_MEMBERS, Group
from service.alarms.state import SeriesAlarms
from service.errors import NotFoundError, UnavailableError
from service.formats.globs import matches
from service.formats.quoting import quote
from service.groups.config import GroupConfig, check_members
from service.groups.directory import Directory
from service.groups.records import HISTORY, GroupRecord
from service.series.writer import MOST_LOST_RACES
from service.store.commit import Change, Extras
from service.store.encoding import DamagedError, Head
from service.store.keys import GroupAddress
from service.store.store import Store


class GroupEditor:
    """It writes only a group's record. Whoever scores the group brings its detector into line."""

    def __init__(self, store: Store, directory: Directory) -> None:
        self._store = store
        self._directory = directory

    async def configure(self, name: str, config: GroupConfig) -> None:
        """Create the group, or replace its configuration. Only a new `train` makes it relearn."""
        is_glob = isinstance(config.series, str)
        names = await self.matching(str(config.series)) if is_glob else config.series
        if len(names) > MAX_MEMBERS:
            check_members(names)

        def replace(before: GroupRecord | None) -> GroupRecord:
            record = before or GroupRecord(config=config)
            return record.model_copy(update={"config": config, "by_rule": False}).with_members(
                names
            )

        await self.edit(name, replace)

    async def edit(
        self, name: str, change_of: Callable[[GroupRecord | None], GroupRecord | None]
    ) -> None:
        """`change_of` is given the record, or None if there is none. It may answer None to pass."""
        address = GroupAddress(name)
        for _ in range(MOST_LOST_RACES):
            (stored,), now = await self._store.series.records([address]), time.time_ns()
            try:
                before, head = GroupRecord.decode(stored.config), Head.decode(stored.head)
                extras = Extras()
            except DamagedError:
                before, head = None, Head(os.urandom(8), history=HISTORY, created=now)
                extras = Extras(erase=await self._store.alarms.of_series(address))
            record = change_of(before)
            if record is None or record == before:
                return
            if before is None or before.config.train != record.config.train:
                head.ready = False
                head.ready_at = head.count + Group(train=record.config.train).rows_needed
            head.written, extras.config = now, record.encode()
            change = Change(address, stored.head, head, extras=extras)
            await self._store.commit([change], now)
            if change.applied:
                self._directory.note(name, extras.config)
                return
        raise _busy()

    async def delete(self, name: str) -> None:
        """Remove a group and its alarms. Its members stay."""
        address = GroupAddress(name)
        for _ in range(MOST_LOST_RACES):
            (stored,) = await self._store.series.heads([address])
            if not stored:
                raise no_such_group(name)
            alarms, now = await self._store.alarms.of_series(address), time.time_ns()
            firing = {alarm.kind: alarm for alarm in alarms if alarm.state == "firing"}
            extras = Extras(erase=alarms, events=SeriesAlarms(firing=firing).close(now).events)
            change = Change(address, stored, None, extras=extras)
            await self._store.commit([change], now)
            if change.applied:
                self._directory.note(name, None)
                return
        raise _busy()

    async def matching(self, glob: str) -> list[str]:
        runs = self._store.series.names(fixed_start(glob).encode(), None)
        return [name async for run in runs for name in run if matches(glob, name)]


def fixed_start(glob: str) -> str:
    return re.split(r"[*?]", glob)[0]


def within_limit(record: GroupRecord, found: Sequence[str]) -> GroupRecord:
    """The record with those members. If there are too many, its present ones stay."""
    present = {*record.members}
    members = sorted(found, key=lambda name: name not in present)[:MAX_MEMBERS]
    return record.with_members(sorted(members), len(found) - len(members))


def no_such_group(name: str) -> NotFoundError:
    return NotFoundError(f"There is no group {quote(name)}: see GET /v1/groups.")


def _busy() -> UnavailableError:
    return UnavailableError("Another replica keeps writing to this group. Try again shortly.")
