"""Takes new members in, and keeps what was learned of the old ones."""

from typing import NamedTuple

import numpy as np

from detectors._base import Floats, Integers
from detectors.group import _inputs, _model
from detectors.group._errors import KEPT
from detectors.group._fitted import Fitted
from detectors.group._model import KINDS, Model
from detectors.group._scorer import Rows, Scorer

# The old rows count as no more than this many, so that newcomers soon speak for themselves.
_MOST_WEIGHT = 2048.0
_RIDGE = 0.01


class Waiting(NamedTuple):
    """Rows that are kept until there are enough to size up the members that are new in them."""

    filled: Integers
    values: Floats
    times: Integers
    own_scores: Floats

    @classmethod
    def empty(cls, rows: int, members: int) -> "Waiting":
        values, own_scores = np.full((2, rows, members), np.nan)
        return cls(np.zeros(1, np.int64), values, np.zeros(rows, np.int64), own_scores)

    @property
    def room(self) -> int:
        return len(self.times) - int(self.filled[0])

    def add(self, rows: Rows) -> None:
        """The oldest make way, so that the rows lead up to those that are scored next."""
        filled = int(self.filled[0])
        start = min(filled, len(self.times) - len(rows.times))
        for kept, new in zip(self[1:], rows, strict=True):
            if start < filled:
                kept[:start] = kept[filled - start : filled]
            kept[start : start + len(new)] = new
        self.filled[0] = start + len(rows.times)


def first_scorer(rows: Rows, fitted: Fitted) -> Scorer:
    scorer = _surveyed(rows)
    scorer.train(rows, fitted)
    return scorer


def joined(old: Scorer, staying: Integers, rows: Rows, fitted: Fitted) -> Scorer:
    """A scorer for the columns of `rows`, the first of which are the members `staying` of `old`.

    Call it between blocks.
    """
    new, kept = _surveyed(rows), slice(len(staying))
    for name in ("is_counter", "origin", "low", "high"):
        getattr(new.inputs, name)[kept] = getattr(old.inputs, name)[staying]
    new.model.delays[kept] = old.model.delays[staying]
    new.train(rows, fitted)
    for ring in (new.recent.rows, new.recent.doubts):
        ring[:] = np.roll(ring, (old.taken[0] - new.taken[0]) % KEPT, axis=0)
    for mine, theirs in zip(
        (
            *new.inputs,
            *new.recent,
            *new.calibration[:4],
            new.jumps.excused,
            new.endured,
        ),
        (
            *old.inputs,
            *old.recent,
            *old.calibration[:4],
            old.jumps.excused,
            old.endured,
        ),
        strict=True,
    ):
        mine[..., kept] = theirs[..., staying]
    slopes = _extend(new.model, old.model, staying)
    new.jumps.known[:] = old.jumps.known[:, staying] @ slopes.T
    new.jumps.used_at[:] = old.jumps.used_at
    channels = old.calibration._replace(
        scales=new.calibration.scales,
        scale_blocks=new.calibration.scale_blocks,
        steady=new.calibration.steady,
        bias=new.calibration.bias,
    )
    return new._replace(taken=old.taken, learned=old.learned, calibration=channels)


def _surveyed(rows: Rows) -> Scorer:
    scorer = Scorer.empty(rows.values.shape[1])
    scorer.model.delays[:] = _inputs.survey(scorer.inputs, rows.values, rows.times)
    return scorer


def _extend(new: Model, old: Model, staying: Integers) -> Floats:
    """Give `new` the past of `old`, in which each newcomer is as the others would have implied.

    Returns the slopes of all members on those who stay.
    """
    members, count = new.mean.size, len(staying)
    kept = np.concatenate([lag * members + np.arange(count) for lag in range(KINDS)])
    before = np.concatenate([lag * old.mean.size + staying for lag in range(KINDS)])
    means, covariance = _model.moments(new)
    old_means, old_covariance = _model.moments(old)

    def regression(on: Integers) -> Floats:
        inverse = np.tile(new.inverse, KINDS)[on]
        gram = covariance[np.ix_(on, on)] * inverse * inverse[:, None] + _RIDGE * np.eye(len(on))
        slopes: Floats = np.linalg.solve(gram, covariance[on] * inverse[:, None]).T * inverse
        slopes[on] = np.eye(len(on))
        return slopes

    slopes, among = regression(kept), np.ix_(kept, kept)
    leftover = np.eye(KINDS * members)
    leftover[:, kept] -= slopes
    gaps = old.sample[staying] - means[:count, None]
    at_once = regression(kept[:count])[:members]
    new.sample[:] = means[:members, None] + at_once @ gaps
    new.sampled_at[:] = old.sampled_at
    means = means + slopes @ (old_means[before] - means[kept])
    covariance = leftover @ covariance @ leftover.T
    covariance += slopes @ old_covariance[np.ix_(before, before)] @ slopes.T
    covariance[among] = old_covariance[np.ix_(before, before)]
    new.weight[:] = min(old.weight[0], _MOST_WEIGHT)
    new.sums[:] = new.weight * means
    new.products[:] = new.weight * (covariance + np.outer(means, means))
    _model.refit(new)
    return at_once
