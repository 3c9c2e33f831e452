"""Turns the channels' scores into one vote a detector, and the votes into one score."""

import numpy as np

from detectors._jit import kernel
from detectors.ensemble._channels import (
    COARSE,
    COUNT,
    EXCESS,
    FAMILIES,
    FAMILY,
    FAULT,
    NOVELTY,
    PATTERN,
)
from detectors.ensemble._robust import learn
from detectors.ensemble._state import Record

# The vote at which each detector, alone, stands at three sigmas.
_ALARM_VOTES = np.array([0.4, 0.8, 0.55, 0.55])
# Detectors object to the same things, so together they need most of the sum of those, up to 1.
_TOGETHER = 0.7
_DEFAULT_SIGMAS = 3.0
_HORIZON = 4000
# Novelty counts in full only when some plain distance is this many sigmas out.
_SIGNIFICANT = 5.0
_WITNESSES = (COARSE, COARSE + 2, COARSE + 4, PATTERN, PATTERN + 2)
# A channel up to this long tells whether an incident is still going on.
_PROMPT = 16
_CALM = 2.0
_FAULT_FROM = 0.8


@kernel
def _significance(model: Record) -> float:
    strongest = 0.0
    for c in _WITNESSES:
        strongest = max(strongest, model.channels[c].score)
    return strongest


@kernel
def vote(state: Record) -> float:
    """Fill in the votes, and return the part of their sum that comes from short windows."""
    model = state.model
    credit = min((_significance(model) + 0.5) / _SIGNIFICANT, 1.0) ** 2
    model.votes[:] = 0.0
    prompt = 0.0
    for c in range(COUNT):
        channel = model.channels[c]
        channel.block = max(channel.block, channel.score)
        # What a channel still sees of a finished incident must not raise another.
        if channel.spent and model.past.count > channel.muted_until and channel.score < _CALM:
            channel.spent = False
        excess = channel.score * channel.habitual
        strength = NOVELTY[c] * credit * channel.score * channel.novel + EXCESS[c] * excess
        strength += FAULT[c] * model.tidiness * max(excess - _FAULT_FROM, 0.0)
        is_heard = state.options.enabled[FAMILY[c]] and not channel.spent
        channel.vote = model.gains[FAMILY[c]] * strength if is_heard else 0.0
        model.votes[FAMILY[c]] += channel.vote
        if channel.length <= _PROMPT:
            prompt += channel.vote
    return prompt


@kernel
def usual_vote(model: Record, family: int) -> tuple[float, float]:
    """The mean and sigma of a detector's vote on normal data.

    Votes have a long tail, so sigma is a third of the way to the vote that noise almost never
    reaches, and not their standard deviation.
    """
    mean = min(model.usual_votes[family].mean, _ALARM_VOTES[family] / 2)
    return mean, (_ALARM_VOTES[family] - mean) / _DEFAULT_SIGMAS


@kernel
def fuse(state: Record) -> tuple[float, float]:
    """The mean and sigma of the sum of the votes."""
    mean = total = largest = 0.0
    for family in range(FAMILIES):
        if state.options.enabled[family]:
            mean += usual_vote(state.model, family)[0]
            total, largest = total + _ALARM_VOTES[family], max(largest, _ALARM_VOTES[family])
    alarm_vote = min(max(_TOGETHER * total, largest), 1.0)
    mean = min(mean, alarm_vote / 2)
    return mean, (alarm_vote - mean) / _DEFAULT_SIGMAS


@kernel
def learn_votes(model: Record) -> None:
    for family in range(FAMILIES):
        learn(model.usual_votes[family], min(model.votes[family], _ALARM_VOTES[family]), _HORIZON)
