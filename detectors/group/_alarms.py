"""Follows a group's alarm from its first row to its last, and gathers its explanation."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from detectors._base import Floats, Integers
from detectors.ensemble import Change, Moment, Stretch
from detectors.group._blame import DIRECT, blame
from detectors.group._errors import FORECAST, OWN, RELATION
from detectors.group._results import ALARM_LEVEL, GroupFinding
from detectors.group._scorer import Scored, Scorer

# An alarm ends once the score has been under this level for this many rows. It waits longer while
# a lasting change is being learned, since the score then hovers.
_RELEASE, _CALM, _LONG_CALM = 1.5, 20, 100
# An alarm is told again when its score has grown by this factor, or its length has doubled.
_GROWTH = 1.25
_SHOWN = 64
_MOST_NAMED = 2
# The others account for half of a member's variance.
_LEAST_PRECISION = 2.0
# A row is a separate fault if its blame is this many times that of late, and lies elsewhere.
_SEPARATE, _ALIKE, _FADE = 2.5, 0.6, 1 - 1 / 128
_RAISED, _END, _SHOWN_END = range(3)
_SEEN, _EXPECTED, _STRENGTH, _BY_RELATION = range(4)


class Course(NamedTuple):
    """The open alarm, if `rows` is not 0.

    rows, calm: how many since it was raised, and since its last unusual one.
    moments: the index and time of its first row, last unusual row and last row shown.
    score, told, told_member: the peak; the peak and guiltiest member that were last told.
    suspected: the total of the root of each member's suspicion. A row weighs as much as all its
        suspicion, so that a long, mild tail does not outvote the fault.
    witness: each member's largest direct suspicion in a row.
    lately: the largest blame of a whole row, fading.
    worst: of each member's strangest row: its value, the expected, its suspicion, and whether the
        expected follows from the other members.
    shown: values and expected values in the first rows.
    """

    rows: Integers
    calm: Integers
    moments: Integers
    score: Floats
    told: Floats
    told_member: Integers
    suspected: Floats
    witness: Floats
    lately: Floats
    worst: Floats
    shown: Floats

    @classmethod
    def empty(cls, members: int) -> "Course":
        rows, calm, told_member = np.zeros((3, 1), np.int64)
        score, told, lately = np.zeros((3, 1))
        moments = np.zeros((3, 2), np.int64)
        suspected, witness = np.zeros((2, members)), np.zeros(members)
        worst, shown = np.zeros((4, members)), np.zeros((2, _SHOWN, members))
        return cls(
            rows, calm, moments, score, told, told_member, suspected, witness, lately, worst, shown
        )

    @property
    def is_open(self) -> bool:
        return bool(self.rows[0])

    @property
    def blame(self) -> Floats:
        return blame(self.suspected**2, self.witness)


class Follower(NamedTuple):
    """`names` are the scorer's members."""

    course: Course
    scorer: Scorer
    names: Sequence[str]

    def follow(
        self, scored: Scored, own_expected: Floats, indexes: Integers, times: Integers
    ) -> Iterator[GroupFinding]:
        course = self.course
        if not course.is_open and scored.scores.max() <= ALARM_LEVEL:
            return
        # What is expected of a counter is its total, and the group goes by its rate.
        own_expected = np.where(self.scorer.inputs.is_counter, np.nan, own_expected)
        expected, by_relation = _expectations(scored, own_expected)
        for row, score in enumerate(scored.scores.tolist()):
            at, blamed = Moment(int(indexes[row]), int(times[row])), scored.blame[row]
            if course.is_open and score > ALARM_LEVEL and self._is_separate(blamed):
                yield self.close(at)
            if not course.is_open and score <= ALARM_LEVEL:
                continue
            if not course.is_open:
                course.moments[_RAISED] = at.index, at.time
            if course.rows[0] < _SHOWN:
                course.shown[:, course.rows[0]] = scored.readings[row], expected[row]
                course.moments[_SHOWN_END] = at.index, at.time
            course.rows[0] += 1
            course.lately[0] = max(course.lately[0] * _FADE, blamed.sum())
            if score <= _RELEASE:
                course.calm[0] += 1
                is_being_learned = course.rows[0] > self.scorer.patience
                if course.calm[0] >= (_LONG_CALM if is_being_learned else _CALM):
                    yield self.close(at)
                continue
            course.calm[0], course.moments[_END] = 0, (at.index, at.time)
            course.score[0] = max(course.score[0], score)
            strength = scored.suspected[row].sum(axis=0)
            course.suspected[:] += strength.sum() * np.sqrt(scored.suspected[row])
            np.maximum(course.witness, scored.suspected[row, DIRECT], out=course.witness)
            seen = (scored.readings[row], expected[row], strength, by_relation[row])
            np.copyto(course.worst, seen, where=strength > course.worst[_STRENGTH])
            if course.rows[0] == 1:
                yield self._tell("raised", at)
            elif self._has_news():
                yield self._tell("updated", at)

    def close(self, at: Moment) -> GroupFinding:
        finding = self._tell("resolved", at)
        for field in self.course:
            field[:] = 0
        return finding

    def _is_separate(self, blamed: Floats) -> bool:
        course = self.course
        if course.rows[0] < _CALM or blamed.sum() < _SEPARATE * course.lately[0]:
            return False
        sizes = np.linalg.norm(blamed) * np.linalg.norm(course.blame)
        return bool(blamed @ course.blame < _ALIKE * sizes)

    def _has_news(self) -> bool:
        course = self.course
        is_overtaken = course.blame.max() > _GROWTH * course.blame[course.told_member[0]]
        rows = int(course.rows[0])
        has_doubled = rows >= _SHOWN and rows.bit_count() == 1
        return bool(is_overtaken or has_doubled or course.score[0] > _GROWTH * course.told[0])

    def _tell(self, change: Change, at: Moment) -> GroupFinding:
        course, model = self.course, self.scorer.model
        order = np.argsort(-course.blame, kind="stable")
        first, shares = order[0], course.blame / (course.blame.sum() or 1)
        course.told[0], course.told_member[0] = course.score[0], first
        raised, end, shown_end = (Moment(*moment) for moment in course.moments.tolist())
        values, baseline = course.shown[:, : course.rows[0], first].tolist()
        worst = course.worst[:, first].tolist()
        return GroupFinding(
            change=change,
            at=at,
            raised=raised,
            end=end,
            score=float(course.score[0]),
            members=tuple((self.names[member], float(shares[member])) for member in order),
            value=worst[_SEEN],
            expected=worst[_EXPECTED],
            # A block's largest error is about this many standard deviations.
            noise=float(self.scorer.calibration.scales[FORECAST, first]) / 2.3,
            is_rate=bool(self.scorer.inputs.is_counter[first]),
            implied_by=self._drivers(model.precision[first], first) if worst[_BY_RELATION] else (),
            waveform=Stretch(raised, shown_end, 1, tuple(values)),
            baseline=tuple(baseline),
        )

    def _drivers(self, precision: Floats, member: int) -> tuple[str, ...]:
        """The members that weigh most in what is implied for this one, if they imply much."""
        if precision[member] < _LEAST_PRECISION:
            return ()
        weights = np.abs(precision) / precision[member]
        weights[member] = 0
        strongest = np.argsort(-weights, kind="stable")[:_MOST_NAMED]
        least = max(weights.max() / 4, 0.05)
        return tuple(self.names[other] for other in strongest if weights[other] > least)


def _expectations(scored: Scored, own_expected: Floats) -> tuple[Floats, Floats]:
    """What each value should have been, by the view that objects: the relation if it does."""
    relation, forecast, own = (scored.ratios[:, view] for view in (RELATION, FORECAST, OWN))
    by_relation = relation > np.maximum(np.maximum(forecast, own) / 3, 1)
    by_own = (own > forecast) & np.isfinite(own_expected)
    alone = np.where(by_own, own_expected, scored.forecasts)
    return np.where(by_relation, scored.implied, alone), by_relation.astype(np.float64)
