"""What a group has learned of its members: two regressions, and a sample of earlier rows."""

from typing import NamedTuple

import numpy as np

from detectors._base import Floats, Integers, Singles

# Rows are learned a block at a time, and fade over the horizon.
BLOCK = 32
HORIZON = 16384
_SAMPLE = 512
# The kinds of feature, each with one for every member.
NOW, LAST, DELAYED, TREND = range(4)
KINDS = 4
# Added to the diagonal of the correlations, and more while there are few rows for each coefficient.
_RIDGE, _SMALL_SAMPLE_RIDGE = 0.04, 0.1


class Model(NamedTuple):
    """A row's features: its values, the last row's, those `delays` rows before, and slow means.

    sums, products: of the features, over `weight` rows.
    mean, deviation, inverse: of each member; `inverse` is 1 / deviation, or 0 for a constant.
    forecast: from standardised earlier features to standardised values.
    drift: the same from the slow means alone.
    precision: the inverse of the members' correlations, once the drift is taken out.
    sample: earlier smoothed rows, a column each; `sampled_at` is the row each was taken at.
    standard: the sample, standardised.
    """

    delays: Integers
    weight: Floats
    sums: Floats
    products: Floats
    mean: Floats
    deviation: Floats
    inverse: Floats
    forecast: Floats
    drift: Floats
    precision: Floats
    sample: Floats
    sampled_at: Integers
    standard: Singles

    @classmethod
    def empty(cls, members: int) -> "Model":
        return cls(
            delays=np.ones(members, np.int64),
            weight=np.zeros(1),
            sums=np.zeros(KINDS * members),
            products=np.zeros((KINDS * members, KINDS * members)),
            mean=np.zeros(members),
            deviation=np.zeros(members),
            inverse=np.zeros(members),
            forecast=np.zeros(((KINDS - 1) * members, members)),
            drift=np.zeros((members, members)),
            precision=np.eye(members),
            sample=np.zeros((members, _SAMPLE)),
            sampled_at=np.full(_SAMPLE, -1),
            standard=np.zeros((members, _SAMPLE), np.float32),
        )


def accumulate(model: Model, features: Floats, fade: float) -> None:
    """Add a block, and forget the share `fade` of the earlier ones."""
    for total, part in (
        (model.weight, len(features)),
        (model.sums, features.sum(axis=0)),
        (model.products, features.T @ features),
    ):
        total *= 1 - fade
        total += part


def remember(model: Model, levels: Floats, distances: Floats, first: int, is_new: bool) -> None:
    """Let a block's rows replace the oldest in the sample: fewer as the sample covers more time.

    Of each few rows the least familiar is kept, so that a rare mode is not crowded out. A state
    that `is_new` gets more rows, to catch up.
    """
    stride = min(1 << int(2 * model.weight[0] / _SAMPLE).bit_length(), 4 if is_new else BLOCK)
    rows = distances.reshape(-1, stride).argmax(axis=1) + np.arange(0, BLOCK, stride)
    slots = np.argsort(model.sampled_at, kind="stable")[: rows.size]
    model.sample[:, slots], model.sampled_at[slots] = levels[rows].T, first + rows
    model.standard[:, slots] = ((levels[rows] - model.mean) * model.inverse).T


def moments(model: Model) -> tuple[Floats, Floats]:
    """The features' means and covariance."""
    means = model.sums / model.weight
    return means, model.products / model.weight - np.outer(means, means)


def refit(model: Model) -> None:
    members, weight = model.mean.size, model.weight[0]
    means, covariance = moments(model)
    deviations = np.sqrt(covariance.diagonal().clip(0))
    # A member that has only just left a constant has lagged features that still are one.
    deviations = deviations.reshape(KINDS, members).max(axis=0)
    model.mean[:], model.deviation[:] = means[:members], deviations
    model.inverse[:] = 1 / np.where(deviations > 1e-140, deviations, np.inf)
    inverses = np.tile(model.inverse, KINDS)
    correlation = covariance * inverses * inverses[:, None]
    now, before, trend = slice(members), slice(members, None), slice(TREND * members, None)
    few = _SMALL_SAMPLE_RIDGE * members / weight
    model.forecast[:] = np.linalg.solve(
        correlation[before, before] + (_RIDGE + 2 * few) * np.eye(len(means) - members),
        correlation[before, now],
    )
    ridge = (_RIDGE + few) * np.eye(members)
    model.drift[:] = np.linalg.solve(correlation[trend, trend] + ridge, correlation[trend, now])
    model.precision[:] = np.linalg.inv(
        correlation[now, now] + ridge - correlation[now, trend] @ model.drift
    )
    model.standard[:] = (model.sample - model.mean[:, None]) * model.inverse[:, None]
