"""Sizes and ratios that need no past, and what kind of series it is."""

import math

import numpy as np

from detectors._base import Singles
from detectors._jit import kernel
from detectors.ensemble._evidence.past import MEDIAN, OLDER, THIRD, Past, log_ratio, range_of, write
from detectors.ensemble._evidence.recent import (
    CHANGES,
    DEPARTURE,
    ERROR,
    FALL,
    RESIDUAL,
    ROUGHNESS,
    STILLNESS,
    UNTIMELY,
    VALUE,
    Recent,
    spread_of,
)
from detectors.ensemble._expectation.calendar import Usual
from detectors.ensemble._expectation.expected import CALENDAR, LEVEL, SEASON, Expectation
from detectors.ensemble._readings.reading import DAY, SECOND, Reading
from detectors.ensemble._readings.scale import Scale, in_units, least_change

FEATURES = 58


@kernel
def describe(
    recent: Recent,
    reading: Reading,
    scale: Scale,
    expectation: Expectation,
    usual: Usual,
    out: Singles,
) -> None:
    past, unit, chosen = recent.past, scale.unit or 1.0, expectation.chosen
    means, floor, zero = past.statistics, least_change(scale) / unit, in_units(scale, 0.0)
    low, high = range_of(past, THIRD, VALUE)
    if not high - low < math.inf:
        low = high = past.centres[VALUE]
    width, size = high - low + floor, max(abs(high - zero), abs(low - zero)) + floor
    noise = expectation.noise / unit + floor
    error = expectation.sources[chosen].error / unit + floor
    departure, miss = np.float64(means[DEPARTURE]), np.float64(means[ERROR])

    # How far off it is, in errors and in ranges.
    for w in range(4):
        residual = np.float64(means[RESIDUAL + w])
        out[w], out[6 + w] = residual / error, 4 * residual / width
    write(out, 4, departure / noise, miss / noise)
    timely = (means[VALUE] - usual.median) / spread_of(usual, expectation, unit, floor)
    at = write(out, 10, 4 * miss / width, timely)

    # In ratios, with a little added so that nothing is infinitely smaller than something.
    little = 0.01 * size
    base, now = abs(expectation.baseline / unit) + little, abs(means[VALUE] - zero) + little
    at = write(
        out, at, log_ratio(now, base), log_ratio(abs(means[VALUE + 2] - zero) + little, base)
    )
    at = write(out, at, log_ratio(now, abs(low - zero) + little))
    for s in range(VALUE + 2, VALUE + 4):
        least = abs(range_of(past, THIRD, s)[0] - zero) + little
        at = write(out, at, log_ratio(abs(means[s] - zero) + little, least))
    is_zero, is_positive = 1.0 * (reading.value == 0), 1.0 * (expectation.extremes[0] <= 0)
    at = write(out, at, log_ratio(now, size), is_zero, is_positive, 100 * abs(departure) / size)

    # How steady, spiky, lopsided, coarse and foreseeable the series is.
    usual_error = max(range_of(past, MEDIAN, ERROR)[1], -range_of(past, MEDIAN, ERROR)[0])
    at = write(out, at, size / width, width / noise, error / noise, usual_error / noise)
    skew, changes = 4 * (past.centres[VALUE] - low) / width - 2, np.float64(past.centres[CHANGES])
    at = write(out, at, skew, 3 * changes, 1 / (changes + 0.004), 3 * floor / noise)
    at = write(
        out, at, means[ROUGHNESS] / noise, 1.0 * (chosen == SEASON), 1.0 * (chosen == CALENDAR)
    )
    at = write(out, at, (expectation.sources[LEVEL].error / unit + floor) / error)
    at = _describe_stream(recent, reading, scale, out, at)

    # Beside like days, and beside the limits that it has always kept.
    at = write(out, at, np.float64(means[UNTIMELY]), np.float64(means[UNTIMELY + 2]))
    under = min(log_ratio(now, abs(usual.floor - zero) + little), 0.0)
    over = max(log_ratio(now, abs(usual.ceiling - zero) + little), 0.0)
    _describe_limits(past, width, out, write(out, at, means[STILLNESS + 1] / 2, under, over))


@kernel
def _describe_stream(recent: Recent, reading: Reading, scale: Scale, out: Singles, at: int) -> int:
    """Its resets, gaps, pace and age, and how troubled or still it has been of late."""
    reset = (reading.since_reset > 0) + 16 / (reading.since_reset or math.inf)
    at = write(
        out, at, 1.0 * reading.is_rate, reset, 32 / reading.since_gap, 1.0 * reading.is_dated
    )
    seconds = max(reading.step / SECOND, 1.0)
    pace = log_ratio(reading.step + SECOND, recent.usual_step + SECOND)
    at = write(out, at, seconds / 4, seconds / 900, pace)
    points, days = reading.position, reading.position * recent.usual_step / DAY
    at = write(out, at, min(points / 128, 64), 1024 / points, min(8 * days, 160), 1 / (days + 0.01))
    at = write(out, at, 16 * recent.turmoil[0], 64 * recent.turmoil[1])
    return write(out, at, recent.past.statistics[STILLNESS] / 2, min(scale.changes / 8, 64))


@kernel
def _describe_limits(past: Past, width: float, out: Singles, at: int) -> None:
    """How far past its range and its longest wait it is, and how alike those are in every block."""
    value, (lowest, highest) = past.statistics[VALUE], range_of(past, OLDER, VALUE)
    at = write(out, at, 16 * (value - min(max(value, lowest), highest)) / width)
    usual_low, usual_high = range_of(past, MEDIAN, VALUE)
    at = write(out, at, 32 * (usual_low - lowest) / width, 32 * (highest - usual_high) / width)
    longest, usual = range_of(past, OLDER, FALL)[1] + 1, range_of(past, MEDIAN, FALL)[1]
    write(out, at, 16 * max(past.statistics[FALL] / longest - 1, 0.0), 32 * (1 - usual / longest))
