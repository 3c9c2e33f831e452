"""Charts beyond the ring, the usual band, and points that are out of order."""

import time

import numpy as np
from playwright.sync_api import expect

from tests.support.signals import START, WARM, seconds, sine, with_fault
from tests.web.looking import button, drawn, series_url, wait_for_bands

HOUR, DAY = 3600, 86400
MIDNIGHT = START // DAY * DAY


def works(times):
    """Busy by day, five days in seven."""
    is_busy = (times % DAY >= 8 * HOUR) & (times % DAY < 18 * HOUR) & (times // DAY % 7 < 5)
    return 10 + 90 * is_busy + np.random.default_rng(0).uniform(-5, 5, times.size)


def hover(page, chart, moment):
    first, end = chart["range"]
    area = page.locator(".u-over").first
    area.hover(
        position={"x": area.bounding_box()["width"] * (moment - first) / (end - first), "y": 99}
    )
    return page.locator(".readings").first


def top_of_scale(page):
    return page.evaluate("uPlot.sync('timeline-0').plots[0].scales.y.max")


def test_the_summary_is_drawn_before_the_ring_with_the_usual_band(service, name, visit):
    monday = MIDNIGHT // (7 * DAY) * 7 * DAY
    times = monday + 600 * np.arange(31 * 144)
    values = works(times)
    values[-144:], values[1000] = 10, 500
    service.configure(name, history=1024)
    service.send(name, values, times)
    page = visit(series_url(service, name))
    chart = drawn(page)
    assert chart["range"] == [monday + HOUR / 2, times[-1]]
    assert np.allclose(chart["value"][:48], values[:288].reshape(48, 6).mean(axis=1), atol=1e-4)
    assert chart["value"][-1024:] == values[-1024:].tolist()

    assert top_of_scale(page) > 500

    readings = hover(page, chart, monday + DAY + 13 * HOUR)
    expect(readings).to_contain_text("Hourly mean")
    expect(readings).to_contain_text("Range9")
    expect(hover(page, chart, monday + 26 * DAY + 13 * HOUR)).to_contain_text("to 1")
    button(page, "1 d").click()
    chart = drawn(page, lambda chart: chart["range"][0] == times[-1] - DAY)
    readings = hover(page, chart, monday + 30 * DAY + 13 * HOUR)
    expect(readings).to_contain_text("Measured10")
    expect(readings).to_contain_text("Usual9")
    assert 100 < top_of_scale(page) < 120


def test_a_counters_summary_is_drawn_as_its_rate(service, name, visit):
    service.configure(name, history=256, counter=True)
    service.send(name, 1e12 + 1200 * np.arange(1000), MIDNIGHT + 600 * np.arange(1000))
    chart = drawn(visit(series_url(service, name)))
    assert chart["x"][0] == MIDNIGHT + 1.5 * HOUR
    assert set(chart["value"]) == {2, None}


def test_a_time_that_was_ahead_does_not_take_over_the_chart(service, name, visit):
    times = int(time.time()) + np.arange(-100, 0)
    service.send(name, [*range(50), 99], [*times[:50], times[-1] + 3000])
    service.send(name, range(50, 100), times[50:])
    assert drawn(visit(series_url(service, name)))["x"] == times.tolist()


def test_a_late_alarm_is_shown_with_its_points(service, name, visit):
    values = with_fault(sine(WARM + 121), WARM + 60, length=10, height=20.0)
    times = seconds(values.size)
    service.send(name, [*values[:WARM], values[-1]], [*times[:WARM], times[-1]])
    page = visit(series_url(service, name))
    drawn(page)
    alarm = service.send(name, values[WARM:-1], times[WARM:-1])["alarms"][0]["alarm"]
    wait_for_bands(page, "alarm", 1)
    expect(page.locator(".readings").first).to_contain_text("Late")

    page = visit(f"{service.url}/#/alarms/{alarm['id']}")
    assert max(drawn(page)["value"]) == values.max()
    expect(page.locator(".badge.note")).to_have_text("Late")
