"""A fault, from its first point to what a person says of it."""

import re

from playwright.sync_api import expect

from tests.support.service import series_path
from tests.support.signals import WARM, seconds, warm, with_fault
from tests.support.waiting import wait_until
from tests.web.looking import FAULT, HOSTILE, button, card, drawn, send_faulty, wait_for_bands


def test_a_posted_fault_appears_and_is_marked(service, name, visit):
    values = with_fault(warm(10), WARM, length=10)
    service.send(name, values[:WARM], seconds(WARM))
    page = visit(f"{service.url}/#/?q={name}")
    row = page.locator("a.fleet-row")
    expect(row).to_contain_text("Normal")
    expect(page.locator("#connection")).to_have_text("Live")

    service.send(name, values[WARM:], seconds(10, first=WARM))
    (alarm,) = service.alarms(series=name, state="firing")
    expect(row).to_contain_text("Anomaly")
    expect(page.locator(".tile[value=firing] b")).to_have_text("1")
    row.click()
    card(page, "Alarms").locator(f"a[href$='{alarm['id']}']").click()

    expect(page.locator(".lead")).to_have_text(alarm["reason"])
    expect(page.locator(".readings").first).to_contain_text("Closest precedent")
    wait_for_bands(page, "alarm", 1)
    assert max(drawn(page)["value"]) == values.max()

    for pressed, verdict in [("Expected", "expected"), ("Real", "real"), ("Real", None)]:
        button(page, pressed).click()
        expect(button(page, pressed)).to_have_attribute("aria-pressed", str(bool(verdict)).lower())
        assert service.get(f"/v1/alarms/{alarm['id']}")["feedback"] == verdict


def test_a_look_alike_leads_to_the_alarm_that_was_marked(service, name, visit):
    first = send_faulty(service, name)[-1]
    page = visit(f"{service.url}/#/alarms/{first['id']}")
    button(page, "Expected").click()
    expect(page.locator(".title")).to_contain_text("Marked expected")
    again = send_faulty(service, name, heights=(5.0, 5.0))[-1]
    page.goto(f"{service.url}/#/alarms/{again['id']}")
    expect(page.locator(".title")).to_contain_text("Look-alike")
    page.get_by_role("link", name="See that alarm").click()
    expect(page).to_have_url(re.compile(first["id"]))


def test_a_silence_is_made_listed_and_ended(service, name, visit):
    service.configure(name, valid_range=[0, 1])
    (event,) = service.send(name, [7])["alarms"]
    page = visit(f"{service.url}/#/alarms/{event['alarm']['id']}")
    page.get_by_label("Why").fill("Pump service")
    button(page, "Silence").click()
    expect(card(page, "Silence")).to_contain_text(re.compile("Silenced until .*Pump service"))
    assert service.alarms(series=name)[0]["silenced"]

    page.goto(f"{service.url}/#/alarms?q={name}&state=firing")
    expect(page.locator(".alarm-item")).to_contain_text("Silenced")
    button(page.locator(".silence", has_text=name), "End silence").click()
    expect(page.locator(".alarm-item")).not_to_contain_text("Silenced")
    button(page, "Resolved").click()
    expect(page.get_by_text("No alarms match.")).to_be_visible()


def test_names_and_labels_stay_text_in_every_view(service, name, visit):
    name += HOSTILE
    service.configure(name, labels={"note": HOSTILE})
    send_faulty(service, name)
    page = visit(f"{service.url}/#/?q={name.removesuffix(HOSTILE)}")
    expect(page.locator("a.fleet-row .name")).to_have_text(name)
    page.locator("a.fleet-row").click()
    page.reload()
    expect(page.locator("h1")).to_have_text(name)
    expect(page.locator(".chip")).to_have_text(f"note={HOSTILE}")
    card(page, "Alarms").get_by_role("link").first.click()
    expect(page.locator("h1")).to_have_text(f"Anomaly in {name}")
    drawn(page)
    page.get_by_role("link", name="Open the series").click()
    expect(page.locator("h1")).to_have_text(name)
    start, end = drawn(page, lambda chart: len(chart["x"]) > WARM)["range"]
    assert start < seconds(1, first=FAULT)[0] < end < start + 1000
    expect(page.locator("main img")).to_have_count(0)


def test_an_alarm_for_missing_data_and_one_whose_series_is_gone(service, name, visit):
    service.configure(name, no_data_after=0.5)
    service.send(name, [1, 2, 3])
    (alarm,) = wait_until(lambda: service.alarms(series=name), "the alarm")
    page = visit(f"{service.url}/#/alarms/{alarm['id']}")
    expect(page.locator("h1")).to_have_text(f"No data in {name}")
    assert drawn(page)["value"] == [1, 2, 3]
    expect(card(page, "Against its closest precedent")).to_be_hidden()

    service.http.delete(series_path(name)).raise_for_status()
    expect(page.locator(".notice")).to_contain_text(re.compile("no alarm", re.IGNORECASE))
    for address in (f"series/{name}", "series/%E0", "nowhere"):
        page.goto(f"{service.url}/#/{address}")
        page.reload()
        expect(page.locator("h1")).to_have_text("Not found")


def test_severity_shows_in_the_list_on_the_page_and_in_the_metrics(service, name, visit):
    send_faulty(service, f"{name}/mild", heights=(0.5,))
    service.configure(f"{name}/hot", valid_range=[0, 10])
    service.send(f"{name}/hot", [99], notify=False)
    page = visit(f"{service.url}/#/alarms?q={name}")
    expect(page.locator(".alarm-item", has_text="/mild").first).to_contain_text("Warning")
    hot = page.locator(".alarm-item", has_text="/hot")
    expect(hot.locator(".badge")).to_have_text(["Firing", "Critical", "Not notified"])
    hot.click()
    expect(page.locator(".title")).to_contain_text("Critical")
    gauges = service.http.get("/metrics/series", params={"series": f"{name}/*"}).text
    assert f'offbeat_series_critical{{series="{name}/hot"}} 1' in gauges
    assert f'offbeat_series_critical{{series="{name}/mild"}} 0' in gauges
