"""Drops what has outlived its alarms. An alarm expires or is deleted without any event."""

import time
from collections.abc import AsyncIterator

from service.formats.dates import SECOND
from service.incidents.correlator import Correlator
from service.incidents.triage import id_of_subject
from service.store.incidents import Table
from service.store.keys import Address, GroupAddress
from service.store.store import Store

_STEP_SECONDS = 2.0
_CHECKS_A_STEP = 1000
# How long, and how many, lone alarms wait for others: a stuck value is raised long after its onset.
_LONE_TIME = 6 * 3600 * SECOND
_LONE_STEPS = 20
_MOST_LONE = 50_000


class Retention:
    """Goes round all records, a few at each step."""

    def __init__(self, store: Store, correlator: Correlator) -> None:
        self._store = store
        self._correlator = correlator
        self._due = time.monotonic() + _STEP_SECONDS
        self._round = self._go_round()

    async def step(self) -> None:
        if time.monotonic() < self._due:
            return
        checked = 0
        async for count in self._round:
            if (checked := checked + count) >= _CHECKS_A_STEP:
                break
        else:
            self._round = self._go_round()
        self._due = time.monotonic() + _STEP_SECONDS

    async def _go_round(self) -> AsyncIterator[int]:
        """Gives how many records it has checked each time."""
        correlator = self._correlator
        self._forget_lone()
        for ids in _in_steps(list(correlator.members)):
            correlator.forget(await self._store.alarms.missing(ids))
            yield len(ids)
        for sources in _in_steps(list(correlator.onsets)):
            heads = await self._store.series.heads(list(map(_address, sources)))
            correlator.forget_onsets(s for s, head in zip(sources, heads, strict=True) if not head)
            yield len(sources)
        tables: tuple[Table, ...] = ("acknowledgements", "notes")
        for table in tables:
            async for run in self._store.incidents.scan(table):
                gone = await self._store.alarms.missing(list(map(id_of_subject, run)))
                gone -= correlator.incidents.keys()
                subjects = [subject for subject in run if id_of_subject(subject) in gone]
                await self._store.incidents.remove(table, subjects)
                yield len(run)

    def _forget_lone(self) -> None:
        now, members = time.time_ns(), self._correlator.members.values()
        lone = sorted((each for each in members if not each.incident), key=lambda each: -each.seen)
        self._correlator.forget(
            [
                member.id
                for place, member in enumerate(lone)
                if place >= _MOST_LONE
                or now - member.seen > max(_LONE_TIME, _LONE_STEPS * member.cadence)
            ]
        )


def _in_steps(names: list[str]) -> list[list[str]]:
    return [names[at : at + _CHECKS_A_STEP] for at in range(0, len(names), _CHECKS_A_STEP)]


def _address(source: str) -> Address:
    return GroupAddress(source[1:]) if source.startswith("\0") else Address(source)
