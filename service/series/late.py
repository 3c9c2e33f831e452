"""Judges late points. A copy of the series' model reads them among the stored points around them.

The model itself never sees them, so the scores of the points that came in order stay as they are.
"""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from detectors._base import Flags, Floats, Integers
from detectors.ensemble import Finding, Moment
from service.alarms.late import LateFault
from service.series.admit import spread
from service.series.clock_steps import overlays, usual_step
from service.series.methods import Model
from service.store.encoding import Rows
from service.store.ring import Run

# Points that the copy reads first, to get over the jump back in time.
LEAST_CONTEXT, MOST_CONTEXT = 256, 1024
_CONTEXT_WINDOWS = 4
_NEAR_STEPS, GAP_STEPS = 4, 8
_FEW_POINTS = 4
_BREAK = 64
# A fault was told already if accepted points that alarmed make up this share of it.
_TOLD_SHARE = 1 / 8


class _Usual(NamedTuple):
    """Of the accepted points: the time and the move from one to the next, and their range."""

    step: int
    move: float
    low: float
    high: float


class _Timeline(NamedTuple):
    """Accepted and late points by time. A late point has index -1.

    suspects: the new late points that need judging.
    """

    times: Integers
    values: Floats
    indexes: Integers
    scores: Floats
    suspects: Flags


def judge_late(model: Model, accepted: Run, earlier: Rows, new: Rows) -> list[LateFault]:
    """The faults among the `new` late points. `earlier` are those that were stored before."""
    with np.errstate(over="ignore", invalid="ignore"):
        return list(_Judge(model, accepted).faults(earlier, new))


def by_alarm(findings: Iterable[Finding]) -> Iterable[list[Finding]]:
    """The steps of each alarm, in order of raising."""
    steps = defaultdict(list)
    for finding in findings:
        steps[finding.kind, finding.raised.index].append(finding)
    return steps.values()


