"""Being on call in the page: incidents, the timeline, looking after series, and dropped files."""

import re
import time

import pytest
from playwright.sync_api import expect

from tests.incidents.outages import fresh_time, incidents_of, outage, post, send
from tests.support.service import Service
from tests.support.signals import START, WARM, seconds, sine, warm, with_fault
from tests.support.waiting import wait_until
from tests.web.looking import HOSTILE, button, card, drawn, drop, series_url

PHONE = {"viewport": {"width": 340, "height": 700}, "has_touch": True}
CONFIG = '[[series]]\nmatch = "plant/*"\nvalid_range = [0, 10]\nno_data_after = 0\n'
_TOO_WIDE = """(all) => all
  .filter((each) => each.getBoundingClientRect().right > innerWidth
    || (each.matches(".status") && each.scrollWidth > each.clientWidth))
  .map((each) => each.outerHTML)"""


@pytest.fixture(scope="module")
def own_service(tmp_path_factory):
    with Service(tmp_path_factory.mktemp("triage"), config=CONFIG) as running:
        yield running


@pytest.fixture
def plant(own_service):
    total = own_service.get("/v1/overview", limit=0)["total"]
    own_service.http.delete("/v1/series", params={"confirm": total}).raise_for_status()
    return own_service


def assert_fits(page):
    parts = page.locator("h1, .card, dialog, button, input, select, .badge, .status, .heat-row")
    assert parts.evaluate_all(_TOO_WIDE) == []


def test_an_incident_comes_first_and_is_dealt_with_on_a_phone(plant, visit):
    names = outage(plant, f"plant/{HOSTILE}", 30, labels={"site": "north"})
    page = visit(plant.url, **PHONE)
    expect(page.locator(".card h2").first).to_have_text("Needs attention")
    expect(page.locator(".fleet-row .badge").first).to_have_text("Out of range")
    assert_fits(page)
    page.get_by_text(f"site=north; {names[0]} moved first.").tap()
    expect(page.locator(".alarm-item .name")).to_have_text(names[:25])
    expect(page.locator(".together strong")).to_have_text(names[:4])
    button(page, "Show later ones").tap()
    expect(page.locator(".alarm-item time").last).to_have_text("+29 s")
    assert_fits(page)

    page.get_by_label("Your name").fill("night")
    button(page, "Acknowledge").tap()
    expect(card(page, "Response")).to_contain_text("Acknowledged night")
    page.get_by_label("Note").fill(HOSTILE)
    button(page, "Add note").tap()
    expect(page.locator(".notes p")).to_have_text(HOSTILE)
    button(page, "Real").tap()
    expect(page.locator(".title")).to_contain_text("Marked real")
    button(page, "Silence").tap()
    expect(card(page, "Silence")).to_contain_text("30 series silenced")
    assert {(each["feedback"], each["silenced"]) for each in plant.alarms()} == {("real", True)}

    page.locator(".alarm-item").first.tap()
    expect(card(page, "Response")).to_contain_text("Acknowledged with its incident")
    page.get_by_role("link", name="Fleet").tap()
    expect(page.locator(".fleet-row .status").first).to_have_text("Out of rangeSilenced")
    assert page.locator(".fleet-rows .firing").count() == 0
    assert_fits(page)
    page.goto(f"{plant.url}/#/alarms/{plant.alarms()[0]['id']}")
    page.get_by_role("link", name="Part of an incident").tap()
    expect(page.locator("h1")).to_have_text(incidents_of(plant, "plant")[0]["summary"])
    button(page, "End silence").tap()
    wait_until(lambda: not plant.alarms()[0]["silenced"])


def test_a_stretch_of_the_timeline_ranks_series_and_draws_them_together(plant, visit):
    for name, height, sigmas in (("a/calm", 0, 3), ("a/odd", 1, 1e9), ("b/wild", 9, 3)):
        plant.configure(name, sigmas=sigmas, labels={"site": name[0]})
        values = with_fault(warm(200), WARM + 100, length=10, height=height)
        plant.send(name, values, seconds(len(values)))
    page = visit(plant.url)
    expect(page.locator(".heat-name")).to_have_text(["All series", "b", "a"])
    button(page, "1 h").click()
    cells = page.locator(".heat-row").first.locator("i")
    expect(cells).to_have_count(60)
    cells.nth(-4).drag_to(cells.last)
    expect(page.locator(".ranked .name")).to_have_text(["b/wild", "a/odd", "a/calm"])
    expect(page.locator(".ranked .badge")).to_have_count(1)
    page.get_by_label("Draw a/calm").uncheck()
    page.reload()
    expect(page.locator(".together strong")).to_have_text(["b/wild", "a/odd"])
    assert max(value or 0 for value in drawn(page)["expected"]) > 8

    page.go_back()
    expect(cells).to_have_count(60)
    page.locator(".heatmap").focus()
    for key in ("ArrowLeft", "ArrowDown", "ArrowDown", "Shift+ArrowLeft", "Enter"):
        page.keyboard.press(key)
    expect(page.locator(".ranked .name")).to_have_text(["a/odd", "a/calm"])
    page.set_viewport_size(PHONE["viewport"])
    assert_fits(page)


