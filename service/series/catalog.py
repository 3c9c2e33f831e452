"""Looking over many series at once, from their heads and without their detectors."""

import builtins
import contextlib
import heapq
import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import replace

from detectors import SnapshotError
from service.alarms.state import SeriesAlarms
from service.formats.globs import has_labels, matches
from service.series import no_data
from service.series.live import Live, firing_kinds
from service.series.results import Description, Overview, Page, SeriesState, Summary
from service.store.encoding import Head, readable_head
from service.store.keys import Address
from service.store.scan import from_cursor, to_cursor
from service.store.series import RingQuery, SeriesStore

_NAMES_A_STEP = 512
_SPARKLINES_A_STEP = 64
_ALARM_STATES_A_STEP = 64


class Catalog:
    """In every filter, `labels` gives a glob for each label that a series must have."""

    def __init__(self, series: SeriesStore) -> None:
        self._series = series

    async def counts(self) -> dict[SeriesState, int]:
        warming = await self._series.count_warming()
        return {"warming": warming, "ready": max(0, await self._series.count() - warming)}

    async def list(
        self,
        *,
        glob: str = "*",
        labels: Mapping[str, str] | None = None,
        status: SeriesState | None = None,
        cursor: str | None = None,
        limit: int = 100,
    ) -> Page[Summary]:
        """One page, in the order of the names."""
        prefix = re.split(r"[*?]", glob)[0].encode(errors="replace")
        found: list[Summary] = []
        async for run in self._series.names(prefix, from_cursor(cursor) if cursor else None):
            names = [name for name in run if matches(glob, name)]
            step = _NAMES_A_STEP if labels or status else limit + 1
            for start in range(0, len(names), step):
                summaries = await self._summaries(names[start : start + step])
                found += [
                    each
                    for each in summaries
                    if status in (None, each.status) and has_labels(each.labels, labels)
                ]
                if len(found) > limit:
                    return Page(found[:limit], to_cursor(found[limit - 1].name.encode()))
        return Page(found, None)

    async def overview(
        self,
        *,
        glob: str = "*",
        labels: Mapping[str, str] | None = None,
        status: SeriesState | None = None,
        search: str = "",
        offset: int = 0,
        limit: int = 100,
        sparkline: int = 32,
    ) -> Overview:
        """Those with a firing alarm first, then by score. `sparkline` is a number of values.

        A name must hold each word of `search`, in any letter case.
        """
        words = [f"*{word}*" for word in search.casefold().split()]
        worst: list[tuple[bool, float, str, Head]] = []
        total = warming = firing = 0
        async for run in self._series.scan_heads():
            for word in words:
                run = {name: head for name, head in run.items() if matches(word, name.casefold())}
            for name, head in (await self._selected(run, glob, labels, status)).items():
                total += 1
                warming += not head.ready
                firing += bool(head.firing)
                rank = math.inf if math.isnan(head.score) else -head.score
                worst.append((not head.firing, rank, name, head))
            if len(worst) > 4 * (offset + limit):
                worst = heapq.nsmallest(offset + limit, worst)
        heads = {name: head for _, _, name, head in sorted(worst)[offset : offset + limit]}
        summaries = await self._summarise(heads)
        if sparkline:
            summaries = await self._with_sparklines(summaries, sparkline)
        return Overview(summaries, total, warming, firing)

    async def _selected(
        self,
        encoded: dict[str, bytes],
        glob: str,
        labels: Mapping[str, str] | None,
        status: SeriesState | None,
    ) -> dict[str, Head]:
        heads = {
            name: head
            for name, stored in encoded.items()
            if matches(glob, name)
            and (head := readable_head(stored))
            and status in (None, _state(head))
        }
        if not labels:
            return heads
        pairs = zip(heads.items(), (await self._series.labels([*heads])).values(), strict=True)
        return {name: head for (name, head), own in pairs if has_labels(own, labels)}

    async def critical(self, names: Sequence[str]) -> set[str]:
        """Those of these series that have a critical alarm firing."""
        found = set()
        for start in range(0, len(names), _ALARM_STATES_A_STEP):
            some = names[start : start + _ALARM_STATES_A_STEP]
            records = await self._series.records([Address(name) for name in some])
            for name, stored in zip(some, records, strict=True):
                with contextlib.suppress(SnapshotError):
                    firing = SeriesAlarms.from_bytes(stored.alarm_state).firing.values()
                    if any(alarm.severity == "critical" for alarm in firing):
                        found.add(name)
        return found

    async def _summaries(self, names: Sequence[str]) -> builtins.list[Summary]:
        stored = await self._series.heads([Address(name) for name in names])
        pairs = zip(names, map(readable_head, stored), strict=True)
        return await self._summarise({name: head for name, head in pairs if head})

    async def _summarise(self, heads: dict[str, Head]) -> builtins.list[Summary]:
        pairs = zip(heads.items(), (await self._series.labels([*heads])).values(), strict=True)
        return [_summary(name, head, labels) for (name, head), labels in pairs]

    async def _with_sparklines(
        self, summaries: Sequence[Summary], length: int
    ) -> builtins.list[Summary]:
        drawn = []
        for start in range(0, len(summaries), _SPARKLINES_A_STEP):
            some = summaries[start : start + _SPARKLINES_A_STEP]
            queries = [RingQuery(Address(each.name), last=length, late=False) for each in some]
            for summary, ring in zip(some, await self._series.rings(queries), strict=True):
                values = ring.accepted().rows["value"][-length:].copy() if ring else None
                drawn.append(replace(summary, sparkline=values))
        return drawn


def description_of(live: Live) -> Description:
    status = live.model.status()
    summary = _summary(live.address.name, live.head, live.config.labels)
    state: SeriesState = "ready" if status.ready else "warming"
    summary = replace(summary, status=state, points_needed=status.points_needed)
    wait = no_data.wait_for(live.head, live.config.no_data_after)
    return Description(summary, live.config, status, wait / 1e9 or None, live.model.is_per_second)


def _summary(name: str, head: Head, labels: dict[str, str]) -> Summary:
    return Summary(
        name=name,
        status=_state(head),
        points=head.count,
        points_needed=0 if head.ready else max(1, head.ready_at - head.count),
        time=head.newest if head.count else None,
        value=head.value,
        score=head.score,
        expected=head.expected,
        band=head.band,
        firing=firing_kinds(head),
        labels=labels,
    )


def _state(head: Head) -> SeriesState:
    return "ready" if head.ready else "warming"
