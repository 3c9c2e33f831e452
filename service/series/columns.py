"""A round's series as columns, so that a round costs little for each beyond its scoring.

This serves the usual series: cheap to score, with points in order and nothing noted of its sender.
Its head is never decoded. One whose points do more than add rows leaves as an `Update`.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import compress, groupby
from operator import attrgetter
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from detectors._base import Floats, Integers, Singles
from detectors._jit import IS_COMPILED, kernel
from detectors.ensemble import Report
from service.formats.batch import NO_TIME
from service.formats.scrapes import ScrapeBatch
from service.series import no_data
from service.series.admit import ARRIVAL_STEP, first_arrival
from service.series.budget import ROUND_POINTS
from service.series.clock_steps import CLOCK_TOLERANCE
from service.series.live import Live
from service.series.loader import Found
from service.series.queue import Job, Part
from service.store import appends as stored_appends
from service.store import rows as stored_rows
from service.store.appends import Appends
from service.store.encoding import FORMAT_VERSION, HEAD, Rows

Flags: TypeAlias = NDArray[np.bool_]

# For fewer, setting the columns up costs more than it saves.
FEWEST_SERIES = 16
# In a smaller round a series leaves the columns to take in the requests queued behind it, which
# saves commits. In a larger one that would double the cost of a point, and a backlog would grow.
_LARGE_ROUND = ROUND_POINTS // 8


@dataclass(slots=True)
class Columns:
    """Series `i` takes the points `bounds[i]` to `bounds[i + 1]`, which are all of its quota.

    appends: with their heads, which `advance` moves on.
    dues, no_data_afters: as each `Live` has them.
    has_up_series: whether any may say that a target is down.
    rows, only_appends: of the series that have been scored so far; the rows are in runs.
    """

    parts: list[Part]
    lives: list[Live]
    appends: Appends
    dues: Integers
    no_data_afters: Floats
    bounds: Integers
    times: Integers
    values: Floats
    has_up_series: bool
    rows: list[bytes] = field(default_factory=list)
    only_appends: list[bool] = field(default_factory=list)

    def advance(self, first: int, end: int, report: Report, now: int) -> Flags:
        """Move on the heads of a run of series. True for each of which nothing more is needed."""
        own, points = slice(first, end), slice(self.bounds[first], self.bounds[end])
        only_appends = _advance(
            _for_kernel(self.appends.heads[own]),
            self.appends.deadlines[own],
            self.dues[own],
            self.no_data_afters[own],
            self.bounds[first : end + 1] - self.bounds[first],
            self.times[points],
            self.values[points],
            report.scores,
            report.ready,
            report.cadences,
            now,
        )
        only_appends[[finding.series for finding in report.findings]] = False
        return only_appends

    def to_commit(self) -> Appends:
        appends = self.appends
        appends.places = np.flatnonzero(self.only_appends)
        appends.rows, appends.row_bounds = b"".join(self.rows), self.bounds
        return appends

    def settle(self, losers: list[Part]) -> int:
        """Take in what was committed, and return its number of points. The rest join `losers`."""
        appends, kept, accepted = self.appends, self.only_appends, 0
        refused, moved = appends.refused, map(appends.moved.get, appends.places.tolist())
        columns = compress(self.parts, kept), compress(self.lives, kept), appends.written, moved
        for part, live, written, rows in zip(*columns, strict=True):
            if refused and live.address in refused:
                losers.append(part)
            else:
                live.note_appended(written, rows)
                job, count = part.job, part.quota
                part.start += count
                part.conflicts = 0
                job.result.accepted += count
                job.points_left -= count
                accepted += count
        for at in np.flatnonzero(~appends.heads["ready"]).tolist():
            self.lives[at].cached_bytes = 0  # Its model may have grown.
        return accepted


def split_off_columns(
    parts: Sequence[Part], found: Sequence[Found], now: int
) -> tuple[Columns | None, list[int]]:
    """Columns for what can go that way, and the places of the other parts."""
    places = _usual_places(parts, found) if len(parts) >= FEWEST_SERIES else []
    if len(places) < FEWEST_SERIES:
        return None, list(range(len(parts)))
    lives: list[Any] = [found[at] for at in places]
    columns, is_taken = _gather([parts[at] for at in places], lives, now)
    is_left = np.ones(len(parts), np.bool_)
    is_left[places] = ~is_taken
    return columns, np.flatnonzero(is_left).tolist()


def _usual_places(parts: Sequence[Part], found: Sequence[Found]) -> list[int]:
    is_large = len(parts) >= _LARGE_ROUND
    return [
        at
        for at, (part, live) in enumerate(zip(parts, found, strict=True))
        if type(live) is Live
        and live.is_usual
        and part.job.is_plain
        and (is_large or part.next is None)
    ]


def _gather(parts: list[Part], lives: list[Live], now: int) -> tuple[Columns, Flags]:
    """Those whose points are all newer than their newest, or all without a time."""
    appends, points = _read_heads(lives), _points_of(parts)
    heads, newest = appends.heads, appends.heads["newest"]
    firsts, lasts = points.times[points.bounds[:-1]], points.times[points.bounds[1:] - 1]
    is_untimed = (firsts == NO_TIME) & (newest <= now + CLOCK_TOLERANCE)
    is_taken = is_untimed | ((firsts > newest) & (lasts != NO_TIME))
    # From 1970 on, no difference of two times overflows.
    is_taken &= (heads["format"] == FORMAT_VERSION) & ~heads["has_notes"] & (newest >= 0)
    if not is_taken.all():
        flags = is_taken.tolist()
        parts, lives = list(compress(parts, flags)), list(compress(lives, flags))
        appends, points = _read_heads(lives), _points_of(parts)
    bounds, times, values, jobs = points
    if is_untimed.any():
        stamps = np.maximum(first_arrival(NO_TIME, now), appends.heads["newest"] + ARRIVAL_STEP)
        times = np.where(times == NO_TIME, _count_on(stamps, bounds, ARRIVAL_STEP), times)
    dues = np.array([live.due for live in lives], np.int64)
    state = appends, dues, np.array([live.no_data_after for live in lives])
    has_up_series = any(isinstance(job.batch, ScrapeBatch) and job.batch.up_series for job in jobs)
    return Columns(parts, lives, *state, bounds, times, values, has_up_series), is_taken


class _Points(NamedTuple):
    bounds: Integers
    times: Integers
    values: Floats
    jobs: list[Job]


def _points_of(parts: list[Part]) -> _Points:
    """Each part's quota, from its own request."""
    bounds = np.array([0] + [part.quota for part in parts]).cumsum()
    places = _count_on(np.array([part.start for part in parts], np.int64), bounds, 1)
    points = _Points(bounds, np.empty(places.size, np.int64), np.empty(places.size), [])
    end = 0
    for job, run in groupby(parts, attrgetter("job")):
        first, end = end, end + len(list(run))
        own = slice(bounds[first], bounds[end])
        points.times[own] = job.points.times[places[own]]
        points.values[own] = job.points.values[places[own]]
        points.jobs.append(job)
    return points


