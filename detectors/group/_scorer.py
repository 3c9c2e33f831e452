"""Scores and learns for one fixed list of members, a block of rows at a time."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from detectors._base import Floats, Integers
from detectors._values import ROUNDING
from detectors.group import _evidence, _inputs, _model
from detectors.group._blame import blame_rows, suspicion
from detectors.group._errors import FORECAST, Errors, Recent, find_errors
from detectors.group._evidence import Calibration, Evidence
from detectors.group._fitted import Fitted
from detectors.group._inputs import Inputs
from detectors.group._jumps import Jumps, learn_jumps, note_jumps
from detectors.group._model import BLOCK, HORIZON, Model
from detectors.group._results import ALARM_LEVEL

# The least error scale, as a share of a member's standard deviation.
_FLOOR = 0.03
_LONGEST_REFIT_BLOCKS = 8
_LEAST_PATIENCE, _MOST_PATIENCE = 1024, 4096
# When a state outlasts the patience in one go, each block forgets this share of the old normal.
_QUICK_FADE = 1 / 8


class Rows(NamedTuple):
    """Input: a column for each member, but for `times`."""

    values: Floats
    times: Integers
    own_scores: Floats

    def part(self, rows: slice | NDArray[np.bool_]) -> "Rows":
        return Rows(self.values[rows], self.times[rows], self.own_scores[rows])


class Scored(NamedTuple):
    """By row, and all but `scores` by member. `suspected` and `ratios` have kinds in between."""

    scores: Floats
    blame: Floats
    suspected: Floats
    ratios: Floats
    readings: Floats
    implied: Floats
    forecasts: Floats


class Scorer(NamedTuple):
    """All that one list of members has learned.

    taken, learned, wrong: rows scored, blocks learned, and blocks in a row that looked wrong.
    endured: rows that looked wrong, shared out between the members blamed for them:
        first those that did not alarm, then those that did.
    """

    taken: Integers
    learned: Integers
    wrong: Integers
    endured: Floats
    inputs: Inputs
    model: Model
    recent: Recent
    calibration: Calibration
    jumps: Jumps
    errors: Errors
    evidence: Evidence

    @classmethod
    def empty(cls, members: int) -> "Scorer":
        taken, learned, wrong = np.zeros((3, 1), np.int64)
        return cls(
            taken,
            learned,
            wrong,
            np.zeros((2, members)),
            Inputs.empty(members),
            Model.empty(members),
            Recent.empty(members),
            Calibration.empty(members),
            Jumps.empty(members),
            Errors.empty(members),
            Evidence.empty(members),
        )

    @property
    def room(self) -> int:
        """The rows left in this block."""
        return BLOCK - int(self.taken[0]) % BLOCK

    @property
    def patience(self) -> int:
        """A state that has looked wrong for this many rows, at once or in all, is a new mode."""
        return min(max(int(self.learned[0]) * BLOCK // 4, _LEAST_PATIENCE), _MOST_PATIENCE)

    def score(self, rows: Rows, fitted: Fitted) -> Scored:
        """Take up to `room` rows. Call `end_block` if they fill it."""
        first, origin = int(self.taken[0]), self.inputs.origin
        places = slice(first % BLOCK, first % BLOCK + len(rows.times))
        readings = _inputs.take_readings(self.inputs, rows.values, rows.times)
        limited = _inputs.limit(self.inputs, readings)
        find_errors(self.model, self.recent, limited, first, self.errors)
        _evidence.weigh(
            self.calibration,
            self.jumps,
            self.errors,
            rows.own_scores,
            self.model.deviation,
            self._least_scales(),
            first,
            fitted,
            self.evidence,
        )
        self.taken[0] += len(limited)
        ratios = self.evidence.ratios[places]
        implied = origin + self.errors.implied[places]
        forecasts = origin + limited - self.errors.errors[places, FORECAST]
        scores = self.evidence.scores[places]
        suspected = suspicion(ratios, fitted)
        return Scored(
            scores, blame_rows(suspected), suspected, ratios, readings, implied, forecasts
        )

    def train(self, rows: Rows, fitted: Fitted) -> None:
        """Take a new scorer's first rows, all as normal."""
        for start in range(0, len(rows.times), BLOCK):
            self.score(rows.part(slice(start, start + BLOCK)), fitted)
            if self.room == BLOCK:
                self.end_block(fitted, is_trained=False)

    def end_block(self, fitted: Fitted, *, is_trained: bool) -> None:
        """Learn the block, unless it looks like a fault that has not yet become usual."""
        scales = self.calibration.scales[FORECAST] + self._least_scales()
        was_calibrated = self.learned[0] >= 2
        if self._admit(fitted, is_trained):
            self._learn(is_trained)
        if was_calibrated:
            errors, features = self.errors.errors[:, FORECAST], self.errors.features
            note_jumps(self.jumps, errors, scales, features, int(self.wrong[0]))

    def _least_scales(self) -> Floats:
        return _FLOOR * self.model.deviation + ROUNDING * np.abs(self.inputs.origin) + 1e-140

    def _admit(self, fitted: Fitted, is_trained: bool) -> bool:
        """Take note of how the block looked, and say whether the model may learn it."""
        calibration, evidence = self.calibration, self.evidence
        self.endured[:] *= 1 - BLOCK / (2 * HORIZON)
        if not (is_trained and _evidence.looks_wrong(calibration, evidence, fitted)):
            self.wrong[0] = 0
            # Each stage waits a block for the one before, so it learns from rows new to that one.
            if self.learned[0] >= 2:
                _evidence.learn_channels(calibration, evidence.channels)
            return True
        if not self.wrong[0]:
            _evidence.learn_alarm(calibration, evidence.channels, fitted)
        self.wrong[0] += 1
        blamed = blame_rows(suspicion(evidence.ratios, fitted)).sum(axis=0)
        direction = blamed / (np.linalg.norm(blamed) or 1)
        endured = self.endured[int(evidence.scores.max() > ALARM_LEVEL)]
        is_mode = bool(direction @ endured >= self.patience)
        # Counting on keeps a mode accepted while the patience grows.
        endured += BLOCK * direction
        return is_mode

    def _learn(self, is_trained: bool) -> None:
        model, errors, blocks = self.model, self.errors, int(self.learned[0])
        taken, wrong = int(self.taken[0]), int(self.wrong[0])
        if blocks >= 1:
            floor = self._least_scales()
            _evidence.learn_scales(self.calibration, self.evidence.sizes, floor, is_trained)
            spans = self.inputs.high - self.inputs.low
            learn_jumps(self.jumps, errors.features, model.inverse, spans, taken)
        _inputs.widen(self.inputs, errors.features[:, : model.mean.size])
        has_moved_on = wrong * BLOCK > self.patience
        _model.accumulate(model, errors.features, _QUICK_FADE if has_moved_on else BLOCK / HORIZON)
        _model.remember(model, errors.levels, errors.distances, taken - BLOCK, wrong > 0)
        if wrong or blocks % min(1 + blocks // 16, _LONGEST_REFIT_BLOCKS) == 0:
            _model.refit(model)
        self.learned[0] += 1
