import numpy as np
import pytest
from numpy.testing import assert_allclose

from detectors.window import autocorrelation, find_period, find_window
from tests.detectors import naive
from tests.detectors.shapes import SHAPES
from tests.support.signals import sine, with_fault


@pytest.mark.parametrize(("count", "max_lag"), [(5000, 63), (5000, 64), (700, 699), (20, 50)])
def test_the_autocorrelation_equals_its_definition(count, max_lag):
    values = SHAPES["large offset"](count)
    expected = naive.autocorrelation(values, max_lag)
    assert_allclose(autocorrelation(values, max_lag), expected, atol=1e-9)


@pytest.mark.parametrize("period", [12, 96, 700, 1440])
def test_the_window_is_the_highest_peak(period):
    assert find_window(sine(30 * period, period=period, noise=0)) == pytest.approx(period, rel=0.01)


@pytest.mark.parametrize(
    ("values", "window"), [(np.full(999, 0.1), 100), (np.arange(80), 20), ([], 4)]
)
def test_a_series_without_a_peak_still_has_a_window(values, window):
    assert find_window(values) == window


@pytest.mark.parametrize("period", [4, 24, 288, 1440])
def test_the_period_is_found_under_noise_trend_outliers_and_gaps(period):
    count = max(2000, 6 * period)
    values = sine(count, period=period, noise=0.4) + np.linspace(0, 30, count)
    values = with_fault(values, 1000, height=1e9)
    values[300:310] = np.nan
    assert find_period(values).length == pytest.approx(period, rel=0.03)


@pytest.mark.parametrize("seed", range(10))
def test_what_does_not_repeat_has_no_period(seed):
    noise = np.random.default_rng(seed).normal(size=3000)
    for values in (noise, noise.cumsum(), noise > 2, np.arange(3000) * noise[0], [seed] * 99, []):
        assert find_period(values) is None
