"""Tokens, and a service that goes away."""

from playwright.sync_api import expect

from tests.support.processes import Process, free_port, require_program
from tests.support.signals import seconds
from tests.web.looking import button, drawn, series_url

TOKENS = {"OFFBEAT_READ_TOKENS": "reader-0123456789+/=", "OFFBEAT_ADMIN_TOKENS": "admin-0123456789"}
READ, ADMIN = TOKENS.values()
PROXY = """daemon off; master_process off; pid nginx.pid; events {}
http {
  access_log off;
  client_body_temp_path .; proxy_temp_path .; fastcgi_temp_path .;
  uwsgi_temp_path .; scgi_temp_path .;
  server {
    listen 127.0.0.1:PORT;
    location /tools/offbeat/ {
      proxy_pass SERVICE/;
      proxy_http_version 1.1;
      proxy_set_header Host $http_host;
      proxy_set_header Upgrade $http_upgrade;
      proxy_set_header Connection $http_connection;
    }
  }
}"""


def enter(page, token, *, asked):
    expect(page.get_by_role("dialog")).to_contain_text(asked)
    page.get_by_label("Token", exact=True).fill(token)
    page.keyboard.press("Enter")


def test_a_token_is_asked_for_when_one_is_needed(start_service, visit):
    service = start_service(env=TOKENS, token=ADMIN)
    service.configure("tank", valid_range=[0, 1])
    (event,) = service.send("tank", [7])["alarms"]
    page = visit(f"{service.url}/#/alarms/{event['alarm']['id']}")
    urls = []
    page.on("request", lambda sent: urls.append(sent.url))
    page.on("websocket", lambda socket: urls.append(socket.url))

    button(page, "Cancel").click()
    expect(page.locator("h1")).to_have_text("A token is needed")
    button(page, "Try again").click()
    enter(page, "wrong ✓", asked="needs a read or an admin token")
    enter(page, READ, asked="not accepted")
    expect(page.locator("h1")).to_have_text("Out of range in tank")
    expect(page.locator("#connection")).to_have_text("Live")

    page.reload()
    button(page, "Real").click()
    enter(page, ADMIN, asked="admin scope")
    expect(page.locator(".title")).to_contain_text("Marked real")
    assert urls
    assert not any("0123456789" in url for url in urls)
    assert page.evaluate("localStorage.length") == 0
    button(page, "Sign out").click()
    expect(page.get_by_role("dialog")).to_be_visible()


def test_a_lost_connection_is_shown_and_nothing_is_missed(start_service, visit):
    service = start_service()
    service.configure("tank", valid_range=[0, 100])
    service.send("tank", range(10), seconds(10))
    page = visit(series_url(service, "tank"))
    drawn(page)
    expect(page.locator("#connection")).to_have_text("Live")

    service.stop()
    expect(page.get_by_role("alert")).to_contain_text("may be out of date")
    expect(page.locator("#connection")).to_have_text("Offline")
    page.context.set_offline(True)
    service.start()
    service.send("tank", [10, 11, 500], seconds(3, first=10))
    page.context.set_offline(False)

    expect(page.locator(".toast")).to_have_text("Out of range in tank")
    expect(page.get_by_role("alert")).to_be_hidden()
    assert drawn(page, lambda chart: len(chart["x"]) > 12)["value"] == [*range(12), 500]


def test_the_page_works_under_a_path_of_a_proxy(service, name, started, tmp_path, visit):
    port, config = free_port(), tmp_path / "nginx.conf"
    config.write_text(PROXY.replace("PORT", str(port)).replace("SERVICE", service.url))
    command = [require_program("nginx"), "-p", tmp_path, "-c", config, "-e", "stderr"]
    started(Process(command, tmp_path / "log", port=port))
    service.send(f"{name}/a", [1, 2])
    page = visit(f"http://127.0.0.1:{port}/tools/offbeat/#/series/{name}/a")
    expect(page.locator("#connection")).to_have_text("Live")
    assert drawn(page)["value"] == [1, 2]


def test_a_failing_job_gets_a_banner(start_service, visit):
    config = '[[notifications.receivers]]\nname = "team"\nurl = "https://127.0.0.1:1"'
    own = start_service(config=config, env={"https_proxy": "socks4://127.0.0.1:1", "no_proxy": ""})
    expect(visit(own.url).locator("#failing-jobs")).to_contain_text("failing: notify:team.")
