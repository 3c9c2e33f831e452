"""The left matrix profile channels.

Every window is compared at 16 taps, on a copy of the history smoothed to their spacing, and is
scored a few times as it passes. So each doubling of the length costs half as much again.
"""

import math

from detectors._base import Singles
from detectors._jit import kernel
from detectors.ensemble._calibration import noise, standardise
from detectors.ensemble._channels import BRIEF, DISCORD, PATTERN, PROFILE_LENGTHS, SHAPE, VALUE
from detectors.ensemble._robust import learn
from detectors.ensemble._search import (
    BRIEF_TAPS,
    TAPS,
    halve,
    nearest_brief,
    nearest_value,
    nearest_windows,
)
from detectors.ensemble._state import Record
from detectors.profile._nearest import nearest_before

_SHORT_HORIZON, _LONG_HORIZON = 1000, 4000
# Short windows find a close neighbour sooner, so they search a quarter of the history.
_SHORT_SHARE = 4
_FEWEST_CANDIDATES = 32
# A window is measured against its own spread plus this share of the usual one. With no share
# this would be z-normalising, which blows up the noise in a quiet stretch.
_USUAL_SHARE = 0.3


@kernel
def stride_of(length: int) -> int:
    """Points between two scores of a window: a power of two, so that lengths share their work."""
    stride = 4
    while stride * (8 if length <= 32 else 16) <= length or (length > 32 and stride < 8):
        stride *= 2
    return stride


@kernel
def score_profiles(model: Record, values: Singles, memory: int, scratch: Singles) -> None:
    past, texture = model.past, model.texture
    if past.unit == 0:
        _learn_flatness(model)
        return
    short = values[max(0, len(values) - memory // _SHORT_SHARE) :]
    least_sigma = texture.floor + 0.1 * noise(model)
    if len(short) > _FEWEST_CANDIDATES:
        distance = past.unit * nearest_value(short[: len(short) - BRIEF_TAPS], short[-1])
        least = least_sigma + texture.grain
        standardise(model.channels[VALUE], distance, least, _SHORT_HORIZON, model.trusting)
    if past.count - past.seam <= _FEWEST_CANDIDATES:
        model.channels[BRIEF].score = 0.0
    elif past.count % 2 == 0:
        least = texture.floor + 0.02 * noise(model) + texture.grain / BRIEF_TAPS**0.5
        distance = past.unit * nearest_brief(short)
        standardise(model.channels[BRIEF], distance, least, _SHORT_HORIZON / 2, model.trusting)
    if past.count % 4 == 0:
        _score_lengths(model, values, scratch)


@kernel
def _learn_flatness(model: Record) -> None:
    """While every value is the same, so is every window."""
    for c in (VALUE, BRIEF):
        learn(model.channels[c].normal, 0.0, _SHORT_HORIZON)


@kernel
def _score_lengths(model: Record, values: Singles, scratch: Singles) -> None:
    past = model.past
    own_spacing = model.channels[SHAPE + PROFILE_LENGTHS - 1].length // TAPS
    own_is_due = own_spacing > 0 and past.count % stride_of(own_spacing * TAPS) == 0
    smooth, width, side = values, 1, 0
    for slot in range(2 * PROFILE_LENGTHS):
        is_due = slot < PROFILE_LENGTHS - 1 and past.count % stride_of(width * TAPS) == 0
        if not (is_due or own_is_due) or len(values) < 2 * width * TAPS + _FEWEST_CANDIDATES:
            return
        if width > 1:
            smooth = halve(smooth, width // 2, scratch[side:])
            side = len(scratch) // 2 - side
        if is_due:
            _score_length(model, slot, smooth, width)
        if own_is_due and own_spacing < 2 * width:
            _score_length(model, PROFILE_LENGTHS - 1, smooth, own_spacing)
            own_is_due = False
        width *= 2


@kernel
def _score_length(model: Record, slot: int, values: Singles, spacing: int) -> None:
    past, texture = model.past, model.texture
    shape, pattern = model.channels[SHAPE + slot], model.channels[PATTERN + slot]
    length = TAPS * spacing
    query = len(values) - 1 - (TAPS - 1) * spacing
    candidates = query - length + 1
    if candidates < _FEWEST_CANDIDATES or past.count - past.seam < length:
        shape.score = pattern.score = 0.0
        model.lags[slot] = 0
        return
    tie = TAPS * min(texture.floor / past.unit, 1e9) ** 2
    plain_at, centred_at = nearest_windows(values, spacing, candidates, tie)
    model.lags[slot] = query - plain_at
    offset, plain = _compare(values, query, plain_at, spacing)
    plain = past.unit * math.hypot(offset, plain)
    centred = past.unit * _compare(values, query, centred_at, spacing)[1]
    spread = past.unit * _spread(values, query, spacing)
    usual, stride = model.spreads[slot], stride_of(length)
    grain = texture.grain / math.sqrt(length)
    bearable = usual.mean + 4 * math.sqrt(usual.variance) + texture.floor + texture.grain
    learn(usual, spread if usual.count < 8 else min(spread, bearable), _LONG_HORIZON / stride)
    size = spread + _USUAL_SHARE * usual.mean + texture.floor + grain
    standardise(
        shape,
        centred / size,
        0.002 + 0.02 * shape.normal.mean,
        _LONG_HORIZON / stride,
        model.trusting,
    )
    least = texture.floor + 0.03 * pattern.normal.mean + grain
    standardise(pattern, plain, least, max(_SHORT_HORIZON, 8 * length) / stride, model.trusting)


@kernel
def _compare(values: Singles, first: int, second: int, spacing: int) -> tuple[float, float]:
    """The mean and the deviation of the difference between two windows."""
    total = squares = 0.0
    for tap in range(TAPS):
        gap = float(values[first + tap * spacing]) - float(values[second + tap * spacing])
        total += gap / TAPS
        squares += gap * gap / TAPS
    return total, math.sqrt(max(squares - total * total, 0.0))


@kernel
def _spread(values: Singles, first: int, spacing: int) -> float:
    total = squares = 0.0
    for tap in range(TAPS):
        gap = float(values[first + tap * spacing]) - float(values[first])
        total += gap / TAPS
        squares += gap * gap / TAPS
    return math.sqrt(max(squares - total * total, 0.0))


@kernel
def score_discord(model: Record, values: Singles, memory: int, sigmas: float) -> None:
    """DAMP at the series' own window: the search stops once the distance is under the threshold."""
    past, channel = model.past, model.channels[DISCORD]
    normal, window = channel.normal, channel.length
    values = values[max(0, len(values) - max(memory // _SHORT_SHARE, 4 * window)) :]
    if len(values) < 2 * window + _FEWEST_CANDIDATES or past.count - past.seam < window:
        channel.score = 0.0
        return
    least_sigma = 0.002 + 0.02 * normal.mean
    # A pruned distance is only an upper bound, so the threshold learns from full searches alone.
    is_exact = past.count % (4 * stride_of(window)) == 0 or normal.count < 8
    bound = 0.0 if is_exact else normal.mean + sigmas * (math.sqrt(normal.variance) + least_sigma)
    query, root = len(values) - window, math.sqrt(window)
    distance, start = nearest_before(values, window, bound * root, True, query - model.discord_lag)
    model.discord_lag = query - start
    standardise(channel, distance / root, least_sigma, 256, is_exact and model.trusting)
