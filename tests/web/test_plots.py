"""`--plot`, on `detect` and on `discords`."""

import io
import json
import sys
from dataclasses import replace

import numpy as np
import pytest
from matplotlib import pyplot
from matplotlib.image import imread
from playwright.sync_api import expect
from typer.testing import CliRunner

import offbeat
from service.cli import app
from service.errors import InvalidError
from service.plots.image import as_png
from service.plots.output import check_plot_path, write_plot
from service.plots.plotted import Plotted
from service.series.backtest import backtest
from tests.groups.machines import NAMES, faulty_pump
from tests.support.signals import SECOND, nanoseconds, seconds, sine, warm, with_fault
from tests.web.looking import FAULT, HOSTILE, drawn, number_in, wait_for_bands

VALUES = with_fault(warm(400), FAULT, length=10)


@pytest.fixture
def run(tmp_path):
    """Runs a command on VALUES, and gives its JSON and its plot's path."""
    table = tmp_path / "pump.csv"
    rows = zip(seconds(len(VALUES)), VALUES, strict=True)
    table.write_text("timestamp,value\n" + "".join(f"{time},{value}\n" for time, value in rows))

    def command(name, out, *more):
        arguments = [name, str(table), "--json", "--plot", str(tmp_path / out), *more]
        result = CliRunner().invoke(app, arguments, catch_exceptions=False)
        return json.loads(result.stdout), tmp_path / out

    return command


def columns_tinted(png, *, more, than):
    """Where, as shares of the width, a pale band of one hue runs down the image."""
    pixels = imread(io.BytesIO(png))
    tinted = (pixels[..., more] - pixels[..., than] > 0.04) & (pixels[..., than] > 0.6)
    return np.flatnonzero(tinted.mean(axis=0) > 0.4) / pixels.shape[1]


def test_the_report_of_a_backtest_needs_no_other_file(run, visit):
    printed, path = run("detect", "report.html", "--series", HOSTILE)
    alarms = printed["series"][0]["alarms"]
    page = visit(path.as_uri(), offline=True, timezone_id="Asia/Tokyo")
    expect(page.locator("h1")).to_have_text(HOSTILE)
    expect(page.locator(".title")).to_contain_text("from 14 Nov 2023, 22:13:20 UTC")
    assert drawn(page)["value"] == VALUES.tolist()
    wait_for_bands(page, "alarm", len(alarms))
    page.get_by_text(alarms[-1]["reason"]).click()
    expect(page.locator("details[open] .readings")).to_contain_text("Closest precedent")
    drawn(page, lambda chart: chart["range"][1] - chart["range"][0] < 1000)


def test_a_group_is_drawn_first_with_the_members_that_it_blames(tmp_path, visit):
    found = offbeat.detect(dict(zip(NAMES, faulty_pump().T, strict=True)), together=True)
    found.plot(tmp_path / "report.html")
    group = visit((tmp_path / "report.html").as_uri()).locator("article").first
    expect(group.locator(".title")).to_contain_text("2,000 rows of the series together; 1 alarm")
    expect(group.locator(".caption").first).to_contain_text("Together")
    expect(group.locator(".caption").nth(1)).to_contain_text("current")
    expect(group.locator("summary")).to_contain_text("current was")
    members, scores, *_ = (figure := found.plot()).axes
    assert members.get_yticklabels()[0].get_text() == "current"
    np.testing.assert_array_equal(scores.lines[1].get_ydata(), found.scores[:, -1])
    pyplot.close(figure)


def test_the_report_of_a_search_shows_its_anomalies(run, visit):
    printed, path = run("discords", "report.HTML", "--time-column", "none", "--column", "value")
    page = visit(path.as_uri())
    assert number_in(page.locator(".item").first) == printed["anomalies"][0]["index"]
    expect(page.locator(".caption").last).to_contain_text("Strangest stretch of each length")
    wait_for_bands(page, "discord", len(printed["anomalies"]))


@pytest.mark.parametrize(("command", "channel"), [("detect", 0), ("discords", 2)])
def test_an_image_shades_the_fault(run, command, channel):
    _, path = run(command, "plot.png")
    shaded = columns_tinted(path.read_bytes(), more=channel, than=1)
    assert (abs(shaded - FAULT / len(VALUES)) < 0.07).any()


def test_odd_series_are_drawn(tmp_path, visit):
    odd = {
        "one point": [1.0],
        "flat $x^$ 温度": np.full(600, 1e15),
        "missing": np.full(20, np.nan),
        "tiny": sine(600) * 1e-200,
        "wild": with_fault(sine(900), 800, height=1e300),
    }
    series = [Plotted.of_backtest(backtest(name, values)) for name, values in odd.items()]
    assert imread(io.BytesIO(as_png(series))).shape[0] > 400 * len(odd)
    write_plot(tmp_path / "odd.html", series)
    page = visit((tmp_path / "odd.html").as_uri())
    expect(page.locator("h1")).to_have_text(list(odd))
    expect(page.locator("article").first).to_contain_text("none scored")
    expect(page.locator(".readings").last).to_contain_text("Sigmas")


def test_a_counter_is_plotted_as_its_rate():
    result = backtest("bytes", np.cumsum(20 + sine(1000)), 2 * SECOND * np.arange(1000))
    columns = Plotted.of_backtest(result).columns
    assert np.allclose([columns["value"][-100:], columns["expected"][-100:]], 10, atol=1)


def test_thinning_keeps_extremes_gaps_and_the_points_of_an_alarm():
    alarm = backtest("pump", VALUES).alarms[-1]
    size = 1_000_000
    values = with_fault(with_fault(sine(size), 123_457, height=9), 654_321, height=-9)
    values[777_777] = np.nan
    times = nanoseconds(size) + 3600 * SECOND * (np.arange(size) > 500_001)
    whole = Plotted("pump", size, np.arange(size), times, {"value": values})
    thin = replace(whole, alarms=[alarm]).thinned(10_000)
    assert len(thin.indexes) < 11_000
    wanted = {0, 123_457, 500_001, 500_002, 654_321, 777_777, size - 1, *range(FAULT, FAULT + 10)}
    assert wanted <= set(thin.indexes.tolist())
    np.testing.assert_array_equal(thin.columns["value"], values[thin.indexes])


def test_a_path_that_cannot_be_written_is_refused_with_the_fix(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    for name, fix in [
        ("a.pdf", ".html or .png"),
        ("no/a.html", "folder"),
        ("a.png", "plot extra"),
    ]:
        with pytest.raises(InvalidError, match=fix):
            check_plot_path(tmp_path / name)
    (tmp_path / "taken.html").mkdir()
    with pytest.raises(InvalidError, match="Is a directory"):
        write_plot(tmp_path / "taken.html", [Plotted.of_backtest(backtest("a", [1.0]))])
