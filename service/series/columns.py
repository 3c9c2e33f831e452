"""A request's series as columns, so that a round costs little for each beyond its scoring.

This serves the usual series: cheap to score, with points in order and nothing noted of its sender.
Its head is never decoded. One whose points do more than add rows leaves as an `Update`.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from itertools import compress, groupby
from operator import attrgetter
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from detectors._base import Floats, Integers, Singles
from detectors._jit import IS_COMPILED, kernel
from detectors.ensemble import Report
from service.formats.batch import NO_TIME
from service.series import no_data
from service.series.admit import ARRIVAL_STEP, first_arrival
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


@dataclass(slots=True)
class Columns:
    """Series `i` takes the points `bounds[i]` to `bounds[i + 1]`, which are all of its quota.

    appends: with their heads, which `advance` moves on.
    dues, no_data_afters: as each `Live` has them.
    rows, only_appends: of the series that have been scored so far; the rows are in runs.
    """

    job: Job
    parts: list[Part]
    lives: list[Live]
    appends: Appends
    dues: Integers
    no_data_afters: Floats
    bounds: Integers
    times: Integers
    values: Floats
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
                part.start += part.quota
                part.conflicts = 0
                accepted += part.quota
        self.job.result.accepted += accepted
        self.job.points_left -= accepted
        for at in np.flatnonzero(~appends.heads["ready"]).tolist():
            self.lives[at].cached_bytes = 0  # Its model may have grown.
        return accepted


def split_off_columns(
    parts: Sequence[Part], found: Sequence[Found], now: int
) -> tuple[list[Columns], list[int]]:
    """Columns for what can go that way, and the places of the other parts."""
    if len(parts) < FEWEST_SERIES:
        return [], list(range(len(parts)))
    is_left, every = np.ones(len(parts), np.bool_), []
    for job, first, end in _runs_by_job(parts):
        places = [
            at
            for at, part, live in zip(
                range(first, end), parts[first:end], found[first:end], strict=True
            )
            if type(live) is Live and live.is_usual and part.next is None
        ]
        if len(places) >= FEWEST_SERIES:
            lives: list[Any] = [found[at] for at in places]
            columns, is_taken = _gather(job, [parts[at] for at in places], lives, now)
            is_left[places] = ~is_taken
            every.append(columns)
    return every, np.flatnonzero(is_left).tolist()


def _runs_by_job(parts: Sequence[Part]) -> Iterator[tuple[Job, int, int]]:
    """Of the jobs that ask nothing of a series but to take its points."""
    end = 0
    for job, own in groupby(parts, attrgetter("job")):
        first, end = end, end + len(list(own))
        if job.notify and not (job.digest or job.wants_scores or job.repeats_times):
            yield job, first, end


def _gather(job: Job, parts: list[Part], lives: list[Live], now: int) -> tuple[Columns, Flags]:
    """Those whose points are all newer than their newest, or all without a time."""
    appends = _read_heads(lives)
    heads = appends.heads
    starts = np.array([part.start for part in parts])
    sizes = np.array([part.quota for part in parts])
    points, newest = job.points, heads["newest"]
    firsts, lasts = points.times[starts], points.times[starts + sizes - 1]
    is_untimed = (firsts == NO_TIME) & (newest <= now + CLOCK_TOLERANCE)
    is_taken = is_untimed | ((firsts > newest) & (lasts != NO_TIME))
    # From 1970 on, no difference of two times overflows.
    is_taken &= (heads["format"] == FORMAT_VERSION) & ~heads["has_notes"] & (newest >= 0)
    taken = np.flatnonzero(is_taken)
    if taken.size < len(parts):
        flags = is_taken.tolist()
        parts, lives = list(compress(parts, flags)), list(compress(lives, flags))
        appends = _read_heads(lives)
    sizes = sizes[taken]
    bounds = np.concatenate(([0], sizes.cumsum()))
    owners = taken.repeat(sizes)
    steps = np.arange(owners.size) - bounds[:-1].repeat(sizes)
    places = starts[owners] + steps
    times = points.times[places]
    if is_untimed.any():
        stamps = np.maximum(first_arrival(NO_TIME, now), newest + ARRIVAL_STEP)
        times = np.where(times == NO_TIME, stamps[owners] + ARRIVAL_STEP * steps, times)
    dues = np.array([live.due for live in lives], np.int64)
    state = appends, dues, np.array([live.no_data_after for live in lives])
    return Columns(job, parts, lives, *state, bounds, times, points.values[places]), is_taken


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
