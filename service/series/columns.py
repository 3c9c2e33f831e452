"""A round's series as columns, so that a round costs little for each beyond its scoring.

This serves the usual series: cheap to score, with points in order, no alarm and nothing noted of
its sender. One whose points do more than add rows leaves as an `Update`.
"""

import math
from dataclasses import dataclass, field
from itertools import chain, pairwise
from typing import Any, NamedTuple

import numpy as np

from detectors._base import Flags, Floats, Integers, Singles
from detectors._jit import IS_COMPILED, kernel
from detectors.ensemble import Report
from service.formats.batch import NO_TIME
from service.formats.scrapes import ScrapeBatch
from service.series import missing, no_data
from service.series.admit import ARRIVAL_STEP, first_arrival
from service.series.arrivals import note_arrival
from service.series.budget import ROUND_POINTS
from service.series.clock_steps import CLOCK_TOLERANCE
from service.series.table import Loan
from service.series.targets import scraper_of
from service.series.work import Part, Round
from service.store import appends as stored_appends
from service.store import rows as stored_rows
from service.store.appends import Appends, fields_of
from service.store.encoding import HEAD, WIDEST_BAND, Rows

# In a smaller round a series leaves the columns to take in the requests queued behind it, which
# saves commits. In a larger one that would double the cost of a point, and a backlog would grow.
_LARGE_ROUND = ROUND_POINTS // 8


class Points(NamedTuple):
    """Series `i` has those from `bounds[i]` to `bounds[i + 1]`."""

    bounds: Integers
    times: Integers
    values: Floats

    def of(self, places: Integers) -> "Points":
        if places.size == self.bounds.size - 1:
            return self
        bounds = np.append(0, np.diff(self.bounds)[places].cumsum())
        own = _count_on(self.bounds[places], bounds, 1)
        return Points(bounds, self.times[own], self.values[own])


@dataclass(slots=True)
class Columns:
    """The series of a `loan`, each with all its part's points.

    appends: with their heads, which `advance` moves on.
    only_appends, rows: of the series that have been scored so far; the rows are in runs.
    """

    work: Round
    loan: Loan
    appends: Appends
    points: Points
    only_appends: Flags
    rows: list[bytes] = field(default_factory=list)

    @property
    def has_up_series(self) -> bool:
        """Whether any may say that a target is down."""
        batches = (bundle.job.batch for bundle in self.work.bundles)
        return any(isinstance(batch, ScrapeBatch) and batch.up_series for batch in batches)

    def advance(self, first: int, end: int, report: Report, now: int) -> Flags:
        """Move on the heads of a run of series. Gives the run's view of `only_appends`."""
        (bounds, times, values), own = self.points, slice(first, end)
        points, facts = slice(bounds[first], bounds[end]), self.loan.facts[own]
        only_appends = self.only_appends[own]
        only_appends[:] = _advance(
            _for_kernel(self.appends.heads[own]),
            self.appends.deadlines[own],
            facts["due"].copy(),
            facts["no_data_after"].copy(),
            facts["missing_after"].copy(),
            bounds[first : end + 1] - bounds[first],
            times[points],
            values[points],
            report.scores,
            report.expected,
            report.bands,
            report.ready,
            report.cadences,
            now,
        )
        only_appends[[finding.series for finding in report.findings]] = False
        return only_appends

    def unbundle(self, at: int) -> Part:
        return self.work.unbundle(self.loan.places.item(at))

    def to_commit(self) -> Appends:
        appends = self.appends
        appends.places = np.flatnonzero(self.only_appends)
        appends.rows, appends.row_bounds = b"".join(self.rows), self.points.bounds
        return appends

    def settle(self, losers: list[Part]) -> int:
        """Take in what was committed, and return its number of points. The rest join `losers`."""
        loan, appends = self.loan, self.appends
        if appends.refused:
            for at in appends.places.tolist():
                if loan.live(at).address in appends.refused:
                    self.only_appends[at] = False
                    appends.moved.pop(at, None)
                    losers.append(self.unbundle(at))
        for at in range(loan.changed, loan.slots.size):
            self.unbundle(at)  # There was no time to score it.
        loan.written, loan.moved = np.flatnonzero(self.only_appends), appends.moved
        return int(np.diff(self.points.bounds)[loan.written].sum())


