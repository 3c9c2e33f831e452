"""How far each member is from what each view of the group leads one to expect.

forecast: from all members' earlier rows. It sees sudden changes, and follows lags.
relation: from the other members in the same row. It sees a member that leaves the rest.
neighbour: from the most similar earlier rows. It sees a state that the group was never in.
step: from its own last value. It sees a member that has turned jumpy.
swing: from its own recent mean. It tells a busy time, when every model does worse.

Two more are made of others' work: `BIAS` is the recent mean of the forecast's signed errors, and
`OWN` each member's score from its own detector.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from detectors._base import Floats
from detectors._jit import kernel
from detectors.group._inputs import LONGEST_DELAY
from detectors.group._model import BLOCK, KINDS, LAST, TREND, Model

FORECAST, RELATION, NEIGHBOUR, STEP, SWING, BIAS, OWN = range(7)
KEPT = LONGEST_DELAY + 1
# The share that the newest row takes of `level` and `relation`, of `lately`, and of `trend`.
_RATE, _LATELY_RATE, _TREND_RATE = 1 / 2, 1 / 16, 1 / 128
# Rows this recent are no precedent, or a slow fault would be its own.
_RECENT = 128
# A machine may work somewhat harder than it was ever seen to, so a row may be this many times as
# far from the mean as its neighbours, in their direction.
_MOST_STRETCH = 1.6
# A member that wanders, such as a temperature, will go on to levels where nothing was learned. For
# each standard deviation that its trend lies beyond the first, up to two, it is given this leeway,
# which shrinks once this many rows are learned.
_NEAR, _FURTHEST, _ASTRAY, _YOUNG = 1.0, 2.0, 1.7, 512


class Recent(NamedTuple):
    """The latest rows, with missing values filled in.

    rows, doubts: rings of values and of the variance, in standard units, of those filled in.
    level, level_doubt, relation: exponential means of those two, and of the relation errors.
    lately, trend: slower means of the values.
    """

    rows: Floats
    doubts: Floats
    level: Floats
    level_doubt: Floats
    relation: Floats
    lately: Floats
    trend: Floats

    @classmethod
    def empty(cls, members: int) -> "Recent":
        return cls(*np.zeros((2, KEPT, members)), *np.zeros((5, members)))


class Errors(NamedTuple):
    """For each row of a block.

    features, levels, distances: what the model learns from.
    errors: by view and member, in the member's unit; NaN where it is missing.
    doubts: the variance, in standard units, that missing values and a far-out trend add.
    implied: what the other members imply for each.
    """

    features: Floats
    levels: Floats
    distances: Floats
    errors: Floats
    doubts: Floats
    implied: Floats

    @classmethod
    def empty(cls, members: int) -> "Errors":
        errors, doubts = np.zeros((2, BLOCK, BIAS, members))
        levels, implied = np.zeros((2, BLOCK, members))
        return cls(
            np.zeros((BLOCK, KINDS * members)), levels, np.zeros(BLOCK), errors, doubts, implied
        )


@kernel
def find_errors(model: Model, recent: Recent, values: Floats, first: int, out: Errors) -> None:
    """Take rows `first` onwards, which lie in one block, and fill their places in `out`."""
    members = values.shape[1]
    present = np.ones(members, np.bool_)
    precision = model.precision
    for offset in range(values.shape[0]):
        row, place = first + offset, (first + offset) % BLOCK
        known = np.isfinite(values[offset])
        if (known != present).any():
            present, precision = known, _without_missing(model.precision, known)
        _relate(model, recent, precision, values[offset], row, out, place)
        _forecast(model, recent, row, out, place)
        _compare(model, recent, present, row, out, place)
        _move_on(recent, row, out, place)
        for member in range(members):
            if not present[member]:
                out.errors[place, :, member] = np.nan


@kernel
def _without_missing(precision: Floats, present: NDArray[np.bool_]) -> Floats:
    """Eliminate the missing members. Their rows are left holding their regression on the rest."""
    swept = precision.copy()
    for gone in range(len(present)):
        if present[gone]:
            continue
        pivot = swept[gone].copy()
        for other in range(len(present)):
            if other != gone:
                factor = swept[other, gone] / pivot[gone]
                for column in range(len(present)):
                    swept[other, column] -= factor * pivot[column]
    return swept


@kernel
def _relate(
    model: Model,
    recent: Recent,
    precision: Floats,
    values: Floats,
    row: int,
    out: Errors,
    place: int,
) -> None:
    members = len(values)
    drift = np.zeros(members)
    for source in range(members):
        trend = (recent.trend[source] - model.mean[source]) * model.inverse[source]
        for member in range(members):
            drift[member] += model.drift[source, member] * trend
    standard = (values - model.mean) * model.inverse - drift
    standard[np.isnan(standard)] = 0.0
    for member in range(members):
        others = 0.0
        for other in range(members):
            if other != member:
                others -= precision[member, other] * standard[other]
        variance = 1 / precision[member, member]
        implied = model.mean[member] + (drift[member] + others * variance) * model.deviation[member]
        value, doubt = (implied, variance) if np.isnan(values[member]) else (values[member], 0.0)
        if row == 0:
            recent.rows[:, member] = recent.level[member] = recent.trend[member] = value
        recent.rows[row % KEPT, member], recent.doubts[row % KEPT, member] = value, doubt
        recent.level[member] += _RATE * (value - recent.level[member])
        recent.level_doubt[member] += _RATE * (doubt - recent.level_doubt[member])
        recent.relation[member] += _RATE * (value - implied - recent.relation[member])
        out.implied[place, member] = implied
        out.errors[place, RELATION, member] = recent.relation[member]
        out.doubts[place, RELATION, member] = variance - 1 / model.precision[member, member]
        out.doubts[place, RELATION, member] += _astray(model, recent, model.drift, member)


@kernel
def _astray(model: Model, recent: Recent, slopes: Floats, member: int) -> float:
    """The doubt in what a member's own trend implies for it, if that has wandered far."""
    far = abs(recent.trend[member] - model.mean[member]) * model.inverse[member]
    leeway = _ASTRAY * min(max(far - _NEAR, 0.0), _FURTHEST) * slopes[member, member]
    return float(leeway**2 * _YOUNG / max(model.weight[0], _YOUNG))


