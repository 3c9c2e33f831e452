"""What the service would have made of a group: the same align, score and alarm code, no store."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from detectors._base import Floats, Integers
from detectors.group import Group
from service.alarms.groups import observe_group
from service.alarms.models import Alarm
from service.alarms.state import NO_ALARMS
from service.formats.batch import NO_TIME
from service.groups.align import FOR_EVER, align, as_points, new_cursors
from service.groups.config import DEFAULT_TRAIN, check_members
from service.series.backtest import Backtest

_CHUNK = 4096


@dataclass(frozen=True, slots=True)
class GroupBacktest:
    """`times` and `scores` have an entry for each row, which is what an index counts.

    rows_of: for each member, the row of each of its accepted points.
    alarms: each as it last stood, in order of raising.
    """

    name: str
    members: tuple[str, ...]
    times: Integers
    scores: Floats
    rows_of: list[Integers]
    alarms: list[Alarm]
    rows_needed: int


def backtest_group(
    name: str,
    members: Sequence[Backtest],
    train: int | str | None = None,
    *,
    progress: Callable[[int], object] | None = None,
) -> GroupBacktest:
    """Score series together, once each has been run alone. `progress` is given points done."""
    names = tuple(member.name for member in members)
    check_members(names)
    group = Group(names, train=train if isinstance(train, int) else DEFAULT_TRAIN)
    stored = (each.stored_rows() for each in members)
    points = [as_points(own["time"], own["value"], own["expected"], own["score"]) for own in stored]
    cursors, used = new_cursors(len(names)), np.zeros(len(names), np.int64)
    cursors["excused_until"] = FOR_EVER
    rows_of = [np.full(each.size, -1) for each in points]
    times, scores = [np.empty(0, np.int64)], [np.empty(0)]
    alarms: dict[str, Alarm] = {}
    state, count, newest = NO_ALARMS, 0, NO_TIME
    while any(done < each.size for done, each in zip(used, points, strict=True)):
        some = [each[done : done + _CHUNK] for done, each in zip(used, points, strict=True)]
        rows = align(cursors, some, newest, _CHUNK)
        report = group.observe(rows.values, rows.times, scores=rows.scores, expected=rows.expected)
        state, events = observe_group(state, name, {}, report.findings)
        alarms |= {event.alarm.id: event.alarm for event in events}
        taken = np.split(rows.rows_of, np.cumsum([each.size for each in some])[:-1])
        for whole, part, done, more in zip(rows_of, taken, used, rows.used, strict=True):
            whole[done : done + more] = count + part[:more]
        times.append(rows.times)
        scores.append(report.scores)
        used += rows.used
        count, newest = count + rows.times.size, int(rows.times[-1])
        if progress:
            progress(int(rows.used.sum()))
    return GroupBacktest(
        name=name,
        members=names,
        times=np.concatenate(times),
        scores=np.concatenate(scores),
        rows_of=rows_of,
        alarms=list(alarms.values()),
        rows_needed=group.rows_needed,
    )
