"""Follows a group's alarm from its first row to its last, and gathers its explanation."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from detectors._base import Flags, Floats, Integers
from detectors._life_cycle import is_critical, is_news, is_still_off
from detectors.ensemble import Change, Moment, Resolution, Stretch
from detectors.ensemble._readings.reading import FIRST_DATE
from detectors.group._blame import DIRECT, blame
from detectors.group._errors import FORECAST, OWN, RELATION
from detectors.group._results import ALARM_LEVEL, GroupFinding
from detectors.group._scorer import Scored, Scorer

# An alarm ends once the score has been under this level for this many rows. It waits longer while
# a lasting change is being learned, since the score then hovers.
_RELEASE, _CALM, _LONG_CALM = 1.5, 20, 100
# An alarm is told again when another member has this many times the blame of the one it named.
_OVERTAKEN = 1.25
# A value this many times the noise from its expected value is clearly off.
_CLEARLY_OFF = 4
# The way back from a step is about as large as the step, and not this many times it.
_WORSE = 1.4
# The score levels off near 6 for a fault in one member, so this much above the alarm level counts
# as one more threshold.
_SURER = 1.5
_SHOWN = 64
_MOST_NAMED = 2
# The others account for half of a member's variance.
_LEAST_PRECISION = 2.0
# A row is a separate fault if its blame is this many times that of late, and lies elsewhere.
_SEPARATE, _ALIKE, _FADE = 2.5, 0.6, 1 - 1 / 128
_RAISED, _END, _SHOWN_END = range(3)
_SEEN, _EXPECTED, _STRENGTH, _BY_RELATION = range(4)
# Snapshots of formats 1 and 2 lack these.
LATER_FIELDS = ("told_extent", "is_critical", "before", "relations", "gaps")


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
    told_extent: the deviation and number of rows that were last told.
    before: each member's trend, mean and standard deviation when it was raised, and the standard
        deviation that the others left unexplained. The model may go on to learn the fault.
    relations: as they were then. They turn a move of all members into what is unexplained in each.
    gaps: totals over the calm rows of each member's distance from its old level and old relation.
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
    told_extent: Floats
    is_critical: Integers
    before: Floats
    relations: Floats
    gaps: Floats

    @classmethod
    def empty(cls, members: int) -> "Course":
        return cls(
            rows=np.zeros(1, np.int64),
            calm=np.zeros(1, np.int64),
            moments=np.zeros((3, 2), np.int64),
            score=np.zeros(1),
            told=np.zeros(1),
            told_member=np.zeros(1, np.int64),
            suspected=np.zeros((2, members)),
            witness=np.zeros(members),
            lately=np.zeros(1),
            worst=np.zeros((4, members)),
            shown=np.zeros((2, _SHOWN, members)),
            told_extent=np.zeros(2),
            is_critical=np.zeros(1, np.int64),
            before=np.zeros((4, members)),
            relations=np.zeros((members, members)),
            gaps=np.zeros((2, members)),
        )

    @property
    def is_open(self) -> bool:
        return bool(self.rows[0])

    @property
    def blame(self) -> Floats:
        return blame(self.suspected**2, self.witness)

    def extent(self, member: int) -> tuple[float, int]:
        """The member's deviation, and the rows from the first unusual one to the last."""
        value, expected = self.worst[:_STRENGTH, member].tolist()
        return abs(value - expected), int(self.moments[_END, 0] - self.moments[_RAISED, 0]) + 1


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
                yield self._close(at, "replaced")
            if not course.is_open and score <= ALARM_LEVEL:
                continue
            if not course.is_open:
                course.moments[_RAISED] = at.index, at.time
            if not course.told_extent.any():
                self._note_before(scored.trends[row])
            if course.rows[0] < _SHOWN:
                course.shown[:, course.rows[0]] = scored.readings[row], expected[row]
                course.moments[_SHOWN_END] = at.index, at.time
            course.rows[0] += 1
            course.lately[0] = max(course.lately[0] * _FADE, blamed.sum())
            if score <= _RELEASE:
                course.calm[0] += 1
                self._note_gaps(scored.readings[row], scored.implied[row])
                is_being_learned = course.rows[0] > self.scorer.patience
                if course.calm[0] >= (_LONG_CALM if is_being_learned else _CALM):
                    yield self._close(at, self._ending())
                continue
            course.calm[0], course.moments[_END] = 0, (at.index, at.time)
            course.gaps[:] = 0
            course.score[0] = max(course.score[0], score)
            strength = scored.suspected[row].sum(axis=0)
            course.suspected[:] += strength.sum() * np.sqrt(scored.suspected[row])
            np.maximum(course.witness, scored.suspected[row, DIRECT], out=course.witness)
            seen = (scored.readings[row], expected[row], strength, by_relation[row])
            is_way_back = self._is_way_back(scored.readings[row], expected[row], by_relation[row])
            np.copyto(course.worst, seen, where=(strength > course.worst[_STRENGTH]) & ~is_way_back)
            first, was_critical = int(course.blame.argmax()), course.is_critical[0]
            course.is_critical[0] = was_critical or self._is_critical(first)
            if course.rows[0] == 1:
                yield self._tell("raised", at)
            elif course.is_critical[0] != was_critical or self._has_news(first):
                yield self._tell("updated", at)

    @property
    def _noise(self) -> Floats:
        # A block's largest error is about this many standard deviations.
        noise: Floats = self.scorer.calibration.scales[FORECAST] / 2.3
        return noise

    def _is_way_back(self, readings: Floats, expected: Floats, by_relation: Floats) -> Flags:
        """Expectations follow a fault, so its end looks like a fault on the other side."""
        value, usual = self.course.worst[:_STRENGTH]
        side, deviation = np.sign(value - usual), np.abs(value - usual)
        back = side * (expected - readings)
        trend = self.course.before[0]
        has_left = (by_relation > 0) | (np.abs(readings - trend) > np.abs(value - trend))
        is_worse = has_left & (back > _WORSE * deviation)
        is_back: Flags = (deviation > _CLEARLY_OFF * self._noise) & (back > 0) & ~is_worse
        return is_back

    def _note_before(self, trend: Floats) -> None:
        course, model = self.course, self.scorer.model
        mean, own = self.scorer.inputs.origin + model.mean, model.precision.diagonal()
        # Only an alarm out of an older snapshot is already open, and its trend holds the fault.
        trend = mean if course.is_open else trend
        course.before[:] = trend, mean, model.deviation, model.deviation / np.sqrt(own)
        course.relations[:] = model.precision * np.outer(model.deviation / own, model.inverse)

    def _note_gaps(self, readings: Floats, implied: Floats) -> None:
        course, values = self.course, np.where(np.isnan(readings), implied, readings)
        moves = values - course.before[:2]
        course.gaps[:] += np.abs(moves).min(axis=0), np.abs(course.relations @ moves[0])

    def _ending(self) -> Resolution:
        """The guiltiest member must be back both at its level and in its relation."""
        course, first = self.course, int(self.course.blame.argmax())
        gaps, noises = course.gaps[:, first] / course.calm[0], course.before[2:, first]
        deviations = [course.extent(first)[0]] * 2
        return "new_normal" if any(map(is_still_off, gaps, deviations, noises)) else "recovered"

    def _is_critical(self, member: int) -> bool:
        course, inputs = self.course, self.scorer.inputs
        low, high = inputs.origin[member] + (inputs.low[member], inputs.high[member])
        size = max(abs(low), abs(high), abs(course.worst[_EXPECTED, member]))
        (deviation, rows), (start, end) = course.extent(member), course.moments[:2, 1].tolist()
        duration = (end - start) * (start >= FIRST_DATE)
        sureness = 1 + (course.score[0] - ALARM_LEVEL) / _SURER
        return is_critical(sureness, deviation, high - low, size, duration, rows)

    def _close(self, at: Moment, resolution: Resolution) -> GroupFinding:
        finding = self._tell("resolved", at, resolution)
        for field in self.course:
            field[:] = 0
        return finding

    def _is_separate(self, blamed: Floats) -> bool:
        course = self.course
        if course.rows[0] < _CALM or blamed.sum() < _SEPARATE * course.lately[0]:
            return False
        sizes = np.linalg.norm(blamed) * np.linalg.norm(course.blame)
        return bool(blamed @ course.blame < _ALIKE * sizes)

    def _has_news(self, first: int) -> bool:
        course, blamed = self.course, self.course.blame
        now, told = (course.score[0], *course.extent(first)), (course.told[0], *course.told_extent)
        is_overtaken = blamed[first] > _OVERTAKEN * blamed[course.told_member[0]]
        return bool(is_overtaken or is_news(now, told, self._noise[first]))

    def _tell(
        self, change: Change, at: Moment, resolution: Resolution | None = None
    ) -> GroupFinding:
        course, model = self.course, self.scorer.model
        order = np.argsort(-course.blame, kind="stable")
        first, shares = order[0], course.blame / (course.blame.sum() or 1)
        course.told[0], course.told_member[0] = course.score[0], first
        course.told_extent[:] = course.extent(first)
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
            noise=float(self._noise[first]),
            is_rate=bool(self.scorer.inputs.is_counter[first]),
            implied_by=self._drivers(model.precision[first], first) if worst[_BY_RELATION] else (),
            waveform=Stretch(raised, shown_end, 1, tuple(values)),
            baseline=tuple(baseline),
            severity="critical" if course.is_critical[0] else "warning",
            resolution=resolution,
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
