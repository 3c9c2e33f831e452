"""The band around the newest point's expected value."""

import numpy as np
import pytest

from service.series.config import SeriesConfig

MINUTE = 60 * 10**9


@pytest.mark.parametrize("method", ["ensemble", "classic"])
@pytest.mark.parametrize("counter", [False, True])
def test_the_band_holds_most_normal_readings_and_is_not_much_wider(method, counter):
    steps = np.random.default_rng(0).normal(600, 5, 900)
    readings, times = steps.cumsum() if counter else steps, MINUTE * np.arange(900)
    model = SeriesConfig(method=method, counter=counter, train=600).new_model()
    assert np.isnan(model.observe(readings[:100], times[:100]).bands).all()
    report = model.observe(readings[100:], times[100:])
    (band,) = report.bands
    assert np.mean(np.abs(readings[-200:] - report.expected[-200:]) <= band) > 0.97
    assert band < 6 * 5