def gather_columns(work: Round, loan: Loan, now: int) -> Columns | None:
    """Of the lent series whose points are all newer than their newest, or all without a time.

    The loan is narrowed to those, and the round's other parts are unbundled.
    """
    points = _points_of(work)
    (bounds, times, _), newest = points.of(loan.places), fields_of(loan.heads)["newest"]
    firsts, lasts = times[bounds[:-1]], times[bounds[1:] - 1]
    is_untimed = (firsts == NO_TIME) & (newest <= now + CLOCK_TOLERANCE)
    is_taken = is_untimed | ((firsts > newest) & (lasts != NO_TIME))
    # From 1970 on, no difference of two times overflows.
    is_taken &= newest >= 0
    if len(work.names) < _LARGE_ROUND:
        is_last = [name not in each.followers for each in work.bundles for name in each.names]
        is_taken &= np.array(is_last)[loan.places]
    loan.keep(is_taken)
    is_left = np.ones(len(work.names), np.bool_)
    is_left[loan.places] = False
    for place in np.flatnonzero(is_left).tolist():
        work.unbundle(place)
    if not loan.places.size:
        return None
    bounds, times, values = points.of(loan.places)
    if is_untimed.any():
        stamps = np.maximum(first_arrival(NO_TIME, now), newest[is_taken] + ARRIVAL_STEP)
        times = np.where(times == NO_TIME, _count_on(stamps, bounds, ARRIVAL_STEP), times)
    names = list(map(work.names.__getitem__, loan.places.tolist()))
    appends = Appends.read(names, loan.heads, loan.facts["shard"], lambda at: loan.live(at).address)
    scrapers = np.array([scraper_of(bundle.job.batch) for bundle in work.bundles], np.uint32)
    appends.heads["scraper"] = scrapers.repeat(np.diff(work.firsts))[loan.places]
    only_appends = np.zeros(loan.places.size, np.bool_)
    return Columns(work, loan, appends, Points(bounds, times, values), only_appends)


def _points_of(work: Round) -> Points:
    """Of all its bundles, each from its own request."""
    starts = np.fromiter(chain.from_iterable(each.starts for each in work.bundles), np.int64)
    ends = np.fromiter(chain.from_iterable(each.ends for each in work.bundles), np.int64)
    bounds = np.append(0, (ends - starts).cumsum())
    places = _count_on(starts, bounds, 1)
    points = Points(bounds, np.empty(places.size, np.int64), np.empty(places.size))
    for bundle, span in zip(work.bundles, pairwise(bounds[work.firsts].tolist()), strict=True):
        own = slice(*span)
        points.times[own] = bundle.job.points.times[places[own]]
        points.values[own] = bundle.job.points.values[places[own]]
    return points


def _count_on(firsts: Integers, bounds: Integers, step: int) -> Integers:
    """For each series' points, numbers that begin at its `firsts` and are `step` apart."""
    numbers: Integers = (firsts - step * bounds[:-1]).repeat(np.diff(bounds))
    return numbers + step * np.arange(numbers.size)


@kernel
def _advance(
    heads: Any,
    deadlines: Integers,
    dues: Integers,
    no_data_afters: Floats,
    missing_afters: Floats,
    bounds: Integers,
    times: Integers,
    values: Floats,
    scores: Singles,
    expected: Floats,
    bands: Floats,
    ready: Flags,
    cadences: Integers,
    now: int,
) -> Flags:
    only_appends = np.empty(len(heads), np.bool_)
    for at in range(len(heads)):
        head, first, last = heads[at], bounds[at], bounds[at + 1] - 1
        is_dead = False
        for place in range(first, last + 1):
            is_dead |= missing.note_value(head, times[place], values[place], missing_afters[at])
        note_arrival(head, times[first], times[last], last + 1 - first, cadences[at], now, False)
        head.value, head.score, head.written = values[last], scores[last], now
        head.expected, head.band = expected[last], min(bands[at], WIDEST_BAND)
        if math.isnan(no_data_afters[at]):
            deadline = no_data.deadline_of(head, None)
        else:
            deadline = no_data.deadline_of(head, no_data_afters[at])
        only_appends[at] = (
            not is_dead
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
    scores, ready = np.empty(0, np.float32), np.empty(0, np.bool_)
    inputs = integers, floats, floats, integers, integers, floats
    _advance(np.empty(0, HEAD), integers, *inputs, scores, floats, floats, ready, integers, 0)
