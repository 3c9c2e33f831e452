"""The left matrix profile channels.

Every window is compared at 16 taps, on a copy of the history smoothed to their spacing, and is
scored a few times as it passes. So each doubling of the length costs half as much again.
"""

import math

from detectors._base import Integers, Singles
from detectors._jit import kernel
from detectors._records import Record, Records, array
from detectors.ensemble._channels.calibration import Channels, noise_of, standardise, stride_of
from detectors.ensemble._channels.search import (
    BRIEF_TAPS,
    TAPS,
    halve,
    nearest_brief,
    nearest_value,
    nearest_windows,
)
from detectors.ensemble._channels.table import NAMES, channels_of, names_of
from detectors.ensemble._readings.history import History, remembered
from detectors.ensemble._readings.scale import Scale
from detectors.ensemble._readings.storage import SHORT_SHARE, latest_values
from detectors.ensemble._statistics import Spread, learn

FEWEST_CANDIDATES = 32

_VALUE, _BRIEF = NAMES.index("value_1"), NAMES.index("brief_shape_8")
# Their lengths double from TAPS, and the series' own comes last. A "slot" is a place in these.
_SHAPES, _PATTERNS = channels_of("shape"), channels_of("pattern")
_SLOTS = names_of(_SHAPES)
_SHORT, _MEDIUM, _LONG, _OWN = map(_SLOTS.index, ("shape_16", "shape_64", "shape_256", "shape_own"))
_SHORT_HORIZON, _LONG_HORIZON = 1000, 4000
# A window is measured against its own spread plus this share of the usual one. With no share
# this would be z-normalising, which blows up the noise in a quiet stretch.
_USUAL_SHARE = 0.3


class Profiles(Record):
    lags: Integers = array(_SLOTS)  # how far back each nearest neighbour lies; 0 for none
    spreads: Records[Spread] = array(_SLOTS)


@kernel
def neighbour_lags(profiles: Profiles) -> tuple[int, int, int]:
    """Of a short, a medium and a long window."""
    return profiles.lags[_SHORT], profiles.lags[_MEDIUM], profiles.lags[_LONG]


@kernel
def usual_spread(profiles: Profiles) -> float:
    return profiles.spreads[_MEDIUM].mean


@kernel
def forget_neighbours(profiles: Profiles) -> None:
    for slot in range(len(_SHAPES)):
        profiles.lags[slot] = 0


def restart_own_profile(profiles: Profiles) -> None:
    profiles.lags[_OWN] = 0
    profiles.spreads[_OWN].clear()


@kernel
def score_profiles(
    profiles: Profiles,
    channels: Channels,
    history: History,
    stored: Singles,
    scale: Scale,
    scratch: Singles,
    learns: bool,
) -> None:
    value, brief = channels.each[_VALUE], channels.each[_BRIEF]
    if history.unit == 0:
        # While every value is the same, so is every window.
        learn(value.normal, 0.0, _SHORT_HORIZON)
        learn(brief.normal, 0.0, _SHORT_HORIZON)
        return
    storage, noise = history.storage, noise_of(channels)
    short = latest_values(storage, stored, storage.memory // SHORT_SHARE, scratch)
    if len(short) > FEWEST_CANDIDATES:
        distance = history.unit * nearest_value(short[: len(short) - BRIEF_TAPS], short[-1])
        least = scale.floor + 0.1 * noise + scale.resolution
        standardise(value, distance, least, _SHORT_HORIZON, learns)
    if history.count - history.last_gap <= FEWEST_CANDIDATES:
        brief.score = 0.0
    elif history.count % 2 == 0:
        least = scale.floor + 0.02 * noise + scale.resolution / BRIEF_TAPS**0.5
        standardise(brief, history.unit * nearest_brief(short), least, _SHORT_HORIZON / 2, learns)
    if history.count % 4 == 0:
        values = remembered(history, stored, scratch)
        _score_lengths(profiles, channels, history, values, scale, scratch, learns)


@kernel
def _score_lengths(
    profiles: Profiles,
    channels: Channels,
    history: History,
    values: Singles,
    scale: Scale,
    scratch: Singles,
    learns: bool,
) -> None:
    own_spacing = channels.each[_SHAPES[_OWN]].length // TAPS
    own_is_due = own_spacing > 0 and history.count % stride_of(own_spacing * TAPS) == 0
    smooth, width, side = values, 1, 0
    for slot in range(2 * len(_SHAPES)):
        is_due = slot < _OWN and history.count % stride_of(width * TAPS) == 0
        if not (is_due or own_is_due) or len(values) < 2 * width * TAPS + FEWEST_CANDIDATES:
            return
        if width > 1:
            smooth = halve(smooth, width // 2, scratch[side:])
            side = len(scratch) // 2 - side
        if is_due:
            _score_length(profiles, channels, history, smooth, scale, slot, learns)
        if own_is_due and own_spacing < 2 * width:
            _score_length(profiles, channels, history, smooth, scale, _OWN, learns)
            own_is_due = False
        width *= 2


@kernel
def _score_length(
    profiles: Profiles,
    channels: Channels,
    history: History,
    values: Singles,
    scale: Scale,
    slot: int,
    learns: bool,
) -> None:
    shape, pattern = channels.each[_SHAPES[slot]], channels.each[_PATTERNS[slot]]
    length = shape.length
    spacing = length // TAPS
    query = len(values) - 1 - (TAPS - 1) * spacing
    candidates = query - length + 1
    if candidates < FEWEST_CANDIDATES or history.count - history.last_gap < length:
        shape.score = pattern.score = 0.0
        profiles.lags[slot] = 0
        return
    tie = TAPS * min(scale.floor / history.unit, 1e9) ** 2
    plain_at, centred_at = nearest_windows(values, spacing, candidates, tie)
    profiles.lags[slot] = query - plain_at
    offset, plain = _compare(values, query, plain_at, spacing)
    plain = history.unit * math.hypot(offset, plain)
    centred = history.unit * _compare(values, query, centred_at, spacing)[1]
    spread = history.unit * _spread(values, query, spacing)
    usual, stride = profiles.spreads[slot], stride_of(length)
    resolution = scale.resolution / math.sqrt(length)
    limit = usual.mean + 4 * math.sqrt(usual.variance) + scale.floor + scale.resolution
    learn(usual, spread if usual.count < 8 else min(spread, limit), _LONG_HORIZON / stride)
    size = spread + _USUAL_SHARE * usual.mean + scale.floor + resolution
    least = 0.002 + 0.02 * shape.normal.mean
    standardise(shape, centred / size, least, _LONG_HORIZON / stride, learns)
    least = scale.floor + 0.03 * pattern.normal.mean + resolution
    standardise(pattern, plain, least, max(_SHORT_HORIZON, 8 * length) / stride, learns)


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
