"""Each worker's recent copy of every group's record, and which groups are its own to score."""

import logging
import time
from collections import defaultdict
from collections.abc import Sequence
from contextlib import suppress

from service.formats.dates import SECOND
from service.formats.globs import matches
from service.groups.config import GroupConfig, GroupRule
from service.groups.records import GroupRecord
from service.series.live import decode_config
from service.store.encoding import DamagedError, Head, NewerFormatError
from service.store.groups import Membership
from service.store.keys import Address, shard_numbers
from service.store.store import Store
from service.store.workers import shard_owners

_log = logging.getLogger(__name__)

# For this long a new series that matches is treated as the member that it is about to become.
_NEW = 60 * SECOND


class Directory:
    """Owning a group only spares work. Should two score one, the versioned commit lets one win."""

    def __init__(self, store: Store, rules: Sequence[GroupRule]) -> None:
        self._store = store
        self._rules = rules
        self.workers: tuple[str, ...] = ()
        self._owns: dict[str, bool] = {}
        self._encoded: dict[str, bytes] = {}
        self._groups_of: dict[str, dict[str, int]] = defaultdict(dict)
        self._is_read = False
        self._changes = 0
        self.records: dict[str, GroupRecord] = {}
        store.memberships.of = self._memberships

    async def refresh(self) -> None:
        changes = self._changes
        encoded = await self._store.groups.records()
        # What this worker has written meanwhile may be newer than what it read.
        if changes == self._changes:
            for name in self._encoded.keys() | encoded.keys():
                self.note(name, encoded.get(name))
            self._is_read = True
        if self.records or self._rules:
            await self._store.workers.check_in()
            if (workers := tuple(self._store.workers.live)) != self.workers:
                self.workers, self._owns = workers, {}

    async def leave(self) -> None:
        await self._store.workers.leave()

    def note(self, name: str, encoded: bytes | None) -> None:
        """Take a group's record as it now stands; None if it has gone."""
        if encoded == self._encoded.get(name):
            return
        self._changes += 1
        if before := self.records.pop(name, None):
            for member in before.members:
                del self._groups_of[member][name]
                if not self._groups_of[member]:
                    del self._groups_of[member]
        if encoded is None:
            del self._encoded[name]
            self._owns.pop(name, None)
            return
        self._encoded[name] = encoded
        try:
            record = self.records[name] = GroupRecord.decode(encoded)
        except (DamagedError, NewerFormatError) as error:
            _log.error("Group %r is not scored: %s", name, error)
            return
        for member, index in zip(
            record.members, record.progress()[1]["next_index"].tolist(), strict=True
        ):
            self._groups_of[member][name] = index

    def set_aside(self, name: str) -> None:
        """This worker cannot score it."""
        self._owns[name] = False

    def owns(self, name: str) -> bool:
        if name not in self._owns:
            (shard,) = shard_numbers([name])
            owner = self.workers and shard_owners(self.workers)[shard]
            self._owns[name] = owner == self._store.workers.id
        return self._owns[name]

    def owned(self) -> dict[str, GroupRecord]:
        return {name: record for name, record in self.records.items() if self.owns(name)}

    def _memberships(self, series: str, head: Head) -> list[Membership]:
        if not self._is_read:
            return [Membership("", 0, None)]
        is_new = time.time_ns() - head.created < _NEW
        found = {
            # A group cannot speak for a member that it has yet to learn.
            name: Membership(name, index, None)
            if series in self.records[name].newcomers
            else _membership(name, index, self.records[name].config)
            for name, index in self._groups_of.get(series, {}).items()
            if is_new or len(self.records[name].members) > 1
        }
        for name, record in self.records.items() if is_new else ():
            if isinstance(glob := record.config.series, str) and matches(glob, series):
                found.setdefault(name, _membership(name, 0, record.config))
        for rule in self._rules if is_new else ():
            if matches(rule.match, series):
                # Labels are not known here, so a group that goes by them cannot be named.
                name = rule.group_of(series, {}) or ""
                found.setdefault(name, _membership(name, 0, rule))
        return [*found.values()]


def _membership(name: str, next_index: int, choices: GroupConfig | GroupRule) -> Membership:
    return Membership(name, next_index, choices.train if name and choices.quiet_members else None)


async def labels_of(store: Store, names: Sequence[str]) -> list[dict[str, str] | None]:
    """None for a series that is absent or damaged."""
    found: list[dict[str, str] | None] = [None] * len(names)
    for at, encoded in enumerate(await store.series.configs([*map(Address, names)])):
        with suppress(DamagedError):
            found[at] = decode_config(encoded).labels
    return found


async def shared_labels(store: Store, members: Sequence[str]) -> dict[str, str]:
    """A group's labels, by which its alarms are routed: those that all its members have."""
    first, *rest = [each for each in await labels_of(store, members) if each is not None] or [{}]
    return {key: value for key, value in first.items() if all(x.get(key) == value for x in rest)}
