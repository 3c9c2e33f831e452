"""Decides when alarms that come close together leave as one notification."""

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass
from types import MappingProxyType
from typing import Literal, NamedTuple, TypeAlias

from service.alarms.models import Alarm
from service.incidents.models import Incident
from service.notify.ledger import Ledger
from service.notify.settings import Receiver
from service.store.outbox import Entry

News: TypeAlias = Literal["raised", "escalated", "resolved"]
_Key: TypeAlias = tuple[News, tuple[str, ...]]


class Group(NamedTuple):
    """`shared` has the value of each `group_by` key. Any alarm may be over already.

    incidents: those that its alarms are in, by the alarm's id.
    """

    news: News
    shared: dict[str, str]
    alarms: list[Alarm]
    incidents: Mapping[str, Incident] = MappingProxyType({})


@dataclass(slots=True)
class _Gathering:
    began: int
    last_joined: int
    members: dict[str, Entry]


class Grouper:
    """A group leaves once nothing has joined it for `group_wait`, so one wave is one notification.

    It waits no longer than `group_interval`, and leaves at most once in that time.
    """

    def __init__(self, receiver: Receiver, ledger: Ledger) -> None:
        self._receiver = receiver
        self._ledger = ledger
        self._wait = round(receiver.group_wait * 1e9)
        self._interval = round(receiver.group_interval * 1e9)
        self._gatherings: dict[_Key, _Gathering] = {}
        self._left_at: dict[_Key, int] = {}
        self._revision = -1

    def take_due(self, now: int) -> list[Group]:
        """The groups to send now, which the ledger from here on counts as told."""
        self._left_at = {key: at for key, at in self._left_at.items() if now < at + self._interval}
        if self._revision != self._ledger.revision:
            self._revision = self._ledger.revision
            owed = self._owed().items()
            self._gatherings = {key: self._gather(key, entries, now) for key, entries in owed}
        return [self._take(key, now) for key in list(self._gatherings) if self._is_due(key, now)]

    def _owed(self) -> dict[_Key, list[Entry]]:
        owed: dict[_Key, list[Entry]] = defaultdict(list)
        for entry in list(self._ledger.entries.values()):
            if self._ledger.is_untold(entry):
                owed["raised", self._shared(entry.alarm)].append(entry)
            elif self._ledger.is_escalated(entry):
                owed["escalated", self._shared(entry.alarm)].append(entry)
            elif entry.alarm.state == "resolved" and self._receiver.tells_ends:
                owed["resolved", self._shared(entry.alarm)].append(entry)
            elif entry.alarm.state == "resolved":
                self._ledger.forget(entry)
        return owed

    def _shared(self, alarm: Alarm) -> tuple[str, ...]:
        # A series' own `severity` label comes first: it was grouped by before alarms had one.
        known = {"severity": alarm.severity} | alarm.labels
        known |= {"series": alarm.series, "kind": alarm.kind}
        return tuple(known.get(key, "") for key in self._receiver.group_by)

    def _gather(self, key: _Key, entries: list[Entry], now: int) -> _Gathering:
        members = {entry.alarm.id: entry for entry in entries}
        before = self._gatherings.get(key)
        if before is None:
            return _Gathering(now, now, members)
        has_grown = not members.keys() <= before.members.keys()
        return _Gathering(before.began, now if has_grown else before.last_joined, members)

    def _is_due(self, key: _Key, now: int) -> bool:
        gathering = self._gatherings[key]
        longest = max(self._wait, self._interval)
        ready_at = min(gathering.last_joined + self._wait, gathering.began + longest)
        return now >= ready_at and key not in self._left_at

    def _take(self, key: _Key, now: int) -> Group:
        news, shared = key
        entries = self._gatherings.pop(key).members.values()
        for entry in entries:
            if entry.alarm.state == "resolved" and news != "escalated":
                self._ledger.forget(entry)
            else:
                self._ledger.set_told(entry, now)
        self._left_at[key] = now
        alarms = sorted((e.alarm for e in entries), key=lambda a: (a.series, a.raised_index))
        if news != "resolved":
            # One that outlasted its silence still bears the stamp of its last event.
            alarms = [alarm.with_quiet(None) if alarm.quiet else alarm for alarm in alarms]
        return Group(news, dict(zip(self._receiver.group_by, shared, strict=True)), alarms)
