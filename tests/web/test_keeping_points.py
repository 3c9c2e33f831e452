"""The page drops no stored point unasked, and charts history that comes after live points."""

import time

import numpy as np
import pytest
from playwright.sync_api import expect

from tests.support.service import Service
from tests.support.signals import START, seconds, sine, with_fault
from tests.web.looking import button, card, drawn, drop, series_url

LIMIT = 12_000


@pytest.fixture(scope="module")
def own(tmp_path_factory):
    config = f"[limits]\nhistory = {LIMIT}\n"
    with Service(tmp_path_factory.mktemp("keeping"), config=config) as running:
        yield running


def add(page, name, first, count, verb):
    values = sine(first + count)
    rows = "".join(f"{START + 1800 * at},{values[at]}\n" for at in range(first, first + count))
    drop(page, f"{name}.csv", "timestamp,value\n" + rows)
    button(page, verb).click()


@pytest.mark.parametrize("firsts", [(0, 5160), (5160, 0)], ids=["in order", "newest first"])
def test_the_second_half_of_a_file_joins_the_first(own, visit, firsts):
    page, name = visit(own.url), f"taxi{firsts[0]}"
    for done, verb in enumerate(("Store", "Add to them")):
        add(page, name, firsts[done], 5160, verb)
        expect(page.locator(".receipt.good", has_text="5,160 points stored")).to_have_count(
            done + 1
        )
    page.get_by_role("link", name=f"Open {name}").last.click()
    assert drawn(page, lambda chart: len(chart["x"]) == 10_320)["x"][0] == START


def test_a_file_pushes_stored_points_out_only_once_that_is_agreed(own, visit):
    page = visit(own.url)
    add(page, "full", 0, LIMIT - 10, "Store")
    expect(page.locator(".receipt.good")).to_be_visible()
    add(page, "full", LIMIT, 20, "Add to them")
    button(page.get_by_role("dialog", name="Drop stored points?"), "Cancel").click()
    expect(page.locator(".receipt")).to_have_count(1)
    assert own.status("full")["points"] == LIMIT - 10
    add(page, "full", LIMIT, 20, "Add to them")
    button(page, "Add and drop").click()
    expect(page.locator(".receipt.warm")).to_contain_text("20 points stored")


def test_keeping_fewer_points_asks_before_any_go(own, visit):
    own.send("kept", sine(600), seconds(600))
    page = visit(series_url(own, "kept"))
    for history in ("700", "100"):
        button(page, "Settings…").click()
        page.get_by_label("Points kept").fill(history)
        button(page.get_by_role("dialog"), "Save").click()
        if history == "700":
            expect(page.get_by_role("dialog")).to_have_count(0)
    question = page.get_by_role("dialog", name="Keep only 100 points?")
    expect(question).to_contain_text("oldest 500 points")
    button(question, "Cancel").click()
    expect(question).to_have_count(0)
    assert (own.status("kept")["config"]["history"], len(own.points("kept"))) == (700, 600)
    button(page.get_by_role("dialog"), "Save").click()
    button(question, "Drop them").click()
    expect(page.get_by_role("dialog")).to_have_count(0)
    assert len(own.points("kept")) == 100


def test_history_joins_an_open_chart_and_earlier_alarms_keep_their_points(own, visit):
    values = with_fault(sine(1000), 900, length=3, height=30.0)
    times = int(time.time()) + 60 * np.arange(-1000, 0)
    alarm = own.send("old", values[600:], times[600:])["alarms"][0]["alarm"]
    page = visit(series_url(own, "old", "?last=all"))
    drawn(page, lambda chart: len(chart["x"]) == 400)
    own.send("old", values[:600], times[:600])
    assert drawn(page, lambda chart: len(chart["x"]) == 1000)["x"] == times.tolist()
    page.goto(f"{own.url}/#/alarms/{alarm['id']}")
    expect(card(page, "Around the alarm").locator("canvas").first).to_be_visible()
    assert {times[890], times[900], times[910]} <= set(drawn(page)["x"])
