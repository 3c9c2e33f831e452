"""Where settings come from, and what the page says of the store."""

from playwright.sync_api import expect

from tests.support.service import problem, series_path
from tests.support.waiting import wait_until
from tests.web.looking import button, card, series_url

CONFIG = '[limits]\nseries = 1\n[[series]]\nmatch = "*"\nsigmas = 4\ndirection = "up"'


def test_sources_and_the_stores_dangers_are_shown(start_service, redis_url, visit):
    own = start_service("--redis-url", redis_url, config=CONFIG)
    own.configure("pump", sigmas=6)
    page = visit(series_url(own, "pump"))
    rows = card(page, "Settings in force").locator(".row")
    expect(rows).to_contain_text(["sigmas = 6Set here", 'direction = "up"From a rule'])
    button(page, "Unset sigmas").click()
    expect(rows).to_contain_text(["sigmas = 4From a rule", "direction"])
    assert "reset" in problem(own.http.patch(series_path("pump", "?reset=sigma"), json={}), 422)

    page.get_by_label("Least deviation").fill("2")
    button(page, "Save").click()
    expect(rows).to_have_count(3)
    sources = own.status("pump")["sources"]
    assert [sources[key] for key in ("sigmas", "min_deviation", "window")] == [
        "rule", "api", "default"
    ]  # fmt: skip

    banner = page.locator("#warnings")
    for said in ("New series are refused", "does not keep its writes on disk"):
        expect(banner).to_contain_text(said)
        wait_until(lambda said=said: said in own.output)
    assert own.metric("offbeat_redis_unsafe", cause="no_persistence") == 1
    assert "offbeat_series_room 0.0" in own.http.get("/metrics").text
    button(page, "Dismiss").click()
    expect(banner).to_be_hidden()
