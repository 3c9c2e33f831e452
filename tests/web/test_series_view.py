"""One series' charts, sensitivity and search."""

import re

import numpy as np
import pytest
from playwright.sync_api import expect

from detectors._rates import rates_of
from tests.support.service import series_path
from tests.support.signals import START, WARM, seconds, sine, with_fault
from tests.web.looking import (
    FAULT,
    button,
    card,
    drawn,
    number_in,
    send_faulty,
    series_url,
    wait_for_bands,
)

TITLES = {"profile": "Matrix profile", "damp": "DAMP", "stan": "STAN", "dwt_ttest": "DWTt-test"}


def span(chart):
    return chart["range"][1] - chart["range"][0]


def test_values_scores_and_alarms_are_drawn(service, name, visit):
    alarms = send_faulty(service, name, heights=(5.0, -8.0))
    points = service.points(name)
    page = visit(series_url(service, name))
    chart = drawn(page)
    assert chart["value"] == [point["value"] for point in points]
    assert chart["expected"] == [point["expected"] for point in points]
    detectors = [TITLES[each] for each in points[-1]["scores"]]
    expect(page.locator(".caption strong")).to_have_text(["Value", "Score", *detectors])
    expect(page.locator(".readings").nth(1)).to_contain_text("Threshold3")
    wait_for_bands(page, "alarm", len(alarms))

    area = page.locator(".u-over").first
    area.click(position={"x": area.bounding_box()["width"] * (FAULT + 5) / len(points), "y": 30})
    expect(page.locator("h1")).to_have_text(f"Anomaly in {name}")


def test_points_come_live_and_gaps_break_the_line(service, name, visit):
    service.configure(name, train=1000)
    page = visit(series_url(service, name))
    expect(page.get_by_text("No points yet.")).to_be_visible()
    service.send(name, range(50), seconds(50))
    drawn(page, lambda chart: len(chart["x"]) == 50)
    service.send(name, [50, np.nan, 52], seconds(3, first=500))
    chart = drawn(page, lambda chart: chart["range"][1] == START + 502)
    assert chart["value"] == [*range(50), None, 50, None, 52]
    expect(page.locator(".warm-up")).to_have_text(re.compile(r"94\d points to go"))


def test_points_sent_in_one_burst_are_spread_out_by_number(service, name, visit):
    service.send(name, sine(200))
    page = visit(series_url(service, name))
    assert drawn(page)["x"] == list(range(200))
    button(page, "Time").click()
    drawn(page, lambda chart: chart["x"][0] > START)


def test_a_counter_is_drawn_as_its_rate(service, name, visit):
    service.configure(name, counter=True)
    service.send(name, np.cumsum(20 + sine(1000)), START + 2 * np.arange(1000))
    page = visit(series_url(service, name))
    chart = drawn(page)
    expect(page.locator(".caption strong").first).to_have_text("Rate of increase")
    assert 9 < chart["value"][-1] < 11
    assert 9 < chart["expected"][-1] < 11


@pytest.mark.parametrize("step", [2, 0.01])
def test_a_counters_rate_is_drawn_by_the_detectors_own_rule(service, name, visit, step):
    totals, times = np.cumsum(20 + sine(300)), START + step * np.arange(300)
    totals[100:] -= totals[99]
    totals[150:] -= 30
    totals[200:203] = np.nan
    service.configure(name, counter=True)
    body = {
        "values": np.where(np.isnan(totals), None, totals).tolist(),
        "timestamps": times.tolist(),
    }
    service.http.post(series_path(name, "/points"), json=body).raise_for_status()
    assert service.status(name)["rate_per"] == ("second" if step == 2 else "point")
    wanted, _ = rates_of(totals, (times * 1e9).astype(np.int64), step == 2)
    assert np.isnan(wanted[100])
    assert wanted[150] < 0 < wanted[203] < 30
    chart = drawn(visit(series_url(service, name)))
    np.testing.assert_allclose(np.array(chart["value"], float), wanted, rtol=1e-6)


def test_a_classic_series_shows_its_method_and_detectors(service, name, visit):
    service.configure(name, method="classic", train=512, sigmas=8)
    service.send(name, with_fault(sine(1000), 800, length=5), seconds(1000))
    page = visit(series_url(service, name))
    wait_for_bands(page, "alarm", 1)
    expect(page.get_by_text("classic", exact=True)).to_be_visible()
    expect(page.locator(".caption strong")).to_have_count(5)
    expect(page.locator(".verdict strong")).to_have_text("1 alarm")


