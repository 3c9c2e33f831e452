"""Forecasts the next value from the latest ones and from what followed similar stretches."""

import math

import numpy as np

from detectors._base import Floats, Singles
from detectors._jit import kernel, vector_kernel
from detectors.ensemble._history import value_at, value_back
from detectors.ensemble._state import FEATURES, SOURCES, Record

_REFIT = 32
_NO_SHOW = 16.0
_HORIZON = 2000
_ERROR_HORIZON = 500
# Squared multiples of the usual error and feature size, beyond which a point counts for less.
_OUTLYING_ERROR, _OUTLYING_FEATURES = 9.0, 100.0


@kernel
def predict(model: Record, history: Singles) -> float:
    past, features = model.past, model.forecast.features
    last = value_back(past, 0)
    features[0], features[1] = value_back(past, 1) - last, value_back(past, 2) - last
    total, span = 0.0, min(past.count, 32)
    for back in range(span):
        total += value_back(past, back) - last
        if back == 7:
            features[2] = total / 8
    features[3] = total / span
    _recall(model, history, last)
    expected = last
    for i in range(FEATURES):
        expected += model.forecast.weights[i] * features[i]
    return expected


@kernel
def _recall(model: Record, history: Singles, last: float) -> None:
    """Add what came next after each of a few earlier stretches like the latest one."""
    past, forecast = model.past, model.forecast
    lags, recalled = forecast.lags, forecast.recalled
    lag = 0
    for source in range(SOURCES):
        # A length with no neighbour yet borrows that of the shorter one.
        lags[source] = lag = (model.season if source == 3 else model.lags[2 * source]) or lag
        recalled[source, 0] = value_at(past, history, past.count - lag) - last
        recalled[source, 1] = value_at(past, history, past.count - lag - 1) - last
    supported, substitute = 0, (0.0, 0.0)
    for source in range(SOURCES):
        if _is_supported(forecast, source, past.count):
            supported |= 1 << source
            substitute = recalled[source, 0], recalled[source, 1]
    for source in range(SOURCES):
        own = recalled[source, 0], recalled[source, 1]
        then, before = own if supported >> source & 1 else substitute
        forecast.features[4 + 2 * source], forecast.features[5 + 2 * source] = then, then - before


@kernel
def _is_supported(forecast: Record, source: int, count: int) -> bool:
    """Whether the present or another stretch roughly agrees. If not, this one ran into a fault."""
    lags, recalled = forecast.lags, forecast.recalled
    dissent = max(abs(recalled[source, 0]), abs(recalled[source, 1]))
    for other in range(SOURCES):
        if lags[other] != lags[source]:
            gaps = (
                recalled[source, 0] - recalled[other, 0],
                recalled[source, 1] - recalled[other, 1],
            )
            dissent = min(dissent, max(abs(gaps[0]), abs(gaps[1])))
    limit = 3 * forecast.dissent[source] + 1.5 * math.sqrt(forecast.error)
    share = 1 / min(count, _ERROR_HORIZON)
    forecast.dissent[source] += share * (min(dissent, 2 * limit) - forecast.dissent[source])
    return bool(dissent <= limit)


@kernel
def correct(model: Record, expected: float, learns: bool) -> float:
    """Compare the value just added with its forecast, learn from it, and return the error."""
    past, forecast = model.past, model.forecast
    residual = value_back(past, 0) - expected
    step = value_back(past, 0) - value_back(past, 1)
    # A leap that was forecast and did not come is for the profile to judge, not a wrong value.
    is_no_show = residual**2 > max(_NO_SHOW * max(forecast.error, step**2), forecast.leverage)
    if learns:
        least = (model.texture.floor + model.texture.grain) ** 2
        leverage = 0.0
        for feature in forecast.features:
            leverage += feature * feature
        by_error = _OUTLYING_ERROR * (forecast.error + least) / (residual**2 + least)
        by_size = _OUTLYING_FEATURES * (forecast.leverage + least) / (leverage + least)
        weight = min(1.0, by_error, by_size)
        share = 1 / min(past.count, _ERROR_HORIZON)
        forecast.error += share * (weight * residual**2 - forecast.error)
        forecast.leverage += share * (weight * leverage - forecast.leverage)
        _accumulate(forecast, weight, step)
    if past.count % _REFIT == 0:
        _refit(forecast, min(past.count, _HORIZON))
    return step if is_no_show else residual


@vector_kernel
def _accumulate(forecast: Record, weight: float, step: float) -> None:
    for i in range(FEATURES):
        weighted = weight * forecast.features[i]
        forecast.target[i] += weighted * step
        for j in range(FEATURES):
            forecast.gram[i, j] += weighted * forecast.features[j]


@kernel
def _refit(forecast: Record, samples: int) -> None:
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
