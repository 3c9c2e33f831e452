"""A group's whole detection state: its members, what it has learned and its open alarm."""

import json
from collections.abc import Sequence
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from detectors._base import Floats, Integers, Snapshot
from detectors._snapshot import reading, write_snapshot
from detectors._times import as_times
from detectors._values import as_floats, require_at_least, require_positive
from detectors.ensemble import MIN_TRAIN
from detectors.group._alarms import Course, Follower
from detectors.group._fields import fill, named_arrays
from detectors.group._fitted import FITTED
from detectors.group._joining import Waiting, first_scorer, joined
from detectors.group._model import BLOCK
from detectors.group._results import ALARM_LEVEL, GroupReport
from detectors.group._scorer import Rows, Scorer

MAX_MEMBERS = 256
_SECOND = 10**9
# Members are sized up on this many rows, in which they need this many values.
_FEWEST_ROWS, _SURVEY_ROWS, _FEWEST_VALUES = 4 * BLOCK, 8 * BLOCK, 16


class Group:
    """Scores rows that have a value for each member, by how the members usually move together.

    It trains itself on its first rows and goes on learning from those that look normal. A missing
    value is NaN. The answers are the same however the rows are split into calls, and across a
    snapshot. Time for a row and memory grow with the square of the members.

    members: a name for each column; "0", "1" and so on if left out.
    train: rows to learn from before the first score. It takes 128 however few are asked for.
    relay_above: a member's own score above this is the group's too, whatever the others do.
    first_index: the index of the first row, for a group that is taken up midway.
    """

    def __init__(
        self,
        members: Sequence[str] = (),
        *,
        train: int = 256,
        relay_above: float | None = None,
        first_index: int = 0,
    ) -> None:
        self._asked_train = require_at_least("train", train, MIN_TRAIN)
        self._train = max(self._asked_train, _FEWEST_ROWS)
        self.relay_above = relay_above and require_positive("relay_above", relay_above)
        self._fitted = FITTED
        self._members: tuple[str, ...] = ()
        self._index, self._time = first_index, 0
        self._waiting: Waiting | None = None
        self._adopt((), Scorer.empty(0))
        self.set_members(members)

    @property
    def train(self) -> int:
        return self._asked_train

    @property
    def members(self) -> tuple[str, ...]:
        return self._members

    @property
    def learned_members(self) -> tuple[str, ...]:
        """Those that count in the score. A newcomer does after 256 normal rows."""
        known = {*self._members} - self._forgotten
        return tuple(name for name in self._modelled if name in known)

    @property
    def rows_needed(self) -> int:
        """Before the first score; 0 once it is trained."""
        waiting = self._waiting.filled[0] if self._waiting else 0
        return max(self._train - int(self._scorer.taken[0] if self._modelled else waiting), 0)

    @property
    def nbytes(self) -> int:
        return sum(array.nbytes for array in self._arrays().values())

    def set_members(self, members: Sequence[str]) -> None:
        """Name the columns of the rows to come. What was learned of those who stay is kept."""
        members = tuple(members)
        if len(members) > MAX_MEMBERS:
            raise ValueError(f"a group has at most {MAX_MEMBERS} members, not {len(members):,}")
        if not all(isinstance(name, str) for name in members) or len({*members}) < len(members):
            raise ValueError("members must be names, each given once")
        if waiting := self._waiting:
            rows = _columns(Rows(*waiting[1:]), _places(members, self._members))
            self._waiting = Waiting(waiting.filled, *rows)
        self._members = members
        self._note_columns()

    def forget(self, member: str) -> None:
        """Learn one member afresh, as a newcomer. The others are scored meanwhile."""
        if self._waiting:
            self._waiting.values[:, self._members.index(member)] = np.nan
        self._forgotten.add(member)
        self._note_columns()

    def observe(
        self,
        values: ArrayLike,
        times: ArrayLike | None = None,
        *,
        scores: ArrayLike | None = None,
        expected: ArrayLike | None = None,
    ) -> GroupReport:
        """Score the next rows. `times` must rise; without them, rows are a second apart.

        `scores` and `expected`, shaped like `values`, are from the members' own ensembles.
        """
        table = _as_table(values)
        if not self._members and len(table):
            self.set_members([str(column) for column in range(table.shape[1])])
        count, shape = len(table), (len(table), len(self._members))
        stamps = (
            self._time + _SECOND * np.arange(1, count + 1) if times is None else as_times(times)
        )
        own, usual = (
            np.full(shape, np.nan) if x is None else _as_table(x) for x in (scores, expected)
        )
        report = GroupReport(np.full(count, np.nan), np.zeros(shape, np.float32), [])
        if not count:
            return report
        if {table.shape, own.shape, usual.shape} != {shape} or stamps.shape != (count,):
            raise ValueError(
                f"give a time for each row, and {shape[1]} columns: one for each member"
            )
        places = np.flatnonzero(np.isfinite(table).any(axis=1))
        while places.size:
            room = self._scorer.room if self._modelled else self._wait_for(self._train).room
            taken, places = places[:room], places[room:]
            rows = Rows(table[taken], stamps[taken], own[taken])
            if self._modelled:
                self._score(rows, usual[taken], taken, report)
            else:
                self._wait_for(self._train).add(rows)
            self._admit_newcomers()
        self._index, self._time = self._index + count, int(stamps[-1])
        return report

    def update(self, values: ArrayLike) -> Floats:
        """The score of each next row: NaN while training, or if it is empty."""
        return self.observe(values).scores

    def fit(self, values: ArrayLike, times: ArrayLike | None = None) -> Self:
        """Forget what was learned and any open alarm, learn from known-good rows, and be ready."""
        table = _as_table(values)
        rows = int(np.isfinite(table).any(axis=1).sum())
        if rows < _FEWEST_ROWS:
            raise ValueError(f"training needs at least {_FEWEST_ROWS} rows that are not empty")
        fresh = Group(
            self._members,
            train=rows,
            relay_above=self.relay_above,
            first_index=self._index - len(table),
        )
        fresh.observe(table, times)
        vars(self).update(vars(fresh))
        return self

    def snapshot(self) -> Snapshot:
        return write_snapshot(
            "group",
            members=json.dumps(self._members),
            modelled=json.dumps(self._modelled),
            forgotten=json.dumps(sorted(self._forgotten)),
            train=self._asked_train,
            relay_above=self.relay_above or 0.0,
            index=self._index,
            time=self._time,
            **self._arrays(),
        )

    @classmethod
    def restore(cls, snapshot: Snapshot) -> Self:
        with reading(snapshot, "group"):
            members, relay_above = json.loads(snapshot["members"]), snapshot["relay_above"] or None
            group = cls(members, train=snapshot["train"], relay_above=relay_above)
            group._index, group._time = int(snapshot["index"]), int(snapshot["time"])
            modelled = tuple(json.loads(snapshot["modelled"]))
            group._adopt(modelled, Scorer.empty(len(modelled)))
            group._forgotten.update(json.loads(snapshot.get("forgotten", "[]")))
            group._note_columns()
            fill("scorer", group._scorer, snapshot)
            fill("alarm", group._course, snapshot)
            if "waiting.times" in snapshot:
                fill("waiting", group._wait_for(len(snapshot["waiting.times"])), snapshot)
        return group

    def _arrays(self) -> dict[str, Floats]:
        parts = {"scorer": self._scorer, "alarm": self._course, "waiting": self._waiting}
        return dict(
            each for name, part in parts.items() if part for each in named_arrays(name, part)
        )

    def _adopt(self, modelled: tuple[str, ...], scorer: Scorer) -> None:
        self._modelled, self._scorer = modelled, scorer
        self._course = Course.empty(len(modelled))
        self._forgotten: set[str] = set()
        self._note_columns()

    def _note_columns(self) -> None:
        self._columns = _places(self._modelled, self._members)
        self._columns[[name in self._forgotten for name in self._modelled]] = -1
        self._newcomers = np.flatnonzero(_places(self._members, self.learned_members) < 0)

    def _wait_for(self, rows: int) -> Waiting:
        if self._waiting is None:
            self._waiting = Waiting.empty(min(rows, _SURVEY_ROWS), len(self._members))
        return self._waiting

    def _score(self, rows: Rows, expected: Floats, places: Integers, report: GroupReport) -> None:
        """Take rows of one block, and write the answers at their `places` in the report."""
        scorer, columns, training = self._scorer, self._columns, self.rows_needed
        known = _columns(rows, columns)
        scored = scorer.score(known, self._fitted)
        if self._newcomers.size:
            is_normal = (scored.scores < ALARM_LEVEL) | (np.arange(len(places)) < training)
            is_kept = is_normal & np.isfinite(rows.values[:, self._newcomers]).any(axis=1)
            if is_kept.any():
                self._wait_for(_SURVEY_ROWS).add(rows.part(is_kept))
        if training < len(places):
            scored = type(scored)(*(part[training:] for part in scored))
            places, times, own = (
                places[training:],
                rows.times[training:],
                known.own_scores[training:],
            )
            if self.relay_above:
                loudest = np.where(own > self.relay_above, own, -np.inf).max(axis=1)
                scored = scored._replace(scores=np.maximum(scored.scores, loudest))
            shares = scored.blame / scored.blame.sum(axis=1, keepdims=True).clip(1e-30)
            report.scores[places] = scored.scores
            report.shares[places[:, None], columns[columns >= 0]] = shares[:, columns >= 0]
            follower = Follower(self._course, scorer, self._modelled)
            usual = _pick(expected[training:], columns)
            report.findings.extend(follower.follow(scored, usual, self._index + places, times))
        if scorer.room == BLOCK:
            scorer.end_block(self._fitted, is_trained=scorer.taken[0] - BLOCK >= self._train)

    def _admit_newcomers(self) -> None:
        """Once enough rows have waited, and between blocks and alarms."""
        waiting = self._waiting
        if waiting is None or waiting.room or self._scorer.room < BLOCK or self._course.is_open:
            return
        self._waiting = None
        is_there = np.isfinite(waiting.values[:, self._newcomers])
        # Part of the rows shows only part of a member's range, so such a one waits for the next.
        eighths = np.sum([part.any(axis=0) for part in np.array_split(is_there, 8)], axis=0)
        eighths[is_there.sum(axis=0) < _FEWEST_VALUES] = 0
        new = [self._members[at] for at in self._newcomers[eighths == eighths.max(initial=1)]]
        if not new:
            return
        staying = self.learned_members
        modelled = (*staying, *new)
        rows = _columns(Rows(*waiting[1:]), _places(modelled, self._members))
        # What is usual for a lone member's errors says nothing of a group's.
        if len(staying) > 1:
            scorer = joined(self._scorer, _places(staying, self._modelled), rows, self._fitted)
        else:
            scorer = first_scorer(rows, self._fitted)
        self._adopt(modelled, scorer)


def warm_up() -> None:
    """Compile every kernel, or load it from the cache, so that no later call waits for that."""
    Group(train=_FEWEST_ROWS).update(np.sin(np.arange(_SURVEY_ROWS)))


def _as_table(values: ArrayLike) -> Floats:
    """Rows of floats. A flat list is one member's values; None and masked values are missing."""
    table: Floats = as_floats(values)
    if table.ndim not in (1, 2):
        raise ValueError(f"values must be rows by members, not the shape {table.shape}")
    return table if table.ndim == 2 else table[:, None]


def _places(names: Sequence[str], among: Sequence[str]) -> Integers:
    """Where each name stands, or -1."""
    place = {name: at for at, name in enumerate(among)}
    return np.array([place.get(name, -1) for name in names], np.int64)


def _pick(table: Floats, columns: Integers) -> Floats:
    """Those columns, with -1 for one of NaN."""
    padded = np.concatenate((table, np.full((len(table), 1), np.nan)), axis=1)
    return np.ascontiguousarray(padded[:, columns])


def _columns(rows: Rows, columns: Integers) -> Rows:
    return Rows(_pick(rows.values, columns), rows.times, _pick(rows.own_scores, columns))