def test_zoom_by_mouse_and_keys_is_kept_in_the_address(service, name, visit):
    service.send(name, sine(1001), seconds(1001))
    page = visit(series_url(service, name))
    assert span(drawn(page)) == 1000
    box = page.locator(".u-over").first.bounding_box()
    page.mouse.move(box["x"] + 0.2 * box["width"], box["y"] + 50)
    page.mouse.down()
    page.mouse.move(box["x"] + 0.6 * box["width"], box["y"] + 50, steps=4)
    page.mouse.up()
    zoomed = drawn(page, lambda chart: span(chart) < 1000)
    assert np.allclose(np.array(zoomed["range"]) - START, [200, 600], atol=3)

    expect(page).to_have_url(re.compile("from="))
    page.reload()
    assert np.allclose(drawn(page)["range"], zoomed["range"], rtol=0, atol=0.01)
    page.locator(".timeline").focus()
    for key, start, end in [("+", 300, 500), ("ArrowRight", 350, 550), ("0", 0, 1000)]:
        page.keyboard.press(key)
        wanted = [START + start, START + end]
        drawn(page, lambda chart, to=wanted: np.allclose(chart["range"], to, rtol=0, atol=4))

    button(page, "5 min").click()
    service.send(name, [0], seconds(1, first=1001))
    drawn(page, lambda chart: chart["range"] == [START + 701, START + 1001])


def test_two_fingers_zoom(service, name, visit):
    service.send(name, sine(1001), seconds(1001))
    page = visit(series_url(service, name), has_touch=True)
    drawn(page)
    y = page.locator(".u-over").first.bounding_box()["y"] + 50
    screen = page.context.new_cdp_session(page)
    for kind, places in [("touchStart", [400, 500]), ("touchMove", [250, 650]), ("touchEnd", [])]:
        fingers = [{"id": at, "x": x, "y": y} for at, x in enumerate(places)]
        screen.send("Input.dispatchTouchEvent", {"type": kind, "touchPoints": fingers})
    drawn(page, lambda chart: abs(span(chart) - 250) < 5)


def test_a_preview_agrees_with_the_service_and_saves_nothing_until_told(service, name, visit):
    alarms = send_faulty(service, name, heights=(2.0, -12.0))
    page = visit(series_url(service, name))
    verdict, sigmas = page.locator(".verdict strong"), page.get_by_label("Threshold in sigmas")
    assert number_in(verdict) == len(alarms)
    expect(button(page, "Save")).to_be_disabled()

    weaker, stronger = sorted(alarm["score"] for alarm in service.alarms(series=name))[-2:]
    between = round((weaker + stronger) / 2, 2)
    sigmas.fill(str(between))
    expect(verdict).to_have_text("1 alarm")
    wait_for_bands(page, "preview", 1)
    wait_for_bands(page, "alarm", 0)

    sigmas.fill("3")
    sigmas.fill("2")
    ticks = "uPlot.sync('timeline-0').plots.slice(1).map((plot) => plot.axes[1]._splits)"
    assert all(2 in each for each in page.evaluate(ticks))

    sigmas.fill("3")
    for least, count in [(100, 0), (6, 1)]:
        page.get_by_label("Least deviation").fill(str(least))
        expect(verdict).to_contain_text(f"{count} alarm")
        service.configure(f"{name}-{least}", min_deviation=least)
        assert len(send_faulty(service, f"{name}-{least}", heights=(2.0, -12.0))) == count
    assert service.status(name)["config"]["min_deviation"] == 0
    button(page, "Reset").click()
    wait_for_bands(page, "alarm", len(alarms))

    page.get_by_role("slider").press("End")
    page.get_by_label("Direction").select_option("down")
    button(page, "Save").click()
    expect(button(page, "Save")).to_be_disabled()
    config = service.status(name)["config"]
    assert (config["sigmas"], config["direction"]) == (64, "down")


def test_the_search_covers_what_is_shown_and_nothing_else(service, name, visit):
    send_faulty(service, name, heights=(5.0, -20.0))
    page = visit(series_url(service, name, f"?axis=points&from={WARM}&to={WARM + 399}"))
    drawn(page)
    search = card(page, "All-lengths search")
    button(search, "Search").click()
    expect(search).to_contain_text("in 400 points")
    first = search.locator(".item").first
    start, length = number_in(first), number_in(first.locator("span"))
    assert FAULT - length < start < FAULT + 10
    expect(page.locator(".caption").nth(1)).to_contain_text("Strangest stretch of each length")
    button(search, "Clear").click()
    expect(page.locator(".caption strong").nth(1)).to_have_text("Score")


def test_a_search_of_too_few_points_says_so(service, name, visit):
    service.send(name, [1, 2, 3], seconds(3))
    page = visit(series_url(service, name))
    button(page, "Search").click()
    expect(page.locator(".error")).to_contain_text("points")