def _count_on(firsts: Integers, bounds: Integers, step: int) -> Integers:
    """For each series' points, numbers that begin at its `firsts` and are `step` apart."""
    numbers: Integers = (firsts - step * bounds[:-1]).repeat(np.diff(bounds))
    return numbers + step * np.arange(numbers.size)


def _read_heads(lives: list[Live]) -> Appends:
    return Appends.read([live.address for live in lives], [live.stored for live in lives])


@kernel
def _advance(
    heads: Any,
    deadlines: Integers,
    dues: Integers,
    no_data_afters: Floats,
    bounds: Integers,
    times: Integers,
    values: Floats,
    scores: Singles,
    ready: Flags,
    cadences: Integers,
    now: int,
) -> Flags:
    only_appends = np.empty(len(heads), np.bool_)
    for at in range(len(heads)):
        head, first, last = heads[at], bounds[at], bounds[at + 1] - 1
        no_data.note_arrival(head, cadences[at], now, times[first] - head.newest)
        head.count += last + 1 - first
        head.newest, head.value, head.score = times[last], values[last], scores[last]
        head.written = now
        if math.isnan(no_data_afters[at]):
            deadline = no_data.deadline_of(head, None)
        else:
            deadline = no_data.deadline_of(head, no_data_afters[at])
        only_appends[at] = (
            not head.firing
            and head.ready == ready[at]
            and head.count < (dues[at] if head.ready else min(dues[at], head.ready_at))
            and (not deadline or 0 < deadlines[at] <= deadline)
        )
        deadlines[at] = deadline
    return only_appends


def _for_kernel(heads: Rows) -> Rows:
    """Uncompiled, only a record array's rows have their fields as attributes."""
    return heads if IS_COMPILED else heads.view(np.recarray)


def warm_up() -> None:
    """Compile the kernels that a round needs beside its models', or load them from the cache."""
    stored_rows.warm_up()
    stored_appends.warm_up()
    integers, floats = np.empty(0, np.int64), np.empty(0)
    report = np.empty(0, np.float32), np.empty(0, np.bool_), integers
    _advance(np.empty(0, HEAD), integers, integers, floats, integers, integers, floats, *report, 0)
