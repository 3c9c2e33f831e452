"""Forecasts the next value from the latest ones and from what followed similar stretches."""

import math

import numpy as np

from detectors._base import Floats, Integers, Singles
from detectors._jit import kernel, vector_kernel
from detectors._records import Record, array
from detectors.ensemble._readings.history import RECENT, History, value_at, value_back

# Earlier stretches that are followed: three neighbours and the last season.
SOURCES = 4
_OWN_FEATURES = 4
FEATURES = _OWN_FEATURES + 2 * SOURCES
_REFIT = 32
_MISSED_STEP = 16.0
_HORIZON = 2000
_ERROR_HORIZON = 500
# Squared multiples of the usual error and feature size, beyond which a point counts for less.
_OUTLYING_ERROR, _OUTLYING_FEATURES = 9.0, 100.0


class Forecast(Record):
    """A running ridge regression of the next step."""

    weights: Floats = array(FEATURES)
    features: Floats = array(FEATURES)
    gram: Floats = array(FEATURES, FEATURES)
    target: Floats = array(FEATURES)
    error: float  # the mean squared residual
    leverage: float  # the mean squared size of the features
    was_missed: bool  # the latest step was forecast and did not come
    lags: Integers = array(SOURCES)
    recalled: Floats = array(SOURCES, 2)
    disagreement: Floats = array(SOURCES)
    residuals: Floats = array(RECENT)


@kernel
def predict(
    forecast: Forecast, history: History, stored: Singles, lags: tuple[int, int, int, int]
) -> float:
    """`lags` lead back to the stretches to follow, shortest first, and are 0 while unknown."""
    features, last = forecast.features, value_back(history, 0)
    features[0], features[1] = value_back(history, 1) - last, value_back(history, 2) - last
    total, span = 0.0, min(history.count, 32)
    for back in range(span):
        total += value_back(history, back) - last
        if back == 7:
            features[2] = total / 8
    features[3] = total / span
    lag = 0
    for source in range(SOURCES):
        # A source with no lag yet borrows that of the one before.
        forecast.lags[source] = lag = lags[source] or lag
        forecast.recalled[source, 0] = value_at(history, stored, history.count - lag) - last
        forecast.recalled[source, 1] = value_at(history, stored, history.count - lag - 1) - last
    _add_recalled(forecast, history.count)
    expected = last
    for i in range(FEATURES):
        expected += forecast.weights[i] * features[i]
    return expected


@kernel
def _add_recalled(forecast: Forecast, count: int) -> None:
    """Make features of what came after each source, or after another if it ran into a fault."""
    recalled = forecast.recalled
    supported, substitute = 0, (0.0, 0.0)
    for source in range(SOURCES):
        if _is_supported(forecast, source, count):
            supported |= 1 << source
            substitute = recalled[source, 0], recalled[source, 1]
    for source in range(SOURCES):
        own = recalled[source, 0], recalled[source, 1]
        then, before = own if supported >> source & 1 else substitute
        at = _OWN_FEATURES + 2 * source
        forecast.features[at], forecast.features[at + 1] = then, then - before


@kernel
def _is_supported(forecast: Forecast, source: int, count: int) -> bool:
    """Whether the present or another source roughly agrees with this one."""
    lags, recalled = forecast.lags, forecast.recalled
    gap = max(abs(recalled[source, 0]), abs(recalled[source, 1]))
    for other in range(SOURCES):
        if lags[other] != lags[source]:
            then = abs(recalled[source, 0] - recalled[other, 0])
            gap = min(gap, max(then, abs(recalled[source, 1] - recalled[other, 1])))
    limit = 3 * forecast.disagreement[source] + 1.5 * math.sqrt(forecast.error)
    share = 1 / min(count, _ERROR_HORIZON)
    forecast.disagreement[source] += share * (min(gap, 2 * limit) - forecast.disagreement[source])
    return bool(gap <= limit)


@kernel
def correct(
    forecast: Forecast, history: History, expected: float, least_sigma: float, learns: bool
) -> None:
    """Compare the value just added with its forecast, note the residual, and learn from it."""
    residual = value_back(history, 0) - expected
    step = value_back(history, 0) - value_back(history, 1)
    # A step that was forecast and did not come is for the profile to judge, not a wrong value.
    # The step back from it is as false, however small.
    smallest = 0.0 if forecast.was_missed else forecast.leverage
    is_missed = residual**2 > max(_MISSED_STEP * max(forecast.error, step**2), smallest)
    forecast.was_missed = is_missed and not forecast.was_missed
    forecast.residuals[(history.count - 1) % RECENT] = step if is_missed else residual
    if learns:
        least = least_sigma**2
        leverage = 0.0
        for feature in forecast.features:
            leverage += feature * feature
        by_error = _OUTLYING_ERROR * (forecast.error + least) / (residual**2 + least)
        by_size = _OUTLYING_FEATURES * (forecast.leverage + least) / (leverage + least)
        weight = min(1.0, by_error, by_size)
        share = 1 / min(history.count, _ERROR_HORIZON)
        forecast.error += share * (weight * residual**2 - forecast.error)
        forecast.leverage += share * (weight * leverage - forecast.leverage)
        _accumulate(forecast, weight, step)
    if history.count % _REFIT == 0:
        _refit(forecast, min(history.count, _HORIZON))


@vector_kernel
def _accumulate(forecast: Forecast, weight: float, step: float) -> None:
    for i in range(FEATURES):
        weighted = weight * forecast.features[i]
        forecast.target[i] += weighted * step
        for j in range(FEATURES):
            forecast.gram[i, j] += weighted * forecast.features[j]


@kernel
def _refit(forecast: Forecast, samples: int) -> None:
    """Ridge regression on the running sums, which then fade a little."""
    system = np.empty((FEATURES, FEATURES + 1))
    trace = 0.0
    for i in range(FEATURES):
        trace += forecast.gram[i, i]
    if not 1e-280 < trace < math.inf:
        return
    for i in range(FEATURES):
        for j in range(FEATURES):
            system[i, j] = forecast.gram[i, j] / trace
            forecast.gram[i, j] *= 1 - _REFIT / _HORIZON
        system[i, i] += (1e-4 + 1 / samples) / FEATURES
        system[i, FEATURES] = forecast.target[i] / trace
        forecast.target[i] *= 1 - _REFIT / _HORIZON
    _solve(system, forecast.weights)


@kernel
def _solve(system: Floats, solution: Floats) -> None:
    """Eliminate without pivoting, which a positive definite system allows."""
    for pivot in range(FEATURES):
        for row in range(pivot + 1, FEATURES):
            factor = system[row, pivot] / system[pivot, pivot]
            for column in range(pivot, FEATURES + 1):
                system[row, column] -= factor * system[pivot, column]
    for row in range(FEATURES - 1, -1, -1):
        rest = system[row, FEATURES]
        for column in range(row + 1, FEATURES):
            rest -= system[row, column] * solution[column]
        solution[row] = rest / system[row, row]
