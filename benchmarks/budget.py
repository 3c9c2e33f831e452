"""What `per_week` tells of a folder of dated series, replayed as one fleet with planted faults.

Each collection starts in a week of its own and wraps around at half a year, so the fleet changes
as it runs. The alarms pass through the service's own incidents, ledger and budget.
"""

import zlib
from collections.abc import Iterator
from itertools import groupby
from pathlib import Path
from typing import NamedTuple

import numpy as np

from benchmarks._measure import Row
from service.alarms.models import AlarmEvent
from service.evaluation.files import LabelledFile, find_files
from service.evaluation.workers import for_each_file
from service.formats.dates import DAY
from service.formats.files import read_file
from service.formats.options import DEFAULT_OPTIONS
from service.formats.timestamps import are_dates
from service.incidents.correlator import Correlator
from service.incidents.members import Member
from service.incidents.traits import Census
from service.notify.budget import WEEK, Budget
from service.notify.ledger import Ledger
from service.notify.settings import Receiver
from service.series.backtest import backtest

_WEEKS = 26
_HOUR = DAY // 24
_START = 2800 * WEEK
_LEARNING, _BETWEEN_FAULTS = 2 * WEEK, 4 * WEEK
_LENGTHS = {"spike": 0, "shift": 2 * _HOUR, "idle": 5 * _HOUR, "drift": DAY}


class Replay(NamedTuple):
    """One series' events with their times, and for each planted fault the alarms that it raised."""

    events: list[tuple[int, AlarmEvent]]
    faults: list[set[str]]
    cadence: int


def _plant(random: np.random.Generator, values, times) -> Iterator[tuple[int, int]]:
    """Changes `values`, by half to twice their usual range. Gives each fault's ends."""
    low, high = np.nanquantile(values, [0.03, 0.97])
    for earliest in range(times[0] + _LEARNING, times[-1] - 2 * DAY, _BETWEEN_FAULTS):
        kind = random.choice(list(_LENGTHS))
        latest = min(earliest + _BETWEEN_FAULTS, times[-1]) - 2 * DAY
        first = np.searchsorted(times, random.integers(earliest, latest))
        end = np.searchsorted(times, times[first] + _LENGTHS[kind], "right")
        normal, size = values[first:end].copy(), random.uniform(0.5, 2) * (high - low)
        if kind == "idle":
            values[first:end] = low + (normal - low) * 0.05
        else:
            values[first:end] += size * (np.linspace(0, 1, normal.size) if kind == "drift" else 1)
        if np.nanmax(np.abs(values[first:end] - normal), initial=0) > 0.4 * (high - low):
            yield first, end - 1


def _replay(file: LabelledFile) -> Replay | None:
    column = read_file(file.path, DEFAULT_OPTIONS).columns[0]
    if column.times is None or not are_dates(column.times):
        return None
    name = f"{file.collection}/{file.path.name.partition('.')[0]}"
    times, rows = np.unique(column.times, return_index=True)
    offset = zlib.crc32(file.collection.encode()) % _WEEKS * WEEK
    times = times - times[0] // WEEK * WEEK + offset + _START
    times = times[times < times[0] + _WEEKS * WEEK]
    values = column.values[rows[: times.size]].astype(float)
    spans = list(_plant(np.random.default_rng(zlib.crc32(name.encode())), values, times))
    # Gaps in the files would be no-data alarms, which no score ranks.
    result = backtest(name, values, times, no_data_after=0)
    events = [(int(times[each.alarm.updated_index]), each) for each in result.events]
    faults = [
        {alarm.id for alarm in result.alarms if first <= alarm.raised_index <= last + 3}
        for first, last in spans
    ]
    return Replay(events, faults, int(np.median(np.diff(times))))


def _fleet_steps(replays: list[Replay], size: int):
    """At each moment: the events, and the alarms then in the incident of each."""
    correlator, timeline = Correlator(), []
    for replay in replays:
        raised = {}
        for time, event in replay.events:
            # An alarm wraps around whole, so that its events stay in order.
            laps = raised.setdefault(event.alarm.id, (time - _START) // (_WEEKS * WEEK))
            timeline.append((time, laps * _WEEKS * WEEK, event, replay.cadence))
    correlator.census = Census({event.alarm.series: {} for _, _, event, _ in timeline}, size)
    timeline.sort(key=lambda step: step[0] - step[1])
    for now, steps in groupby(timeline, lambda step: step[0] - step[1]):
        events = []
        for _, back, event, cadence in steps:
            known = correlator.members.get(event.alarm.id)
            member = (known or Member.of(event.alarm, (), cadence, now)).following(event.alarm)
            member.start -= back
            correlator.note(member)
            events.append(event)
        homes = {each.alarm.id: correlator.members[each.alarm.id].incident for each in events}
        cases = {
            id_: frozenset(correlator.incidents[home].members if home else [id_])
            for id_, home in homes.items()
        }
        yield now, events, cases


def _tell(steps: list, per_week: int | None) -> tuple[set[str], int, int]:
    """The alarms told, and how many incidents or lone alarms came as warnings and as critical."""
    ledger = Ledger(Receiver(name="team", url="http://127.0.0.1", per_week=per_week), {})
    budget, told, counts = Budget(per_week or 0), set(), [0, 0]
    for now, events, cases in steps:
        for event in events:
            ledger.note(event)
        if per_week is not None and (ids := ledger.unjudged()):
            budget.judge(ledger, sorted({cases[id_] for id_ in ids}, key=min), now)
        for case in set(cases.values()):
            entries = [ledger.entries[id_] for id_ in case if id_ in ledger.entries]
            if news := [entry for entry in entries if ledger.is_untold(entry)]:
                is_critical = any(entry.alarm.severity == "critical" for entry in news)
                counts[is_critical] += told.isdisjoint(case)
            for entry in news:
                ledger.set_told(entry, now)
                told.add(entry.alarm.id)
            for entry in entries:
                if entry.alarm.state == "resolved":
                    ledger.forget(ledger.entries[entry.alarm.id])
    return told, *counts


def measure(replays: list[Replay]) -> Iterator[Row]:
    steps = list(_fleet_steps(replays, len(replays)))
    faults = [alarms for replay in replays for alarms in replay.faults]
    for per_week in (None, 0, 1, 5, 20):
        told, warnings, critical = _tell(steps, per_week)
        name = "No budget" if per_week is None else f"per_week = {per_week}"
        limits = (round(per_week * 2 / 3, 2), round(per_week * 4 / 3, 2)) if per_week else ()
        detail = f"and {critical / _WEEKS:.1f} critical; {len(replays)} series, {_WEEKS} weeks"
        yield Row(f"{name}: warnings told", warnings / _WEEKS, "a week", *limits, detail=detail)
        found = sum(not told.isdisjoint(alarms) for alarms in faults)
        share, detail = 100 * found / max(1, len(faults)), f"{found} of {len(faults)}"
        yield Row(f"{name}: planted faults told", share, "%", detail=detail)


def run(data: Path | None) -> Iterator[Row]:
    if data is not None:
        done = sorted(for_each_file(_replay, find_files(data)), key=lambda pair: pair[0].path)
        yield from measure([replay for _, replay in done if isinstance(replay, Replay)])
