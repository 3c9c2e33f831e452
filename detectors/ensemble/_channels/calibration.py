"""Puts a channel's raw scores in sigmas."""

import math

from detectors._jit import kernel
from detectors._records import Record, Records, array
from detectors.ensemble._channels.table import COUNT, NAMES
from detectors.ensemble._statistics import Spread, learn

HIGHEST = 1e4
# A raw score is learned as at most this many sigmas out, so that a fault teaches little.
_CLIP = 4.0
_ORDINARY = 1.5
_FEWEST, _YOUNG = 8, 64
_RESIDUAL = NAMES.index("residual_1")


class Channel(Record):
    score: float
    length: int
    normal: Spread  # of its raw scores


class Channels(Record):
    """What the channels hand on to the later stages."""

    each: Records[Channel] = array(NAMES)


@kernel
def standardise(
    channel: Channel, raw: float, least_sigma: float, horizon: float, learns: bool
) -> None:
    """Score `raw` against the channel's earlier raw scores, and then learn from it."""
    normal = channel.normal
    sigma = math.sqrt(normal.variance) + least_sigma
    if normal.count >= _FEWEST:
        # A sigma from few samples is often too small, the more so if their windows overlap.
        doubt = 1 + (_FEWEST + min(channel.length, horizon / 16)) / normal.count
        channel.score = min(max((raw - normal.mean) / (sigma * doubt), 0.0), HIGHEST)
        raw = min(raw, normal.mean + _CLIP * sigma * doubt)
    if learns:
        learn(normal, raw, horizon)


@kernel
def is_ordinary(channel: Channel, raw: float, least_sigma: float) -> bool:
    """Whether `raw` would score too little to matter."""
    sigma = math.sqrt(channel.normal.variance) + least_sigma
    return raw <= channel.normal.mean + _ORDINARY * sigma


@kernel
def speed_up_learning(channels: Channels) -> None:
    """Make every channel as quick to learn, and as doubtful, as when it was young."""
    for c in range(COUNT):
        channels.each[c].normal.count = min(channels.each[c].normal.count, _YOUNG)


@kernel
def clear_scores(channels: Channels) -> None:
    for c in range(COUNT):
        channels.each[c].score = 0.0


@kernel
def noise_of(channels: Channels) -> float:
    """How far a normal value lies from its forecast, on average."""
    return channels.each[_RESIDUAL].normal.mean


@kernel
def stride_of(length: int) -> int:
    """Points between two scores of a window: a power of two, so that lengths share their work."""
    stride = 4
    while stride * (8 if length <= 32 else 16) <= length or (length > 32 and stride < 8):
        stride *= 2
    return stride