@kernel
def _forecast(model: Model, recent: Recent, row: int, out: Errors, place: int) -> None:
    members = len(model.mean)
    features, doubts = out.features[place], out.doubts[place, FORECAST]
    forecast = np.zeros(members)
    features[:members], doubts[:] = recent.rows[row % KEPT], 0.0
    for feature in range(members, KINDS * members):
        kind, source = divmod(feature, members)
        if kind == TREND:
            features[feature], doubt = recent.trend[source], 0.0
        else:
            then = (row - (1 if kind == LAST else model.delays[source])) % KEPT
            features[feature], doubt = recent.rows[then, source], recent.doubts[then, source]
        standard = (features[feature] - model.mean[source]) * model.inverse[source]
        weights = model.forecast[feature - members]
        for member in range(members):
            forecast[member] += weights[member] * standard
        if doubt > 0:
            doubts += 2 * weights * weights * doubt
    for member in range(members):
        expected = model.mean[member] + forecast[member] * model.deviation[member]
        out.errors[place, FORECAST, member] = features[member] - expected
        doubts[member] += _astray(model, recent, model.forecast[-members:], member)


@kernel
def _move_on(recent: Recent, row: int, out: Errors, place: int) -> None:
    """The errors from each member's own past, which then takes the row in."""
    for member in range(len(recent.trend)):
        value, last = recent.rows[row % KEPT, member], (row - 1) % KEPT
        recent.lately[member] += max(_LATELY_RATE, 1 / (row + 1)) * (value - recent.lately[member])
        recent.trend[member] += max(_TREND_RATE, 1 / (row + 1)) * (value - recent.trend[member])
        out.errors[place, STEP, member] = value - recent.rows[last, member]
        out.doubts[place, STEP, member] = recent.doubts[last, member]
        out.errors[place, SWING, member] = value - recent.lately[member]


@kernel
def _compare(
    model: Model, recent: Recent, present: NDArray[np.bool_], row: int, out: Errors, place: int
) -> None:
    """The error from the mean of the two nearest rows of the sample."""
    distances = np.zeros(len(model.sampled_at), np.float32)
    for member in range(len(present)):
        if present[member]:
            level = np.float32((recent.level[member] - model.mean[member]) * model.inverse[member])
            earlier = model.standard[member]
            for slot in range(len(distances)):
                gap = earlier[slot] - level
                distances[slot] += gap * gap
    nearest = second = -1
    least = next_least = np.inf
    for slot in range(len(distances)):
        if distances[slot] < next_least and 0 <= model.sampled_at[slot] < row - min(
            _RECENT, row // 3
        ):
            second, next_least = slot, distances[slot]
            if next_least < least:
                nearest, second, least, next_least = second, nearest, next_least, least
    out.levels[place], out.distances[place] = recent.level, least if nearest >= 0 else 0.0
    usual = np.zeros(len(present))
    along = size = 0.0
    for member in range(len(present)):
        if second >= 0 and present[member]:
            mean, inverse = model.mean[member], model.inverse[member]
            usual[member] = (
                model.sample[member, nearest] + model.sample[member, second]
            ) / 2 - mean
            along += (recent.level[member] - mean) * inverse * usual[member] * inverse
            size += (usual[member] * inverse) ** 2
    stretch = min(max(along / size, 1.0), _MOST_STRETCH) if size > 0 else 1.0
    for member in range(len(present)):
        expected = model.mean[member] + stretch * usual[member]
        out.errors[place, NEIGHBOUR, member] = recent.level[member] - expected
    out.doubts[place, NEIGHBOUR] = recent.level_doubt
