"""Finds the series that globs and `[[groups]]` rules take in, as series come and go."""

import bisect
import logging
import time
from collections.abc import Sequence
from contextlib import suppress
from functools import partial

from detectors.group import MAX_MEMBERS
from service.errors import NotFoundError
from service.formats.globs import matches
from service.groups.config import GroupConfig, GroupRule
from service.groups.directory import Directory, labels_of
from service.groups.editing import GroupEditor, fixed_start, within_limit
from service.groups.records import GroupRecord
from service.store.store import Store
from service.text import shared_start

_log = logging.getLogger(__name__)

# A new label, or one series in place of another, does not change how many series there are.
_RESCAN_SECONDS = 30
_LABELS_A_STEP = 512


class Discovery:
    def __init__(
        self, store: Store, directory: Directory, editor: GroupEditor, rules: Sequence[GroupRule]
    ) -> None:
        self._store = store
        self._directory = directory
        self._editor = editor
        self._rules = rules
        self._scanned: object = None
        self._rescan_at = 0.0

    async def tick(self) -> None:
        owned = self._directory.owned()
        globs = {
            name: r.config.series
            for name, r in owned.items()
            if isinstance(r.config.series, str) and not r.by_rule
        }
        rules = tuple(self._rules)  # A reload may change them meanwhile.
        patterns = [*globs.values(), *(rule.match for rule in rules)]
        if not patterns:
            return
        state = await self._store.series.count(), globs, {*owned}, self._directory.workers, rules
        if state == self._scanned and time.monotonic() < self._rescan_at:
            return
        prefix = shared_start([*map(fixed_start, patterns)]).encode()
        names = [name async for run in self._store.series.names(prefix, None) for name in run]
        for name, glob in globs.items():
            if within_limit(owned[name], _matching(names, glob)) != owned[name]:
                # Looked up again, since the group may have been given newer members than these.
                found = await self._editor.matching(glob)
                await self._editor.edit(name, partial(_follow_glob, name, glob, found))
        if rules:
            await self._follow_rules(rules, names, owned)
        self._scanned, self._rescan_at = state, time.monotonic() + _RESCAN_SECONDS

    async def _follow_rules(
        self, rules: Sequence[GroupRule], names: list[str], owned: dict[str, GroupRecord]
    ) -> None:
        groups: dict[str, tuple[GroupRule, list[str]]] = {}
        for rule in rules:
            matched = _matching(names, rule.match)
            for start in range(0, len(matched), _LABELS_A_STEP):
                some = matched[start : start + _LABELS_A_STEP]
                labels = await labels_of(self._store, some) if rule.by else [None] * len(some)
                for series, own in zip(some, labels, strict=True):
                    name = rule.group_of(series, own or {})
                    if name and groups.setdefault(name, (rule, []))[0] is rule:
                        groups[name][1].append(series)
        for name, (rule, found) in groups.items():
            follow, before = partial(_follow_rule, name, rule, found), owned.get(name)
            if self._directory.owns(name) and follow(before) not in (None, before):
                await self._editor.edit(name, follow)
        for name, record in owned.items():
            # A replica with other rules must not delete a group whose members are still there.
            is_unclaimed = record.by_rule and name not in groups
            if is_unclaimed and all(
                each is None for each in await labels_of(self._store, record.members)
            ):
                with suppress(NotFoundError):
                    await self._editor.delete(name)


def _matching(names: list[str], glob: str) -> list[str]:
    """`names` are in order."""
    start = fixed_start(glob)
    first, end = (bisect.bisect_left(names, start + ending) for ending in ("", "\U0010ffff"))
    return [name for name in names[first:end] if matches(glob, name)]


def _follow_glob(
    name: str, glob: str, found: list[str], record: GroupRecord | None
) -> GroupRecord | None:
    return _limited(name, record, found) if record and record.config.series == glob else None


def _follow_rule(
    name: str, rule: GroupRule, found: list[str], record: GroupRecord | None
) -> GroupRecord | None:
    """A group that a person has made or changed is theirs."""
    if not (record.by_rule if record else len(found) > 1):
        return None
    config = GroupConfig(series=rule.match, train=rule.train, quiet_members=rule.quiet_members)
    record = record or GroupRecord(config=config, by_rule=True)
    return _limited(name, record.model_copy(update={"config": config}), found)


def _limited(name: str, record: GroupRecord, found: list[str]) -> GroupRecord:
    if len(found) > MAX_MEMBERS and not record.left_out:
        _log.warning(
            "Group %r has room for only %d of its %d series", name, MAX_MEMBERS, len(found)
        )
    return within_limit(record, found)
