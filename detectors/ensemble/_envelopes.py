"""The STAN channels: how far a window's statistics lie outside the range they have had."""

import math

import numpy as np

from detectors._base import Floats, Singles
from detectors._jit import kernel
from detectors.ensemble._calibration import HIGHEST, noise
from detectors.ensemble._channels import (
    ACTIVITY,
    LENGTH,
    LEVEL,
    LEVEL_LENGTHS,
    ROUGHNESS,
    ROUGHNESS_LENGTHS,
    SUMMARY,
    SUMMARY_LENGTHS,
)
from detectors.ensemble._profiles import stride_of
from detectors.ensemble._state import RECENT, STATISTIC_COUNT, Record
from detectors.stan import STATISTICS
from detectors.stan._kernels import summarise_window

# Leaving the range by its whole width counts as this many sigmas.
_SIGMAS_A_RANGE = 20.0
_FADE = 30_000
_MEAN_HORIZON = 1000
# The range is trusted after this many of its window's lengths.
_FEWEST_WINDOWS = 3
# The least width of each statistic's range; 0 for those in the values' unit, which have a floor.
_LEAST_WIDTHS = np.array([0.0, 0.05, 0.0, 0.0, 0.1, 0.1, 2.0, 0.0])
_DEVIATION = STATISTICS.index("deviation")


@kernel
def _depart(
    envelope: Record, value: float, least: float, span: int, stride: int, learns: bool
) -> float:
    """How far `value` lies outside the envelope, which takes it in `span` samples or so later."""
    if envelope.count == 0:
        envelope.mean = envelope.low = envelope.high = value
        for i in range(2):
            envelope.lows[i] = envelope.highs[i] = value
    envelope.count += 1
    if not learns:
        for i in range(2):
            envelope.lows[i] = envelope.highs[i] = envelope.mean
    envelope.lows[0] = min(envelope.lows[0], value)
    envelope.highs[0] = max(envelope.highs[0], value)
    width = envelope.high - envelope.low + least
    trusted = envelope.count > 2 * _FEWEST_WINDOWS * span
    departure = 0.0
    if trusted and value > envelope.high:
        departure = (value - envelope.high) / (width / 4 + (envelope.high - envelope.mean) / 2)
    elif trusted and value < envelope.low:
        departure = (envelope.low - value) / (width / 4 + (envelope.mean - envelope.low) / 2)
    inside = min(max(value, envelope.low), envelope.high)
    envelope.mean += (inside - envelope.mean) / min(envelope.count, _MEAN_HORIZON)
    if learns and envelope.count % span == 0:
        # Each step may widen it only so far, or one wild value would blind it for good.
        room = width / 2 if trusted and width > 2 * least else np.inf
        fade = span * stride / _FADE
        high = envelope.high - fade * (envelope.high - envelope.mean)
        low = envelope.low + fade * (envelope.mean - envelope.low)
        envelope.high = max(high, min(envelope.highs[1], high + room))
        envelope.low = min(low, max(envelope.lows[1], low - room))
        envelope.lows[1], envelope.highs[1] = envelope.lows[0], envelope.highs[0]
        envelope.lows[0] = envelope.highs[0] = value
    return min(_SIGMAS_A_RANGE * departure, HIGHEST)


@kernel
def score_bands(model: Record) -> None:
    """Level and roughness, on values squashed so that a spike cannot drown what is around it."""
    past, squashed = model.past, model.texture.squashed
    clean, latest = past.count - past.seam, past.count - 1
    total, summed = 0.0, 0
    for band in range(LEVEL_LENGTHS):
        length = LENGTH[LEVEL + band]
        for back in range(summed, length):
            total += squashed[(latest - back) % RECENT]
        summed = length
        _score_band(model, band, total / length, clean >= length)
    total, summed = 0.0, 0
    for band in range(ROUGHNESS_LENGTHS):
        length = LENGTH[ROUGHNESS + band]
        for back in range(summed, length):
            total += abs(
                squashed[(latest - back) % RECENT] - squashed[(latest - back - 1) % RECENT]
            )
        summed = length
        _score_band(model, LEVEL_LENGTHS + band, total / length, clean > length)


@kernel
def _score_band(model: Record, band: int, value: float, is_whole: bool) -> None:
    channel = model.channels[LEVEL + band]
    channel.score = 0.0
    if is_whole and model.past.count > channel.length + 16:
        span, learns = max(6, channel.length // 3), not model.unheard_of
        channel.score = _depart(model.bands[band], value, 0.01, span, 1, learns)


@kernel
def score_summaries(model: Record, values: Singles, statistics: Floats) -> None:
    past = model.past
    for slot in range(SUMMARY_LENGTHS):
        length = model.channels[SUMMARY + slot].length
        if length and past.count % stride_of(length) == 0:
            model.channels[SUMMARY + slot].score = model.channels[ACTIVITY + slot].score = 0.0
            if min(past.count - past.seam, len(values)) > length:
                summarise_window(values[len(values) - length - 1 :], statistics)
                _score_summary(model, slot, statistics)


@kernel
def _score_summary(model: Record, slot: int, statistics: Floats) -> None:
    """STAN's eight statistics as one channel, which notes the one that departed most.

    The deviation is also a channel of its own. It is taken as a logarithm, so that a signal which
    goes quiet departs as far as one which grows wild.
    """
    channel, texture = model.channels[SUMMARY + slot], model.texture
    stride = stride_of(channel.length)
    span, strongest = max(4, channel.length // stride // 2 + 1), 0.0
    for i in range(STATISTIC_COUNT):
        value, least = statistics[i], _LEAST_WIDTHS[i]
        if i == _DEVIATION:
            faint = texture.floor + 0.05 * noise(model) + texture.grain
            value = math.log(math.hypot(value * model.past.unit, faint))
        elif least == 0:
            value, least = value * model.past.unit, texture.floor + texture.grain / 4
        departure = _depart(model.envelopes[slot, i], value, least, span, stride, True)
        channel.score += departure / STATISTIC_COUNT
        if i == _DEVIATION:
            model.channels[ACTIVITY + slot].score = departure
        if departure > strongest:
            strongest, model.departed[slot] = departure, i
