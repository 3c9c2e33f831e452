"""One group in memory, and the change that brings Redis up to it."""

import logging
import os
from collections.abc import Mapping

import numpy as np

from detectors.group import ALARM_LEVEL, Group, GroupFinding
from service.alarms.backfill import after_backfill, after_live_points, is_from_backfill, release
from service.alarms.groups import CRITICAL_SCORE, observe_group
from service.formats.batch import NO_TIME
from service.groups.align import Aligned, align_joined, as_points
from service.groups.records import (
    GroupRecord,
    decode_detector,
    decode_tail,
    encode_detector,
    encode_rows,
)
from service.series.live import Record
from service.store.commit import Change, Checkpoint
from service.store.encoding import CHUNK_ROWS, DamagedError, seal
from service.store.groups import MemberPoints
from service.store.keys import GroupAddress
from service.store.series import Stored

_log = logging.getLogger(__name__)

MOST_ROWS_A_STEP = 2048


class LiveGroup:
    """Once `advance` has been called, it is only good if its change is then committed.

    base: its head and alarm state, which are kept as a series' are.
    """

    def __init__(self, name: str, stored: Stored) -> None:
        self.base = Record.read(GroupAddress(name), stored)
        self.record = GroupRecord.decode(stored.config)
        self._lags = self.record.lags
        self._tail = bytearray(stored.tail)
        self._findings: list[GroupFinding] = []
        self._history_until = NO_TIME
        self._is_relearning = False
        try:
            self.detector: Group = self._restore(stored)
        except DamagedError as error:
            _log.warning("Group %r: %s, so it trains again", name, error)
            self._relearn()

    @property
    def nbytes(self) -> int:
        return self.detector.nbytes + len(self._tail)

    def advance(self, points: MemberPoints, now: int) -> tuple[Change, Aligned]:
        """Score the rows that the members' new points complete. Call `tell` before committing."""
        head, change = self.base.head, self.base.change()
        self._follow_record(change, now)
        cursors, places = self.record.progress()
        if self._lags:
            lags = np.array([self._lags.get(name, 0) for name in self.record.members])
            points = points._replace(rows=points.rows.copy())
            points.rows["time"] += lags[points.members]
        if head.newest == NO_TIME:
            # Begin where every member that has lost points to age still has some.
            firsts = np.unique(points.members, return_index=True)[1]
            starts = points.rows["time"][firsts[points.indexes[firsts] > 0]] - 1
            head.newest = int(starts.max(initial=NO_TIME))
        heads, members, indexes, rows = _in_order(points)
        edges = members.searchsorted(np.arange(len(heads) + 1))
        joined = as_points(rows["time"], rows["value"], rows["expected"], rows["score"])
        aligned = align_joined(cursors, joined, edges, head.newest, MOST_ROWS_A_STEP)
        is_used = aligned.used > 0
        places["next_index"][is_used] = indexes[(edges[:-1] + aligned.used - 1)[is_used]] + 1
        for at in np.flatnonzero(edges[1:] == edges[:-1]).tolist():
            if emptied := heads[at]:
                places["next_index"][at] = emptied.count
        backfilled = np.array([each.backfilled if each else 0 for each in heads], np.int64)
        history = rows["time"][indexes < (backfilled * is_used)[members]]
        self._history_until = int(
            history.max(initial=NO_TIME if aligned.times.size else head.newest)
        )
        self.record = self.record.with_progress(cursors, places)
        self._score(aligned, change)
        learned = {*self.detector.learned_members}
        newcomers = tuple(
            name for name in self.record.members if head.ready and name not in learned
        )
        self.record = self.record.model_copy(update={"newcomers": newcomers})
        head.written, change.more().config = now, self.record.encode()
        return change, aligned

    @property
    def has_findings(self) -> bool:
        return bool(self._findings)

    def tell(self, change: Change, labels: Mapping[str, str]) -> None:
        """Add the alarm events. Those of points that were sent with notify=false are quiet."""
        base, head = self.base, self.base.head
        findings, self._findings = self._findings, []
        for finding in findings:
            before = base.alarm_state
            outcome = observe_group(before, base.address.name, labels, [finding])
            if finding.end.time <= self._history_until:
                outcome = after_backfill(before, outcome)
            else:
                outcome = after_live_points(before, outcome, finding.at.index)
            base.apply(outcome, change)
        alarm = base.alarm_state.firing.get("anomaly")
        is_wrong_now = head.score > ALARM_LEVEL and head.newest > self._history_until
        if alarm and is_from_backfill(alarm) and is_wrong_now:
            base.apply(release(base.alarm_state, alarm, head.count - 1), change)

    def _restore(self, stored: Stored) -> Group:
        head = self.base.head
        rows = decode_tail(head, stored.tail)
        if not (stored.snapshot or head.count):
            return self._new_detector()
        detector = decode_detector(stored.snapshot)
        if rows.size:
            times = rows["row"]["time"].copy()
            detector.observe(
                rows["values"], times, scores=rows["scores"], expected=rows["expected"]
            )
        return detector

    def _new_detector(self) -> Group:
        self._is_relearning = True
        return Group(train=self.record.config.train, first_index=self.base.head.count)

    def _relearn(self) -> None:
        self.detector = self._new_detector()
        try:
            decode_tail(self.base.head, self._tail)
        except DamagedError:
            self.base.head.sealed, self._tail = self.base.head.count, bytearray()

    def _follow_record(self, change: Change, now: int) -> None:
        """Bring the detector into line. A tail has one definition, so a change seals it."""
        config, members = self.record.config, self.record.members
        if self.detector.train != config.train:
            self._relearn()
        relay_above = CRITICAL_SCORE if config.quiet_members else None
        lags, self._lags = self._lags, self.record.lags
        moved = [name for name in members if lags.get(name) != self._lags.get(name)]
        if self._is_relearning:
            self.base.apply(self.base.alarm_state.close(now), change)
        elif not moved and (self.detector.members, self.detector.relay_above) == (
            members,
            relay_above,
        ):
            return
        self._is_relearning, self.detector.relay_above = False, relay_above
        self.detector.set_members(members)
        for name in moved:
            self.detector.forget(name)
        self._checkpoint(change)

    def _score(self, aligned: Aligned, change: Change) -> None:
        head, detector = self.base.head, self.detector
        if aligned.times.size:
            report = detector.observe(
                aligned.values, aligned.times, scores=aligned.scores, expected=aligned.expected
            )
            self._findings = report.findings
            change.rows = encode_rows(detector.members, aligned, report)
            self._tail += change.rows
            head.count += aligned.times.size
            head.newest, head.score = int(aligned.times[-1]), float(report.scores[-1])
        head.ready, head.ready_at = not detector.rows_needed, head.count + detector.rows_needed
        if head.count - head.sealed >= CHUNK_ROWS:
            self._checkpoint(change)

    def _checkpoint(self, change: Change) -> None:
        head, extras = self.base.head, change.more()
        rows = decode_tail(head, self._tail)["row"]
        chunks = seal(rows.tobytes(), head.sealed, rows.dtype)
        earlier = extras.checkpoint.chunks if extras.checkpoint else ()
        extras.checkpoint = Checkpoint(encode_detector(self.detector), [*earlier, *chunks])
        change.rows, self._tail = b"", bytearray()
        head.epoch, head.sealed = os.urandom(8), head.count


def _in_order(points: MemberPoints) -> MemberPoints:
    """Without points that are stamped after one that follows them, which would hold it up."""
    heads, members, indexes, rows = points
    times = rows["time"]
    falls = (times[1:] < times[:-1]) & (members[1:] == members[:-1])
    if not falls.any():
        return points
    is_kept = np.ones(times.size, np.bool_)
    for member in np.unique(members[1:][falls]):
        own = members == member
        is_kept[own] = times[own] <= np.minimum.accumulate(times[own][::-1])[::-1]
    return MemberPoints(heads, members[is_kept], indexes[is_kept], rows[is_kept])
