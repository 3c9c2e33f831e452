"""Turns the channels' scores into one vote a detector, and the votes into one score."""

from detectors._base import Floats, Integers
from detectors._jit import kernel
from detectors._records import Record, Records, array
from detectors.ensemble._channels.calibration import Channels
from detectors.ensemble._channels.table import COUNT, DAMP, DETECTOR, DETECTORS, NAMES
from detectors.ensemble._fusion.peaks import LEAST_RECURRING, Peaks
from detectors.ensemble._fusion.weights import Weights
from detectors.ensemble._settings import DETECTOR_NAMES
from detectors.ensemble._statistics import Spread, learn

# The score at the vote that noise almost never reaches.
ALARM_SCORE = 3.0
# A channel up to this long tells whether an anomaly is still going on.
SHORT = 16
_HORIZON = 4000
# Novelty counts in full only when one of these plain distances is this many sigmas out.
_SIGNIFICANT = 5.0
_DISTANCES = tuple(
    map(NAMES.index, ("residual_1", "residual_4", "residual_16", "pattern_16", "pattern_64"))
)
_CALM = 2.0
FAULT_FROM = 0.8
_YOUNG = 1000


class ChannelVote(Record):
    vote: float
    is_muted: bool
    muted_until: int


class Votes(Record):
    spikiness: float  # these three run from 0 to 1, and set the gains
    noisiness: float
    youth: float
    gains: Floats = array(DETECTOR_NAMES)
    by_detector: Floats = array(DETECTOR_NAMES)
    usual: Records[Spread] = array(DETECTOR_NAMES)
    each: Records[ChannelVote] = array(NAMES)


@kernel
def set_gains(
    votes: Votes, weights: Weights, spikiness: float, noisiness: float, count: int
) -> None:
    """Whose word counts most depends on the kind of series, and on how much it has seen."""
    votes.spikiness, votes.noisiness, votes.youth = spikiness, noisiness, _YOUNG / (_YOUNG + count)
    for d in range(DETECTORS):
        gain = 1 + weights.gain_if_spiky[d] * spikiness
        gain += weights.gain_if_noisy[d] * noisiness
        votes.gains[d] = max(gain, 0.0) / (1 + weights.caution_when_young * votes.youth)


@kernel
def significance(channels: Channels) -> float:
    strongest = 0.0
    for c in _DISTANCES:
        strongest = max(strongest, channels.each[c].score)
    return min((strongest + 0.5) / _SIGNIFICANT, 1.0) ** 2


@kernel
def vote(
    votes: Votes, channels: Channels, peaks: Peaks, weights: Weights, enabled: Integers, count: int
) -> float:
    """Fill in the votes, and return the part of their sum that comes from short windows."""
    credit = significance(channels)
    votes.by_detector[:] = 0.0
    short = 0.0
    for c in range(COUNT):
        channel, own, peak = channels.each[c], votes.each[c], peaks.each[c]
        if own.is_muted and count > own.muted_until and channel.score < _CALM:
            own.is_muted = False
        excess = channel.score * peak.over_recurring
        strength = (
            weights.novelty[c] * credit * channel.score * peak.over_highest
            + weights.excess[c] * excess
        )
        strength += weights.fault[c] * peaks.regularity * max(excess - FAULT_FROM, 0.0)
        is_heard = enabled[DETECTOR[c]] and not own.is_muted
        own.vote = votes.gains[DETECTOR[c]] * strength if is_heard else 0.0
        votes.by_detector[DETECTOR[c]] += own.vote
        if channel.length <= SHORT:
            short += own.vote
    return short


@kernel
def mute(votes: Votes, channels: Channels, last: int) -> None:
    """What a channel still sees of an anomaly that ended at `last` must not raise another."""
    for c in range(COUNT):
        votes.each[c].is_muted = True
        votes.each[c].muted_until = last + channels.each[c].length * 9 // 8


@kernel
def mute_training(votes: Votes, channels: Channels) -> None:
    """A window that objects before the series is ready must calm down before it is heard."""
    for c in range(COUNT):
        channel = channels.each[c]
        votes.each[c].is_muted = channel.length > 2 and channel.score > LEAST_RECURRING


@kernel
def strongest_channel(votes: Votes) -> int:
    strongest = 0
    for c in range(COUNT):
        if votes.each[c].vote > votes.each[strongest].vote:
            strongest = c
    return strongest


@kernel
def detector_scale(votes: Votes, weights: Weights, detector: int) -> tuple[float, float]:
    """The mean of a detector's vote on normal data, and the unit of its score.

    Votes have a long tail, so the unit is a third of the way to the vote that noise almost never
    reaches. It is not their standard deviation.
    """
    mean = min(votes.usual[detector].mean, weights.alarm_vote[detector] / 2)
    return mean, (weights.alarm_vote[detector] - mean) / ALARM_SCORE


@kernel
def fused_scale(votes: Votes, weights: Weights, enabled: Integers) -> tuple[float, float]:
    """The same for the sum of the votes. The default detectors together alarm at a vote of 1."""
    mean = total = largest = whole = 0.0
    for d in range(DETECTORS):
        whole += 0.0 if d == DAMP else weights.alarm_vote[d]
        if enabled[d]:
            mean += detector_scale(votes, weights, d)[0]
            total, largest = total + weights.alarm_vote[d], max(largest, weights.alarm_vote[d])
    alarm_vote = max(min(total / whole, 1.0), largest)
    mean = min(mean, alarm_vote / 2)
    return mean, (alarm_vote - mean) / ALARM_SCORE


@kernel
def learn_votes(votes: Votes, weights: Weights) -> None:
    for d in range(DETECTORS):
        learn(votes.usual[d], min(votes.by_detector[d], weights.alarm_vote[d]), _HORIZON)
