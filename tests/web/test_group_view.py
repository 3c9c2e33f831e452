"""A group's page, and its alarm's."""

import re
from urllib.parse import quote

from playwright.sync_api import expect

from tests.groups.machines import NAMES, faulty_pump
from tests.support.signals import seconds
from tests.support.waiting import wait_until
from tests.web.looking import HOSTILE, card, drawn, wait_for_bands

# How many pixels along the top of each chart are tinted red.
_SHADED = """(canvases) => canvases.map((canvas) => {
  const row = canvas.getContext("2d").getImageData(0, 8 * devicePixelRatio, canvas.width, 1).data;
  const isRed = (x) => row[4 * x + 3] > 50 && row[4 * x] > 2 * row[4 * x + 2];
  return [...Array(canvas.width).keys()].filter(isRed).length;
})"""


def test_the_page_shows_who_contributed_when_and_leads_to_the_alarm(service, name, visit):
    group, values = f"{name} {HOSTILE}", faulty_pump()
    members = [f"{group}/{sensor}" for sensor in NAMES]

    def send(rows):
        for member, column in zip(members, values.T, strict=True):
            service.send(member, column[rows], seconds(2000)[rows])

    service.http.put(f"/v1/groups/{quote(group, safe='')}", json={"series": members})
    page = visit(f"{service.url}/#/groups")
    page.locator("a.item", has_text=group).click()
    expect(page.get_by_text("No rows yet")).to_be_visible()
    send(slice(1400))
    drawn(page, lambda chart: len(chart["x"]) == 1400)
    send(slice(1400, None))
    drawn(page, lambda chart: len(chart["x"]) == 2000)
    expect(page.locator(".caption strong")).to_have_text(["Together", *members])
    wait_for_bands(page, "alarm", 1)
    _, flow, speed, current, pressure = page.locator("canvas").evaluate_all(_SHADED)
    assert current > 3 * max(flow, speed, pressure, 3)

    page.get_by_label(f"Draw {members[0]}").uncheck()
    expect(page.locator(".caption strong")).to_have_text(["Together", *members[1:]])
    card(page, "Alarms").locator("a").click()
    expect(page.locator(".lead")).to_contain_text("current was")
    expect(card(page, "Who contributed").locator("li").first).to_contain_text(members[2])
    page.get_by_role("link", name="Open the group").click()
    wait_until(lambda: 1300 < drawn(page)["range"][0] < 1400, "the alarm's surroundings")


def test_a_wrong_clock_and_an_accepted_level_are_shown(service, name, visit):
    def with_a_lag(route):
        route.fulfill(json=route.fetch().json() | {"behind": {f"{name}/a": 18000}})

    service.http.put(f"/v1/groups/{name}", json={"series": [f"{name}/a", f"{name}/b"]})
    page = visit(f"{service.url}/#/groups")
    page.route(f"**/v1/groups/{name}", with_a_lag)
    page.locator("a.item", has_text=name).click()
    expect(page.get_by_text(re.compile("Clock 5 h.* behind"))).to_be_visible()
    page.unroute_all(behavior="ignoreErrors")
    ends = [{"resolution": way} for way in ("recovered", "new_normal", "replaced", "closed")]
    ends.append({"resolutions": {"recovered": 3, "new_normal": 1}})
    badges = """async (ends) => {
      const { alarmBadges } = await import(document.querySelector("script[type=module]").src
        .replace("dashboard.js", "views/badges.js"));
      return ends.map((end) => alarmBadges({ state: "resolved", ...end })[0].textContent);
    }"""
    shown = ["Resolved", "New normal", "Replaced", "Closed", "New normal"]
    assert page.evaluate(badges, ends) == shown
