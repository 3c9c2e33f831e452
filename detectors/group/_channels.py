"""Follows the views' evidence from row to row, in four channels that each have an alarm level.

lasting: the views agree that the group is off.
sudden: the evidence is far above what it was just before.
broken: one member has left its relation to the rest, however large the group.
novel: one member stays off where the most like rows had it, as when modes have their own relations.
"""

import math
from typing import NamedTuple

import numpy as np

from detectors._base import Floats
from detectors._jit import kernel
from detectors.group._errors import FORECAST, NEIGHBOUR, OWN, RELATION, STEP, SWING
from detectors.group._fitted import Fitted

LASTING, SUDDEN, BROKEN, NOVEL = range(4)
# The mean evidence in Gaussian noise, and what is added to any before its logarithm is taken.
USUAL_EVIDENCE, _LEAST_EVIDENCE = 0.17, 0.02
# The share of an exponential mean that the newest row takes.
_FAST, _MOVEMENT, STEADY = 1 / 2, 1 / 4, 1 / 12
# A fault shows in the forecast and the steps only now and then, so their peaks fade at these rates.
_FORECAST_FADE, _STEP_FADE = 1 / 8, 1 / 32
# The weight of the worst member's evidence, beside the mean of all.
_WORST_WEIGHT = 0.02
# A new state in which the relations hold is only a new corner of the range, so the neighbour view
# counts for little more than the relation view.
_MOST_NOVELTY = 0.6
# Unrest is a mean at this rate of the swing, less this share of the relation: a long restless
# spell counts against a group, and an offset that has settled counts for less.
_UNREST_RATE, _SETTLED = 1 / 400, 0.75
# The lasting channel weighs each view but the members' own, and the unrest.
UNREST, TERMS = OWN, OWN + 1
# In a member's steady error a row counts for no more than this, so a spike counts for little.
_LARGEST_STEADY = 5.0
# The weight of the neighbour view in the sudden channel.
_SUDDEN_NEIGHBOUR = 0.3


class Smoothed(NamedTuple):
    """What the channels remember.

    fast: each view's evidence.
    levels: the terms of the lasting channel, which are logarithms.
    change: the fast and the slow mean of the sudden channel's evidence.
    """

    fast: Floats
    levels: Floats
    change: Floats

    @classmethod
    def empty(cls) -> "Smoothed":
        fast, change = np.full(OWN, USUAL_EVIDENCE), np.full(2, USUAL_EVIDENCE)
        return cls(fast, np.append(np.log(fast), (1 - _SETTLED) * math.log(USUAL_EVIDENCE)), change)


@kernel
def term_weights(fitted: Fitted, blocks: float) -> Floats:
    """Of the terms. A young group has seen few states, so views of levels count for less."""
    trust = (blocks + 8) / (blocks + 64)
    relation, neighbour = trust * fitted.relation_weight, trust * fitted.neighbour_weight
    weights = np.array(
        (1.0, relation, neighbour, fitted.step_weight, -fitted.swing_weight, fitted.bias_weight)
    )
    shares: Floats = np.append(weights, fitted.unrest_weight) / weights.sum()
    return shares


@kernel
def lasting(smoothed: Smoothed, means: Floats, worsts: Floats, weights: Floats) -> float:
    fast, levels, fused = smoothed.fast, smoothed.levels, 0.0
    for view in range(OWN):
        rate = _MOVEMENT if view in (STEP, SWING) else _FAST
        fast[view] += rate * (means[view] + _WORST_WEIGHT * worsts[view] - fast[view])
        level = math.log(fast[view] + _LEAST_EVIDENCE)
        if view == NEIGHBOUR:
            level = min(level, levels[RELATION] + _MOST_NOVELTY)
        fade = _FORECAST_FADE if view == FORECAST else _STEP_FADE if view == STEP else 1.0
        levels[view] = max(level, levels[view] + fade * (level - levels[view]))
        fused += weights[view] * levels[view]
    levels[UNREST] += _UNREST_RATE * (levels[SWING] - _SETTLED * levels[RELATION] - levels[UNREST])
    return float(fused + weights[UNREST] * levels[UNREST])


@kernel
def sudden(smoothed: Smoothed, means: Floats, fitted: Fitted) -> float:
    evidence = means[FORECAST] + _SUDDEN_NEIGHBOUR * means[NEIGHBOUR]
    evidence += fitted.own_weight * means[OWN]
    change = smoothed.change
    change[0] += _FAST * (evidence - change[0])
    change[1] += STEADY * (evidence - change[1])
    return math.log((change[0] + fitted.sudden_base) / (change[1] + fitted.sudden_base))


@kernel
def worst_steady(steady: Floats, ratios: Floats, errors: Floats) -> float:
    worst = 0.0
    for member in range(len(steady)):
        signed = math.copysign(min(ratios[member], _LARGEST_STEADY), errors[member])
        steady[member] += STEADY * (signed - steady[member])
        # It ends with the error, and does not linger as the mean does.
        worst = max(worst, min(abs(steady[member]), 2 * ratios[member]))
    return worst
