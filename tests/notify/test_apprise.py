"""Apprise's services, against a mail server and listeners on loopback; and `notify-test`."""

import email
import email.policy
import json
import threading

import pytest
from aiosmtpd.controller import Controller
from aiosmtpd.smtp import AuthResult
from pydantic import ValidationError
from typer.testing import CliRunner

from service.cli import app
from service.notify.delivery import sender_for
from service.notify.grouping import Group
from service.notify.settings import Receiver
from service.notify.texts import APPRISE
from tests.alarms.makers import alarm
from tests.notify.listener import Listener
from tests.notify.setups import BOUNDED, fail, receiver, recover
from tests.support.processes import free_port
from tests.support.waiting import wait_until

pytestmark = pytest.mark.anyio

NAME = "<b>温度</b> <!channel> @everyone <at>Ann</at> [docs](http://127.0.0.1/evil) \\n :fire:"


class MailServer:
    def __init__(self):
        self.mails, self.is_full = [], False
        self._controller = Controller(
            self, "127.0.0.1", free_port(), authenticator=self._log_in, auth_require_tls=False
        )

    def url(self, password="hidden%40word", query=""):
        place = f"127.0.0.1:{self._controller.port}"
        return f"mailto://ann:{password}@{place}?from=offbeat@example.com&to=ops@example.com{query}"

    def _log_in(self, server, session, envelope, mechanism, given):
        return AuthResult(success=given.password == b"hidden@word", handled=False)

    async def handle_DATA(self, server, session, envelope):  # noqa: N802
        if self.is_full:
            return "452 No room for ann:hidden@word"
        self.mails.append(email.message_from_bytes(envelope.content, policy=email.policy.default))
        return "250 OK"

    def __enter__(self):
        self._controller.start()
        return self

    def __exit__(self, *_):
        self._controller.stop()


async def send(url, *series, **settings):
    [(body, _)] = APPRISE.news(Group("raised", {}, [*map(alarm, series)]), "http://x", 0)
    async with sender_for(Receiver(name="a", type="apprise", url=url, **settings)) as sender:
        attempt, cause = await sender.attempt("id", body)
    return cause or attempt.outcome


def test_mail_waits_out_a_failure_and_a_restart_and_no_secret_shows(start_service, started):
    server, hook = started(MailServer()), started(Listener(lambda body: 500))
    server.is_full = True
    config = BOUNDED + receiver("mail", server.url(), type="apprise")
    hook_url = f"{hook.url.replace('http', 'json')}/hidden?+Key=hidden"
    config += receiver("hook", hook_url, type="apprise", series="*")
    service = start_service("--log-level", "debug", config=config)
    raised = fail(service, "mail/pump")
    for name in ("mail", "hook"):
        wait_until(lambda name=name: f"Receiver {name} did not take" in service.output)
    shown = service.http.get("/metrics").text + service.http.get("/v1/jobs").text
    service.stop()
    assert "hidden" not in service.output + shown

    server.is_full = False
    service.start()
    [mail] = wait_until(lambda: server.mails)
    assert (mail["To"], mail["Subject"]) == ("ops@example.com", "Out of range in mail/pump")
    assert f"[critical] {raised['reason']} {service.url}/#/alarms/" in mail.get_content()
    recover(service, "mail/pump")
    wait_until(lambda: server.mails[-1]["Subject"].startswith("Resolved: "))


async def test_a_name_stays_text_in_mail(started):
    server = started(MailServer())
    await send(server.url(), f"{NAME}\r\nBcc: eve@example.com")
    await send(server.url(), NAME, "other")
    await send(server.url(query="&format=html"), NAME, "other")
    one, plain, html = server.mails
    assert one["Subject"] == f"Anomaly in {NAME}\\r\\nBcc: eve@example.com"
    assert one["Bcc"] is None
    assert (plain.get_content_type(), NAME in plain.get_content()) == ("text/plain", True)
    assert "&lt;b&gt;温度" in html.get_body(["html"]).get_content()


@pytest.mark.parametrize("series", [[NAME], [NAME, "other"]], ids=["title", "body"])
async def test_a_name_mentions_nobody_and_hides_no_link_in_a_chat(started, series):
    listener = started(Listener())
    assert await send(f"{listener.url.replace('http', 'mmost')}/token", *series) == "delivered"
    text = listener.requests[0].json["text"]
    assert "温度" in text
    assert not any(markup in text for markup in ("<", "@everyone", "]("))


async def test_a_message_is_cut_to_what_its_service_takes(started):
    listener = started(Listener())
    await send(f"{listener.url.replace('http', 'mmost')}/token", *(c * 500 for c in "abcdefghij"))
    [request] = listener.requests
    assert 3000 < len(request.json["text"]) <= 4000


async def test_a_failure_gives_its_cause_and_no_credential(started):
    server, release = started(MailServer()), threading.Event()
    refusing = started(Listener(lambda body: 403))
    hanging = started(Listener(lambda body: release.wait(60) and 200))
    assert await send(server.url("hidden-and-wrong"), "a") == "status 535"
    assert await send(f"{refusing.url.replace('http', 'json')}/hidden", "a") == "status 403"
    assert "Connection refused" in await send(f"json://127.0.0.1:{free_port()}/hidden", "a")
    cause = await send(hanging.url.replace("http", "json"), "a", timeout=0.2)
    release.set()
    assert cause == "no answer in 0.2 s"


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"url": "nosuch://hidden"}, "no URL that Apprise can use"),
        ({"url": "pagerduty://hidden"}, "no URL that Apprise can use"),
        ({"url": "mailto://a:hidden@example.com", "type": "webhook"}, 'type = "apprise"'),
        ({"headers": {"Key": "hidden"}}, "takes no headers"),
    ],
)
def test_a_bad_receiver_is_refused_without_quoting_it(change, message):
    with pytest.raises(ValidationError, match=message) as refusal:
        Receiver(**{"name": "a", "type": "apprise", "url": "json://127.0.0.1"} | change)
    assert "hidden" not in str(refusal.value)


def test_pagerduty_is_not_paged_for_an_end_unless_it_asks():
    pager = {"name": "a", "type": "apprise", "url": "pagerduty://key@token"}
    assert not Receiver(**pager).tells_ends
    assert Receiver(**pager, send_resolved=True).tells_ends


def test_notify_test_tries_every_receiver_and_says_what_happened(started, tmp_path):
    server = started(MailServer())
    listener = started(Listener(lambda body: 404 if b'"text"' in body else 200))
    config = tmp_path / "offbeat.toml"
    config.write_text(
        receiver("chat", f"{listener.url}/hidden", type="slack")
        + receiver("mail", server.url(), type="apprise")
        + receiver("hook", listener.url)
        + receiver("pager", listener.url, type="alertmanager")
    )

    def run(*names):
        return CliRunner().invoke(app, ["notify-test", "--config", str(config), *names])

    result = run()
    assert (result.exit_code, result.stdout.splitlines()) == (
        1,
        ["chat: failed: HTTP 404", "mail: delivered", "hook: delivered", "pager: delivered"],
    )
    hook, [alert] = (json.loads(request.body) for request in listener.delivered())
    assert (hook["type"], alert["labels"]["alertname"]) == ("alarms.test", "OffbeatTest")
    assert server.mails[0]["Subject"].startswith("A trial from Offbeat")
    assert (run("hook").exit_code, len(server.mails)) == (0, 1)
    assert "No receiver is named typo" in str(run("typo").exception)