class _Judge:
    def __init__(self, model: Model, accepted: Run) -> None:
        self._model, self._status = model, model.status()
        # The index that a copy gives to the first point that it reads.
        self._origin = self._status.points + _BREAK
        low, high = model.settings.valid_range or (None, None)
        self._valid = -np.inf if low is None else low, np.inf if high is None else high
        window = self._status.window or 0
        self._context = min(max(LEAST_CONTEXT, _CONTEXT_WINDOWS * window), MOST_CONTEXT)
        places = np.flatnonzero(~np.isnan(accepted.rows["value"]))
        self._newest_value = accepted.rows["value"][places[-1]] if places.size else np.nan
        places = places[np.argsort(accepted.rows["time"][places], kind="stable")]
        self._indexes = accepted.indexes[places]
        self._times, self._values, self._scores = (
            accepted.rows[name][places] for name in ("time", "value", "score")
        )
        self._usual = _usual(self._times, self._values)

    def faults(self, earlier: Rows, new: Rows) -> Iterator[LateFault]:
        new = self._worth_reading(new)
        suspects = ~self._is_plainly_normal(new)
        if not suspects.any():
            return
        line = self._timeline(self._worth_reading(earlier), new, suspects)
        places = np.flatnonzero(line.suspects)
        for run in np.split(places, np.flatnonzero(np.diff(places) > self._context) + 1):
            if run.size:
                yield from self._replay(line, int(run[0]), int(run[-1]))

    def _worth_reading(self, late: Rows) -> Rows:
        """A point on top of stored ones may bear a wrong time, so only its value can be judged."""
        values = late["value"]
        is_extreme = self._is_extreme(values) | self._is_invalid(values)
        fills_gap = ~overlays(self._times, late["time"], self._usual.step)
        return late.compress(~np.isnan(values) & (fills_gap | is_extreme))

    def _is_extreme(self, values: Floats) -> Flags:
        usual = self._usual
        is_beyond = (values < usual.low - 2 * usual.move) | (values > usual.high + 2 * usual.move)
        return is_beyond & (not self._status.counter)

    def _is_invalid(self, values: Floats) -> Flags:
        return ((values < self._valid[0]) | (values > self._valid[1])) & (not self._status.counter)

    def _is_plainly_normal(self, late: Rows) -> Flags:
        """Most late points were only swapped with a neighbour, and are spared the replay."""
        times, values, usual = late["time"], late["value"], self._usual
        is_counter, has_range = self._status.counter, np.isfinite(self._valid).any()
        if not self._times.size or (is_counter and has_range):
            return np.zeros(late.size, np.bool_)
        after = self._times.searchsorted(times).clip(max=self._times.size - 1)
        sides = np.stack(((after - 1).clip(0), after))
        distance = np.abs(self._times[sides] - times.astype(np.float64)).max(axis=0)
        margin = 0 if is_counter else usual.move
        low, high = self._values[sides].min(axis=0), self._values[sides].max(axis=0)
        fits = (values >= low - margin) & (values <= high + margin)
        # The first points after a clock was set back go on from the newest value.
        goes_on = (np.abs(values - self._newest_value) <= 2 * usual.move) & (
            late.size <= _FEW_POINTS
        )
        is_near = distance <= _NEAR_STEPS * usual.step
        return np.where(self._is_invalid(values), False, np.where(is_near, fits, goes_on))

    def _timeline(self, earlier: Rows, new: Rows, suspects: Flags) -> _Timeline:
        late = earlier.size + new.size
        line = _Timeline(
            np.concatenate((self._times, earlier["time"], new["time"])),
            np.concatenate((self._values, earlier["value"], new["value"])),
            np.concatenate((self._indexes, np.full(late, -1))),
            np.concatenate((self._scores, np.full(late, np.nan))),
            np.concatenate((np.zeros(self._times.size + earlier.size, np.bool_), suspects)),
        )
        order = np.argsort(line.times, kind="stable")
        line = _Timeline._make(column[order] for column in line)
        return line._replace(times=spread(line.times))

    def _replay(self, whole: _Timeline, first: int, last: int) -> Iterator[LateFault]:
        start = max(0, first - self._context)
        following = self._gaps(whole.times[last : last + self._context // 2])
        end = last + (int(following[0]) if following.size else self._context // 2)
        line = _Timeline._make(column[start:end] for column in whole)
        copy = type(self._model).from_bytes(self._model.to_bytes())
        # Missing readings tell it that what comes next does not go on from what it saw last.
        copy.observe(np.full(_BREAK, np.nan), line.times[0] - np.arange(_BREAK, 0, -1))
        found = copy.observe(line.values, line.times).findings
        for findings in by_alarm(each for each in found if each.raised.index >= self._origin):
            steps = self._narrowed(findings, line)
            if steps and self._is_news(steps[-1], line, first - start):
                yield self._fault(steps, line)

    def _narrowed(self, findings: list[Finding], line: _Timeline) -> list[Finding]:
        """An anomaly that was open before the late points began counts for its extremes only."""
        finding, is_late = findings[-1], line.indexes < 0
        start, end = self._span(finding, line)
        if finding.kind != "anomaly" or is_late[: finding.raised.index - self._origin + 1].any():
            return findings
        places = start + np.flatnonzero((self._is_extreme(line.values) & is_late)[start : end + 1])
        if not places.size:
            return []
        first, last = (
            Moment(self._origin + int(at), int(line.times[at])) for at in places[[0, -1]]
        )
        ended = replace(finding, change="resolved", at=last, raised=first, start=first, end=last)
        return [replace(ended, change="raised"), ended]

    def _gaps(self, times: Integers) -> Integers:
        """The places of the points that follow a gap."""
        steps = np.diff(times.astype(np.float64))
        return np.flatnonzero(steps > GAP_STEPS * (self._usual.step or np.inf)) + 1

    def _span(self, finding: Finding, line: _Timeline) -> tuple[int, int]:
        """Its first and last place. An open alarm's last event may be some points old."""
        start, end = (each.index - self._origin for each in (finding.start, finding.end))
        return max(start, 0), end if finding.change == "resolved" else line.times.size - 1

    def _is_news(self, finding: Finding, line: _Timeline, first_suspect: int) -> bool:
        """Whether the late points caused it, and neither the replay itself nor a known fault."""
        start, end = self._span(finding, line)
        is_late = line.indexes < 0
        if not is_late[max(start, first_suspect) : end + 1].any():
            return False
        late = int(is_late[start : end + 1].sum())
        if finding.kind == "stuck":
            return 2 * late > end + 1 - start
        is_told = self._is_invalid(line.values)
        if finding.kind == "anomaly":
            is_extreme = self._is_extreme(line.values)
            extremes = start + np.flatnonzero((is_extreme & is_late)[start : end + 1])
            if extremes.size:
                # A milder alarm on the points around them has not told of these.
                start, end, late = int(extremes[0]), int(extremes[-1]), extremes.size
                is_told |= is_extreme & (line.scores > self._model.settings.sigmas)
            elif self._follows_jump(finding, line):
                return False
            else:
                is_told |= line.scores > self._model.settings.sigmas
        return int((is_told & ~is_late)[max(start - 1, 0) : end + 2].sum()) < _TOLD_SHARE * late

    def _follows_jump(self, finding: Finding, line: _Timeline) -> bool:
        """Whether it was raised soon after a gap, or after the start of the replay."""
        since = finding.raised.index - self._origin - np.append(self._gaps(line.times), 0)
        return bool(((since >= 0) & (since < self._context // 2)).any())

    def _fault(self, findings: list[Finding], line: _Timeline) -> LateFault:
        """Indexes are made to count on from the last accepted point before the fault."""
        start, end = self._span(findings[-1], line)
        index = min(int(line.indexes[:start].max(initial=-1)) + 1, self._status.points - 1)
        shift = index - start - self._origin
        reach = _NEAR_STEPS * self._usual.step
        return LateFault(
            [self._shifted(finding, shift) for finding in findings],
            int(line.times[start]) - reach,
            int(line.times[end]) + reach,
        )

    def _shifted(self, finding: Finding, shift: int) -> Finding:
        def moved(moment: Moment) -> Moment:
            return Moment(max(moment.index + shift, 0), moment.time)

        wave, precedent = finding.waveform, finding.precedent
        return replace(
            finding,
            at=moved(finding.at),
            raised=moved(finding.raised),
            start=moved(finding.start),
            end=moved(finding.end),
            waveform=replace(wave, start=moved(wave.start), end=moved(wave.end)),
            precedent=precedent
            if precedent and precedent.end.index < self._status.points
            else None,
        )


def _usual(times: Integers, values: Floats) -> _Usual:
    if values.size < 2:
        return _Usual(0, 0.0, -np.inf, np.inf)
    low, high = np.quantile(values, [0.005, 0.995], method="nearest")
    move = np.quantile(np.abs(np.diff(values)), 0.9, method="nearest")
    return _Usual(usual_step(times), float(move), float(low), float(high))
