"""Puts a channel's raw scores in sigmas."""

import math

from detectors._jit import kernel
from detectors._values import ROUNDING
from detectors.ensemble._channels import COARSE, COUNT
from detectors.ensemble._history import value_back
from detectors.ensemble._robust import learn
from detectors.ensemble._state import RECENT, Record

HIGHEST = 1e4
# A raw score is learned as at most this many sigmas out, so that a fault teaches little.
_CLIP = 4.0
_FEWEST, _YOUNG = 8, 64
_LEVEL_HORIZON = 1000
_TINY = 1e-150
# A rate inherits the rounding of readings far larger than itself.
_RATE_ROUNDING = 1e-4


@kernel
def standardise(
    channel: Record, raw: float, least_sigma: float, horizon: float, learns: bool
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
def hasten(model: Record) -> None:
    """Make every channel as quick to learn, and as doubtful, as when it was young."""
    for c in range(COUNT):
        model.channels[c].normal.count = min(model.channels[c].normal.count, _YOUNG)


@kernel
def noise(model: Record) -> float:
    """How far a normal value lies from its forecast, on average."""
    return float(model.channels[COARSE].normal.mean)


@kernel
def follow_texture(model: Record, is_rate: bool) -> None:
    """Track the level, the size and the finest step of the values.

    No sigma may fall below `floor`, or a flawless signal would alarm at its rounding. For values
    that come in whole steps, `grain` keeps one such step from being a surprise.
    """
    texture, past = model.texture, model.past
    value = value_back(past, 0)
    step = abs(value - value_back(past, 1))
    if step == 0:
        texture.repeats += 1
    else:
        texture.quantum = min(texture.quantum, step) if texture.changes else step
        texture.changes += 1
    familiar = min(texture.changes / 10, 1.0) ** 2 if texture.repeats else 0.0
    rounding = (_RATE_ROUNDING if is_rate else ROUNDING) * abs(texture.level) + _TINY
    texture.floor = 0.003 * model.spreads[2].mean + rounding
    gap = value - texture.level
    size = texture.deviation + texture.floor
    squashed = math.asinh(gap / (size + 0.1 * texture.grain))
    texture.squashed[(past.count - 1) % RECENT] = min(max(squashed, -12.0), 12.0)
    reach = 3 * (size + texture.grain)
    gap = min(max(gap, -reach), reach)
    share = 1 / min(past.count, _LEVEL_HORIZON)
    texture.level += share * gap
    texture.deviation += share * (abs(gap) - texture.deviation)
    texture.grain = 0.35 * familiar * texture.quantum
