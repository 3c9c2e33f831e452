"""The band around the newest point's expected value."""

import numpy as np
import pytest
from prometheus_client.parser import text_string_to_metric_families

from service.series.budget import FEWEST_SERIES
from service.series.config import SeriesConfig
from tests.series.feeding import feed, one_each
from tests.support.signals import WARM, nanoseconds, seconds, sine, warm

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


@pytest.mark.anyio
async def test_the_newest_point_keeps_its_band_by_columns_singly_and_after_history(open_fleet):
    fleet, names = await open_fleet(), [f"s{n}" for n in range(FEWEST_SERIES)]
    values, times = 1e9 + sine(1003), nanoseconds(1003)

    async def assert_band(name, end):
        report = SeriesConfig().new_model().observe(values[:end], times[:end])
        (summary,) = (await fleet.catalog.list(glob=name)).items
        assert (summary.expected, summary.band) == (
            report.expected[-1],
            np.float32(report.bands[0]),
        )

    for name in names:
        await feed(fleet, name, values[:1000], times[:1000])
    await assert_band("s0", 1000)
    for at in range(1000, 1003):
        await fleet.ingest(one_each(names, values[at], times[at]))
        await assert_band("s1", at + 1)
    await feed(fleet, "behind", values[-3:], times[-3:])
    await feed(fleet, "behind", values[:-3], times[:-3])
    await assert_band("behind", 1003)


def test_the_gauges_hold_the_band_of_a_series_that_has_one(service, name):
    service.send(f"{name}/warming", [1])
    service.send(f"{name}/fault", [*warm(), 50], seconds(WARM + 1))
    service.send(f"{name}/huge", warm() * 1e60, seconds(WARM))
    text = service.http.get("/metrics/series", params={"series": f"{name}/*"}).text
    gauges = {
        family.name: {sample.labels.get("series"): sample.value for sample in family.samples}
        for family in text_string_to_metric_families(text)
    }
    low, expected, high = (gauges[f"offbeat_series_{each}"] for each in ("low", "expected", "high"))
    assert low.keys() == expected.keys() == high.keys() == {f"{name}/fault", f"{name}/huge"}
    assert -1 < low[f"{name}/fault"] < expected[f"{name}/fault"] < high[f"{name}/fault"] < 1
    huge = low[f"{name}/huge"], expected[f"{name}/huge"], high[f"{name}/huge"]
    assert np.isfinite(huge).all()