def test_a_series_is_set_retrained_saved_and_deleted(plant, visit):
    plant.send("boiler", sine(600), seconds(600))
    page = visit(series_url(plant, "boiler", f"?from={START + 100}&to={START + 499}"), **PHONE)
    button(page, "Settings…").tap()
    assert_fits(page)
    dialog = page.get_by_role("dialog")
    page.get_by_label("Highest valid value").fill("7.5")
    page.get_by_label("Labels").fill("site")
    button(dialog, "Save").tap()
    expect(dialog).to_contain_text("write it as site=north")
    page.get_by_label("Labels").fill("site = a=b")
    button(dialog, "Save").tap()
    expect(page.locator(".chip")).to_have_text("site=a=b")
    assert plant.status("boiler")["config"]["valid_range"] == [None, 7.5]

    button(page, "Retrain…").tap()
    button(dialog, "Retrain").tap()
    expect(page.get_by_text("Retrained on 400 points.")).to_be_visible()
    assert plant.status("boiler")["status"] == "ready"
    with page.expect_download() as saving:
        button(page, "Download CSV").click()
    assert len(saving.value.path().read_text().splitlines()) == 601
    button(page, "Delete…").click()
    button(dialog, "Delete").tap()
    expect(page.locator("h1")).to_have_text("No data yet")


def test_deletion_by_glob_goes_only_by_the_count_that_was_shown(plant, visit):
    send(plant, ["old/1", "old/2", "new/1"], 1, START)
    page = visit(plant.url)
    button(page, "Delete…").click()
    page.get_by_label("Series to delete").fill("old/*")
    expect(button(page, "Delete 2 series")).to_be_enabled()
    send(plant, ["old/3"], 1, START)
    button(page, "Delete 2 series").click()
    expect(page.get_by_role("dialog")).to_contain_text("Nothing was deleted")
    button(page, "Delete 3 series").click()
    expect(page.locator("a.fleet-row .name")).to_have_text(["new/1"])


def test_alarms_are_filtered_and_saved_and_quiet_series_look_so(plant, visit):
    outage(plant, "plant/a", 1, labels={"site": "north"})
    [known] = send(plant, ["plant/b"], 99, fresh_time())
    post(plant, f"/v1/alarms/{known['id']}/feedback", verdict="expected")
    page = visit(plant.url)
    expect(page.locator(".fleet-row .status")).to_have_text(["Out of range", "Out of rangeQuiet"])
    expect(page.locator(".incident-item .name")).to_have_text([re.compile("^plant/a/000: ")])
    assert_fits(page)
    page.goto(f"{plant.url}/#/alarms?q=site=north&kind=stuck")
    expect(page.get_by_text("No alarms match.")).to_be_visible()
    page.get_by_label("Any kind").select_option("Out of range")
    expect(page.locator(".alarm-item .name")).to_have_text(["plant/a/000"])
    with page.expect_download() as saving:
        button(page, "Download CSV").click()
    assert re.findall(r"plant/\w", saving.value.path().read_text()) == ["plant/a"]


def test_a_file_is_previewed_grouped_and_kept_whole_and_notifies_nobody(plant, visit):
    plant.configure("probe")
    size = plant.status("probe")["config"]["history"] + 600
    flow = with_fault(sine(size), size - 200, length=10)
    text = "time,flow,heat\n" + "".join(f"{START + at},{v},1\n" for at, v in enumerate(flow))
    page = visit(plant.url, **PHONE)
    expect(page.locator("a.fleet-row")).to_have_count(1)
    drop(page, "pump 1.csv", text)
    expect(page.locator(".columns-found .name")).to_have_text(["pump 1/flow", "pump 1/heat"])
    expect(page.locator(".columns-found")).to_contain_text("14 Nov 2023")
    assert_fits(page)
    assert plant.get("/v1/overview")["total"] == 1
    page.get_by_label("as a group").check()
    button(page, "Store").tap()
    page.get_by_role("link", name="Open pump 1/flow").tap()
    assert drawn(page, lambda chart: len(chart["x"]) == size)["range"][0] == START
    assert {each["quiet"]["cause"] for each in plant.alarms()} == {"backfill"}
    assert len(plant.get("/v1/groups/pump 1")["members"]) == 2

    drop(page, "pump 1.csv", f"time,flow,heat\n{int(time.time())},1,2\n")
    expect(page.get_by_role("dialog")).to_contain_text("2 series exist already")
    expect(button(page, "Add to them")).to_be_enabled()
    page.get_by_label("Names begin with").fill("pump 2/")
    button(page, "Store").tap()
    expect(page.locator(".receipt")).to_contain_text("2 points stored")
    assert plant.status("pump 1/flow")["points"] == size
    assert plant.status("pump 2/flow")["no_data_after"] is None


def test_a_time_that_has_left_the_ring_says_so_and_falls_back_on_the_summary(plant, visit):
    plant.configure("plant/old", history=512, train=64)
    values = with_fault(5 + sine(1500), 300, height=50)
    events = plant.send("plant/old", values, START + 60 * (seconds(1500) - START))["alarms"]
    alarm = next(each["alarm"] for each in events if each["alarm"]["kind"] == "out_of_range")
    page = visit(f"{plant.url}/#/alarms/{alarm['id']}")
    expect(card(page, "Around the alarm")).to_contain_text("range and mean")
    assert len(drawn(page)["x"]) == 26
    for first, words in ((START, "no longer kept. This is each hour"), (1000, "no longer kept")):
        page.goto(series_url(plant, "plant/old", f"?from={first}&to={first + 7200}"))
        expect(page.locator(".card > .verdict")).to_contain_text(words)
    button(page, "All").click()
    expect(page.locator(".card > .verdict")).to_be_hidden()
