"""The STAN channels: how far a window's statistics lie outside the range they have had."""

import math

import numpy as np

from detectors._base import Floats, Integers, Singles
from detectors._jit import kernel
from detectors._records import Record, Records, array
from detectors.ensemble._channels.calibration import HIGHEST, Channel, Channels, noise_of, stride_of
from detectors.ensemble._channels.table import LENGTH, NAMES, channels_of, names_of
from detectors.ensemble._readings.history import RECENT, History
from detectors.ensemble._readings.scale import Scale
from detectors.stan import STATISTICS
from detectors.stan._kernels import summarise_window

STATISTIC_COUNT = len(STATISTICS)

_LEVELS, _ROUGHNESSES = channels_of("level"), channels_of("roughness")
# These have the same lengths. A "slot" is a place in either.
_SUMMARIES, _DEVIATIONS = channels_of("summary"), channels_of("deviation")
_OWN = names_of(_SUMMARIES).index("summary_own")
_LATEST_LEVEL = NAMES.index("level_1")
_NEW_LEVEL = 3.0
# Leaving the range by its whole width counts as this many sigmas.
_SIGMAS_A_RANGE = 20.0
_FADE = 30_000
_MEAN_HORIZON = 1000
# The range is trusted after this many of its window's lengths.
_FEWEST_WINDOWS = 3
# The least width of each statistic's range; 0 for those in the values' unit, which have a floor.
_LEAST_WIDTHS = np.array([0.0, 0.05, 0.0, 0.0, 0.1, 0.1, 2.0, 0.0])
_DEVIATION = STATISTICS.index("deviation")


class Range(Record):
    count: int
    mean: float
    low: float
    high: float
    lows: Floats = array(2)  # of the latest two spans, which are not in the range yet
    highs: Floats = array(2)


class Ranges(Record):
    levels: Records[Range] = array(names_of(_LEVELS))
    roughnesses: Records[Range] = array(names_of(_ROUGHNESSES))
    summaries: Records[Range] = array(names_of(_SUMMARIES), STATISTIC_COUNT)
    departed: Integers = array(names_of(_SUMMARIES))  # the statistic that was furthest out


def restart_own_ranges(ranges: Ranges) -> None:
    ranges.summaries.raw[_OWN] = 0


@kernel
def is_at_new_level(channels: Channels) -> bool:
    return channels.each[_LATEST_LEVEL].score > _NEW_LEVEL


@kernel
def departed_statistic(ranges: Ranges, channel: int) -> int:
    """Which of STATISTICS was furthest out, if `channel` watches them all."""
    for slot in range(len(_SUMMARIES)):
        if _SUMMARIES[slot] == channel:
            return int(ranges.departed[slot])
    return 0


@kernel
def score_levels(
    ranges: Ranges, channels: Channels, history: History, scale: Scale, learns: bool
) -> None:
    """Level and roughness, on compressed values so that a spike cannot drown what is around it."""
    values, count = scale.compressed, history.count
    unbroken, latest = count - history.last_gap, count - 1
    total, summed = 0.0, 0
    for slot, c in enumerate(_LEVELS):
        for back in range(summed, LENGTH[c]):
            total += values[(latest - back) % RECENT]
        summed = LENGTH[c]
        is_whole = unbroken >= summed and count > summed + 16
        _score_level(channels.each[c], ranges.levels[slot], total / summed, is_whole, learns)
    total, summed = 0.0, 0
    for slot, c in enumerate(_ROUGHNESSES):
        for back in range(summed, LENGTH[c]):
            total += abs(values[(latest - back) % RECENT] - values[(latest - back - 1) % RECENT])
        summed = LENGTH[c]
        is_whole = unbroken > summed and count > summed + 16
        _score_level(channels.each[c], ranges.roughnesses[slot], total / summed, is_whole, learns)


@kernel
def _score_level(
    channel: Channel, known: Range, value: float, is_whole: bool, learns: bool
) -> None:
    channel.score = 0.0
    if is_whole:
        channel.score = _depart(known, value, 0.01, max(6, channel.length // 3), 1, learns)


@kernel
def score_summaries(
    ranges: Ranges,
    channels: Channels,
    history: History,
    values: Singles,
    scale: Scale,
    statistics: Floats,
) -> None:
    for slot, c in enumerate(_SUMMARIES):
        length = channels.each[c].length
        if length and history.count % stride_of(length) == 0:
            channels.each[c].score = channels.each[_DEVIATIONS[slot]].score = 0.0
            if min(history.count - history.last_gap, len(values)) > length:
                summarise_window(values[len(values) - length - 1 :], statistics)
                _score_summary(ranges, channels, scale, history.unit, slot, statistics)


@kernel
def _score_summary(
    ranges: Ranges, channels: Channels, scale: Scale, unit: float, slot: int, statistics: Floats
) -> None:
    """STAN's eight statistics as one channel, which notes the one that departed most.

    The deviation is also a channel of its own. It is taken as a logarithm, so that a signal which
    goes quiet departs as far as one which grows wild.
    """
    channel = channels.each[_SUMMARIES[slot]]
    stride = stride_of(channel.length)
    span, strongest = max(4, channel.length // stride // 2 + 1), 0.0
    for i in range(STATISTIC_COUNT):
        value, least = statistics[i], _LEAST_WIDTHS[i]
        if i == _DEVIATION:
            faint = scale.floor + 0.05 * noise_of(channels) + scale.resolution
            value = math.log(math.hypot(value * unit, faint))
        elif least == 0:
            value, least = value * unit, scale.floor + scale.resolution / 4
        departure = _depart(ranges.summaries[slot, i], value, least, span, stride, True)
        channel.score += departure / STATISTIC_COUNT
        if i == _DEVIATION:
            channels.each[_DEVIATIONS[slot]].score = departure
        if departure > strongest:
            strongest, ranges.departed[slot] = departure, i


@kernel
def _depart(
    known: Range, value: float, least: float, span: int, stride: int, learns: bool
) -> float:
    """How far `value` lies outside the range, which takes it in `span` samples or so later."""
    if known.count == 0:
        known.mean = known.low = known.high = value
        for i in range(2):
            known.lows[i] = known.highs[i] = value
    known.count += 1
    if not learns:
        for i in range(2):
            known.lows[i] = known.highs[i] = known.mean
    known.lows[0] = min(known.lows[0], value)
    known.highs[0] = max(known.highs[0], value)
    width = known.high - known.low + least
    trusted = known.count > 2 * _FEWEST_WINDOWS * span
    departure = 0.0
    if trusted and value > known.high:
        departure = (value - known.high) / (width / 4 + (known.high - known.mean) / 2)
    elif trusted and value < known.low:
        departure = (known.low - value) / (width / 4 + (known.mean - known.low) / 2)
    inside = min(max(value, known.low), known.high)
    known.mean += (inside - known.mean) / min(known.count, _MEAN_HORIZON)
    if learns and known.count % span == 0:
        # Each step may widen it only so far, or one wild value would blind it for good.
        room = width / 2 if trusted and width > 2 * least else np.inf
        fade = span * stride / _FADE
        high = known.high - fade * (known.high - known.mean)
        low = known.low + fade * (known.mean - known.low)
        known.high = max(high, min(known.highs[1], high + room))
        known.low = min(low, max(known.lows[1], low - room))
        known.lows[1], known.highs[1] = known.lows[0], known.highs[0]
        known.lows[0] = known.highs[0] = value
    return min(_SIGMAS_A_RANGE * departure, HIGHEST)
