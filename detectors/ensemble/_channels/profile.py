"""The left matrix profile channels.

Every window is compared at 16 taps, on a copy of the history smoothed to their spacing, and is
scored a few times as it passes. So each doubling of the length costs half as much again.

Old history serves to excuse what looks new. So a short window is first sought among the latest
values, and further back only if they hold nothing that is ordinarily close.
"""

import math

from detectors._base import Integers, Singles
from detectors._jit import kernel
from detectors._records import Record, Records, array
from detectors.ensemble._channels.calibration import (
    Channels,
    is_ordinary,
    noise_of,
    standardise,
    stride_of,
)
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
_SHORTEST_LONG = 128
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
        due, short_due = _slots_due(channels, history.count)
        if storage.coarse:
            values = stored[: storage.fine]
            due ^= _score_lengths(
                profiles, channels, history, values, scale, scratch, short_due, False, learns
            )
        if due:
            values = remembered(history, stored, scratch)
            _score_lengths(profiles, channels, history, values, scale, scratch, due, True, learns)


@kernel
def _slots_due(channels: Channels, count: int) -> tuple[int, int]:
    """A bit for each slot that is scored at this point, and for the short ones among them."""
    due = short = 0
    for slot, c in enumerate(_SHAPES):
        length = channels.each[c].length
        if length and count % stride_of(length) == 0:
            due |= 1 << slot
            short |= (length < _SHORTEST_LONG) << slot
    return due, short


@kernel
def _score_lengths(
    profiles: Profiles,
    channels: Channels,
    history: History,
    values: Singles,
    scale: Scale,
    scratch: Singles,
    due: int,
    is_whole: bool,
    learns: bool,
) -> int:
    """Score the slots whose bits are in `due`, and return the bits of those that it settled."""
    smooth, width, side, settled = values, 1, 0, 0
    while due and len(values) >= 2 * width * TAPS + FEWEST_CANDIDATES:
        if width > 1:
            smooth = halve(smooth, width // 2, scratch[side:])
            side = len(scratch) // 2 - side
        for slot, c in enumerate(_SHAPES):
            if due >> slot & 1 and channels.each[c].length < 2 * width * TAPS:
                due ^= 1 << slot
                is_settled = _score_length(
                    profiles, channels, history, smooth, scale, slot, is_whole, learns
                )
                settled |= is_settled << slot
        width *= 2
    return settled


@kernel
def _score_length(
    profiles: Profiles,
    channels: Channels,
    history: History,
    values: Singles,
    scale: Scale,
    slot: int,
    is_whole: bool,
    learns: bool,
) -> bool:
    """Unless `values` are the whole history, it gives up on a window that is not ordinary."""
    shape, pattern = channels.each[_SHAPES[slot]], channels.each[_PATTERNS[slot]]
    length = shape.length
    spacing = length // TAPS
    query = len(values) - 1 - (TAPS - 1) * spacing
    candidates = query - length + 1
    if candidates < FEWEST_CANDIDATES or history.count - history.last_gap < length:
        shape.score = pattern.score = 0.0
        profiles.lags[slot] = 0
        return True
    tie = TAPS * min(scale.floor / history.unit, 1e9) ** 2
    plain_at, centred_at = nearest_windows(values, spacing, candidates, tie)
    profiles.lags[slot] = query - plain_at
    offset, plain = _compare(values, query, plain_at, spacing)
    plain = history.unit * math.hypot(offset, plain)
    centred = history.unit * _compare(values, query, centred_at, spacing)[1]
    spread = history.unit * _spread(values, query, spacing)
    usual, stride = profiles.spreads[slot], stride_of(length)
    resolution = scale.resolution / math.sqrt(length)
    size = spread + _USUAL_SHARE * usual.mean + scale.floor + resolution
    least = 0.002 + 0.02 * shape.normal.mean + resolution / size
    least_plain = scale.floor + 0.03 * pattern.normal.mean + resolution
    is_near = is_ordinary(shape, centred / size, least) and is_ordinary(pattern, plain, least_plain)
    if not (is_near or is_whole):
        return False
    standardise(shape, centred / size, least, _LONG_HORIZON / stride, learns)
    standardise(pattern, plain, least_plain, max(_SHORT_HORIZON, 8 * length) / stride, learns)
    limit = usual.mean + 4 * math.sqrt(usual.variance) + scale.floor + scale.resolution
    learn(usual, spread if usual.count < 8 else min(spread, limit), _LONG_HORIZON / stride)
    return True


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
