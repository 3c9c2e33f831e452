"""Which series were strangest in a stretch of time, whether or not they alarmed."""

import asyncio
import heapq
import time
from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from service.formats.globs import has_labels, matches
from service.store.encoding import whole_rows
from service.store.ring import open_chunks
from service.store.store import Store

_SECONDS = 10.0
_SERIES_A_STEP = 64
_MOST_ALARMS = 1000
# An alarm that has no score, such as one for missing data, ranks as if just at the usual threshold.
_UNSCORED_ALARM = 3.0


@dataclass(slots=True)
class Ranked:
    """`time` is that of the peak `score`, and `alarm` an id: see `rank`."""

    name: str
    score: float | None = None
    time: int | None = None
    alarm: str | None = None

    @property
    def order(self) -> tuple[float, str]:
        least = _UNSCORED_ALARM if self.alarm else -np.inf
        return -max(least, -np.inf if self.score is None else self.score), self.name


class Ranking(NamedTuple):
    """`examined` of the `total` series that match were read before time ran out."""

    series: list[Ranked]
    examined: int
    total: int


async def rank(
    store: Store, since: int, until: int, *, glob: str, labels: Mapping[str, str], limit: int
) -> Ranking:
    """A series' alarm is one that was raised in the stretch, or else before and still fires."""
    deadline = time.monotonic() + _SECONDS
    names = await _matching(store, glob, labels)
    found: dict[str, Ranked] = {}
    alarms = partial(
        store.alarms.list,
        glob=glob,
        until=until,
        keep=lambda alarm: alarm.group is None and has_labels(alarm.labels, labels),
        limit=_MOST_ALARMS,
    )
    for alarm in (await alarms(state="firing"))[0]:
        found[alarm.series] = Ranked(alarm.series, alarm=alarm.id)
    # An alarm keeps its peak after its points have left the ring.
    for alarm in sorted((await alarms(since=since))[0], key=lambda each: each.score):
        found[alarm.series] = Ranked(alarm.series, alarm.score or None, alarm=alarm.id)
    names.sort(key=lambda name: name not in found)
    examined = 0
    while examined < len(names) and time.monotonic() < deadline:
        some = names[examined : examined + _SERIES_A_STEP]
        stored = await store.series.stretches(some, since, until)
        peaks = await asyncio.to_thread(_peaks, some, stored, since, until)
        for name, (score, at) in peaks.items():
            ranked = found.setdefault(name, Ranked(name))
            ranked.score, ranked.time = score, at
        examined += len(some)
    best = heapq.nsmallest(limit, found.values(), key=lambda each: each.order)
    return Ranking(best, examined, len(names))


async def _matching(store: Store, glob: str, labels: Mapping[str, str]) -> list[str]:
    found: list[str] = []
    async for run in store.series.names(b"", None):
        names = [name for name in run if matches(glob, name)]
        if labels:
            own = await store.series.labels(names)
            names = [name for name in names if has_labels(own[name], labels)]
        found += names
    return found


def _peaks(
    names: list[str], stored: list[tuple[list[bytes], bytes]], since: int, until: int
) -> dict[str, tuple[float, int]]:
    peaks = {}
    for name, (chunks, tail) in zip(names, stored, strict=True):
        parts = [*(chunk.rows() for chunk in open_chunks(name, chunks)), whole_rows(tail)]
        times, scores = (np.concatenate([rows[key] for rows in parts]) for key in ("time", "score"))
        within = np.flatnonzero((times >= since) & (times <= until) & np.isfinite(scores))
        if within.size:
            peak = within[scores[within].argmax()]
            peaks[name] = float(str(scores[peak])), int(times[peak])
    return peaks
