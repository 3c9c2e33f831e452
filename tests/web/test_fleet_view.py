"""The fleet, from no series to ten thousand, by keyboard and on a phone."""

import re
import subprocess

import pytest
from playwright.sync_api import expect

from tests.support.processes import require_program
from tests.support.service import Service, series_path
from tests.support.signals import START, seconds, sine
from tests.web.looking import button, drawn, drop, send_faulty, series_url

ROWS = "a.fleet-row"


@pytest.fixture(scope="module")
def own_service(tmp_path_factory):
    with Service(tmp_path_factory.mktemp("fleet")) as running:
        yield running


@pytest.fixture
def empty(own_service):
    """Deleting ten thousand series would be slow, so that test comes last."""
    for series in own_service.every("series", "/v1/series"):
        own_service.http.delete(series_path(series["name"])).raise_for_status()
    return own_service


def test_the_command_on_the_empty_page_works(empty, visit):
    page = visit(empty.url, permissions=["clipboard-read", "clipboard-write"])
    expect(page.locator("h1")).to_have_text("No data yet")
    button(page, "Copy").click()
    expect(page.get_by_text("Copied.")).to_be_visible()
    command = page.evaluate("navigator.clipboard.readText()")
    require_program("curl")
    subprocess.run(f"{command} --noproxy '*'", shell=True, check=True, capture_output=True)
    expect(page.locator(ROWS)).to_contain_text(re.compile(r"boiler.*Warming.*21\.5.*points to go"))


def test_a_dropped_file_becomes_series(empty, visit):
    page = visit(empty.url)
    expect(page.get_by_text("Drop a CSV file here")).to_be_visible()
    rows = "".join(f"{START + at},{value}\n" for at, value in enumerate(sine(300)))
    drop(page, "pump 7.csv", f"timestamp,value\n{rows}{START + 300},oops\n")
    expect(page.get_by_role("dialog")).to_contain_text("1 value would be left out")
    button(page, "Store").click()
    expect(page.locator(".receipt")).to_contain_text(re.compile("300 points stored.*Line 302"))
    expect(page.locator(f"{ROWS} .name")).to_have_text(["pump 7"])

    page.get_by_role("link", name="Add data").click()
    table = b"day;flow;heat\n01/02/2024;1,5;20\n01/03/2024;2,5;21\n"
    page.locator("input[type=file]").set_input_files(
        {"name": "a.csv", "mimeType": "text/csv", "buffer": table}
    )
    button(page, "date_order: dmy").click()
    button(page, "Store").click()
    expect(page.locator(ROWS)).to_have_count(3)
    assert empty.points("a/flow")[0]["timestamp"] == "2024-02-01T00:00:00Z"


def test_search_filters_and_keys(empty, visit):
    empty.configure("Plant/Boiler", labels={"site": "north"}, valid_range=[0, 1])
    empty.send("Plant/Boiler", [5])
    empty.configure("plant/pump", train=64)
    empty.send("plant/pump", sine(400), seconds(400))
    empty.send("shop/api", [1])
    page = visit(empty.url)
    names = page.locator(f"{ROWS} .name")
    expect(names).to_have_text(["Plant/Boiler", "plant/pump", "shop/api"])
    expect(page.locator(".alarm-item .name")).to_have_text(["Plant/Boiler"])
    for tile, wanted in [("firing", ["Plant/Boiler"]), ("warming", ["Plant/Boiler", "shop/api"])]:
        page.locator(f".tile[value={tile}]").click()
        expect(names).to_have_text(wanted)
    page.locator(".tile").first.click()
    for words, wanted in [
        ("site=north", ["Plant/Boiler"]),
        ("nil", []),
        ("PUMP pl", ["plant/pump"]),
    ]:
        page.get_by_role("searchbox").fill(words)
        expect(names).to_have_text(wanted)

    page.goto(f"{empty.url}/#/")
    expect(names).to_have_count(3)
    page.keyboard.type("/plant")
    expect(names).to_have_count(2)
    for key in ("ArrowDown", "ArrowDown", "Enter"):
        page.keyboard.press(key)
    expect(page.locator("h1")).to_have_text("plant/pump")
    page.go_back()
    expect(page.get_by_role("searchbox")).to_have_value("plant")


def test_no_view_is_wider_than_a_phone(service, name, visit):
    name += "/" + "long" * 40
    alarm = send_faulty(service, name)[-1]
    page = visit(service.url, viewport={"width": 340, "height": 700}, has_touch=True)
    overflowing = """(all) => all
      .filter((each) => each.getBoundingClientRect().right > innerWidth)
      .map((each) => each.outerHTML)"""
    for url, sign in [
        (f"{service.url}/#/?q={name}", ROWS),
        (series_url(service, name), "canvas"),
        (f"{service.url}/#/alarms/{alarm['id']}", ".lead"),
        (f"{service.url}/#/alarms", ".alarm-item"),
        (f"{service.url}/#/send", ".drop"),
    ]:
        page.goto(url)
        expect(page.locator(sign).first).to_be_visible()
        assert page.locator("h1, .card, button, input, nav a").evaluate_all(overflowing) == []


def test_the_theme_follows_the_system_until_it_is_switched(service, name, visit):
    service.send(name, sine(100))
    page = visit(series_url(service, name), color_scheme="dark")
    drawn(page)
    expect(page.locator("body")).to_have_css("background-color", "rgb(13, 16, 23)")
    dark = page.locator("canvas").first.evaluate("(canvas) => canvas.toDataURL()")
    page.locator("#theme").click()
    assert page.locator("canvas").first.evaluate("(canvas) => canvas.toDataURL()") != dark
    page.reload()
    expect(page.locator("body")).to_have_css("background-color", "rgb(245, 246, 249)")


def test_ten_thousand_series_are_all_reached_with_few_rows(empty, visit):
    points = [{"series": f"sensor/{at:05}", "value": at} for at in range(10_000)]
    empty.http.post("/v1/points", json=points, timeout=300).raise_for_status()
    page = visit(empty.url)
    expect(page.locator(".tile b").first).to_have_text("10,000")
    for share, wanted in [(0.5, "sensor/05000"), (1, "sensor/09999")]:
        page.evaluate("(share) => scrollTo(0, share * document.body.scrollHeight)", share)
        expect(page.get_by_text(wanted)).to_be_attached()
        assert page.locator(ROWS).count() < 40
    page.keyboard.type("/04321")
    expect(page.locator(f"{ROWS} .name")).to_have_text(["sensor/04321"])
