"""Follows an anomaly from its first high score to its end, so that one fault is one alarm."""

from dataclasses import dataclass, field
from typing import Self

import numpy as np

from detectors._base import Floats, Integers
from detectors.classic._findings import Fault, severity_of
from detectors.classic._history import History
from detectors.classic._scoring import Scores
from detectors.classic._training import Trained
from detectors.ensemble import Change, Settings

# Points under the threshold that end an anomaly, unless half a window is more.
_CALM_POINTS = 48
# A value this many times the noise from its expected value is clearly off.
_CLEARLY_OFF = 4
# After a calm point, a score this many times the peak so far is a fault of its own.
_SEPARATE = 3
_SIDES = {"both": 0, "up": 1, "down": -1}


@dataclass(slots=True)
class Anomaly:
    """An open anomaly. It is an alarm once `fault.raised` is set.

    first, last: the positions of the fault's start and end.
    usual: one period of what was expected from `first` on, so that it does not follow the fault.
    opposite: the largest deviation on the side that does not alarm.
    is_covered: an out-of-range alarm already tells of it.
    reported: its score, deviation and number of points when it was last reported.
    """

    fault: Fault
    first: int
    last: int
    usual: Floats
    calm: int = 0
    opposite: float = 0.0
    is_covered: bool = False
    reported: list[float] = field(default_factory=list)

    @classmethod
    def open(
        cls, trained: Trained, history: History, scores: Scores, at: int, settings: Settings
    ) -> Self:
        """Look back over the window that objected for where the values left their course."""
        position = scores.positions.item(at)
        member = list(trained.members.values())[int(scores.counted[:, at].argmax())]
        earliest = max(
            position - member.span + 1, scores.seams.item(at), trained.end, history.oldest
        )
        window = np.arange(earliest, position + 1)
        values = history.between(earliest, position + 1)
        is_off = np.abs(values - history.expected(window)) > _CLEARLY_OFF * trained.noise
        first = int(window[is_off.argmax() if is_off.any() else len(window) // 2])
        usual = history.expected(first + np.arange(history.period or 1))
        if member.sees_level and not is_off.any():
            # The change came too slowly to show against the recent past.
            usual += trained.level - usual.mean()
        start, end = history.moment(first), history.moment(position)
        fault = Fault("anomaly", start, end, usual.item(0), usual.item(0), trained.noise)
        anomaly = cls(fault, first, position, usual)
        for earlier in range(first, position):
            anomaly._weigh(history, earlier, settings)
        return anomaly

    def expected(self, positions: Integers) -> Floats:
        return self.usual[(positions - self.first) % len(self.usual)]

    def usual_at(self, position: int) -> float:
        return self.usual.item((position - self.first) % len(self.usual))

    def is_outdone_by(self, score: float) -> bool:
        return self.calm > 0 and score > _SEPARATE * self.fault.score

    def note_calm(self, trained: Trained) -> bool:
        """Take in a point under the threshold, and say whether the anomaly is over."""
        self.calm += 1
        return self.calm > max(_CALM_POINTS, trained.window // 2)

    def note_high(
        self, trained: Trained, history: History, scores: Scores, at: int, settings: Settings
    ) -> Change | None:
        """Take in a point over the threshold, and say what must be reported."""
        fault, position, self.calm = self.fault, scores.positions.item(at), 0
        if scores.overall.item(at) > fault.score:
            self._blame(trained, scores, at, settings.sigmas)
        is_off = self._weigh(history, position, settings)
        # A window that objects holds some of the fault, if only in its first point.
        last = position if is_off else position - _shortest_objecting(trained, scores, at, settings)
        if last > self.last:
            self.last, fault.end = last, history.moment(last)
        now = [fault.score, abs(fault.value - fault.expected), self.last - self.first + 1]
        if fault.raised is None:
            if self.is_covered or not self._matters(settings):
                return None
            fault.raised, self.reported = history.moment(position), now
            return "raised"
        if not self._has_grown(now, settings):
            return None
        self.reported = now
        return "updated"

    def _blame(self, trained: Trained, scores: Scores, at: int, sigmas: float) -> None:
        fault, counted, names = self.fault, scores.counted[:, at], list(trained.members)
        rows = [row for row in np.argsort(-counted, kind="stable") if counted.item(row) > sigmas]
        fault.score, fault.detectors = counted.item(rows[0]), tuple(names[row] for row in rows)
        fault.length = trained.members[names[rows[0]]].span
        fault.statistic = scores.statistics[rows[0]][scores.positions[at] - scores.first] or ""

    def _weigh(self, history: History, position: int, settings: Settings) -> bool:
        """Keep the value that lies farthest from the usual; say whether this one is clearly off."""
        fault, value = self.fault, history.values.item(position - history.oldest)
        expected = self.usual_at(position)
        deviation = value - expected
        is_off = abs(deviation) > _CLEARLY_OFF * fault.noise
        if deviation * _SIDES[settings.direction] < 0:
            self.opposite = max(self.opposite, abs(deviation) if is_off else 0.0)
        elif abs(deviation) > abs(fault.value - fault.expected):
            fault.value, fault.expected = value, expected
        return is_off

    def _matters(self, settings: Settings) -> bool:
        """Whether it is on the side, and of the size, that the user cares about."""
        deviation = abs(self.fault.value - self.fault.expected)
        is_on_side = deviation > max(self.opposite / 2, 2 * self.fault.noise)
        return (is_on_side or settings.direction == "both") and deviation >= settings.min_deviation

    def _has_grown(self, now: list[float], settings: Settings) -> bool:
        (score, deviation, points), (old_score, old_deviation, old_points) = now, self.reported
        return (
            score > 2 * old_score
            or deviation > 1.25 * old_deviation + self.fault.noise
            or points >= max(2 * old_points, 16)
            or severity_of(score, settings) != severity_of(old_score, settings)
        )


def _shortest_objecting(trained: Trained, scores: Scores, at: int, settings: Settings) -> int:
    """How many points back the shortest window that objects begins."""
    members = enumerate(trained.members.values())
    return min(m.span for row, m in members if scores.counted.item(row, at) > settings.sigmas) - 1
