import base64
import threading
import time
import tomllib
from email.utils import formatdate

import httpx
import pytest
from pydantic import ValidationError
from standardwebhooks import Webhook, WebhookVerificationError

from service.notify.delivery import Attempt, Backoff, HttpSender, sign
from service.notify.settings import NotificationSettings, Receiver
from tests.notify.listener import SECRET, Listener
from tests.support.processes import ROOT

pytestmark = pytest.mark.anyio

BODY = '{"series": "温度"}'.encode()
OTHER_SECRET = "whsec_" + base64.b64encode(bytes(range(32))).decode()


async def post(url, **settings):
    async with httpx.AsyncClient(trust_env=False) as client:
        return await HttpSender(Receiver(name="test", url=url, **settings), client).post(
            "msg_1", BODY
        )


def test_signature_equals_a_known_one():
    expected = "v1,8bL+ivnTZdGGGoX/WTBgwdF5uZD/UuWUbwDNrANAUDc="
    assert sign(bytes(24), "m1", 1700000000, b"{}") == expected


async def test_the_reference_library_accepts_our_signature_and_no_other(started):
    listener = started(Listener())
    assert await post(listener.url, secret=SECRET) == Attempt("delivered")
    [request] = listener.requests
    assert Webhook(SECRET).verify(request.body, request.headers) == {"series": "温度"}
    for secret, body in ((OTHER_SECRET, request.body), (SECRET, request.body + b" ")):
        with pytest.raises(WebhookVerificationError):
            Webhook(secret).verify(body, request.headers)


async def test_both_secrets_verify_during_a_rotation(started):
    listener = started(Listener())
    await post(listener.url, secret=OTHER_SECRET, previous_secret=SECRET)
    [request] = listener.requests
    assert all(Webhook(s).verify(request.body, request.headers) for s in (SECRET, OTHER_SECRET))


async def test_sends_credentials_but_never_logs_them(started, caplog):
    listener = started(Listener(lambda body: 500))
    url = listener.url.replace("//", "//user:hidden@") + "/hidden?key=hidden"
    await post(url, headers={"X-Key": "hidden"})
    [request] = listener.requests
    assert request.headers["authorization"] == "Basic dXNlcjpoaWRkZW4="
    assert (request.path, request.headers["x-key"]) == ("/hidden?key=hidden", "hidden")
    assert "HTTP 500" in caplog.text
    assert "hidden" not in caplog.text


@pytest.mark.parametrize(
    ("answer", "expected"),
    [
        (204, Attempt("delivered")),
        (500, Attempt("failed")),
        (401, Attempt("failed")),
        (400, Attempt("refused")),
        (410, Attempt("failed")),
        ((307, {"location": "/elsewhere"}), Attempt("failed")),
        ((429, {"retry-after": "120"}), Attempt("failed", 120)),
        ((503, {"retry-after": "9" * 400}), Attempt("failed", 3600)),
        ((503, {"retry-after": formatdate(4e9, usegmt=True)}), Attempt("failed", 3600)),
        ((503, {"retry-after": "soon"}), Attempt("failed")),
    ],
)
async def test_what_each_answer_means(started, answer, expected):
    listener = started(Listener(lambda body: answer))
    assert await post(listener.url) == expected
    assert len(listener.requests) == 1


async def test_a_receiver_that_hangs_or_is_gone_is_a_failure():
    release = threading.Event()
    with Listener(lambda body: release.wait(60) and 200) as listener:
        assert await post(listener.url, timeout=0.05) == Attempt("failed")
        release.set()
    assert await post(listener.url) == Attempt("failed")


@pytest.mark.parametrize("path", ["", "/", "/api/v2/alerts"])
async def test_alertmanager_is_given_by_its_base_or_its_full_address(started, path):
    listener = started(Listener())
    await post(f"{listener.url}/am{path}", type="alertmanager")
    assert listener.requests[0].path == "/am/api/v2/alerts"


def test_waits_double_up_to_five_minutes_or_as_long_as_asked(monkeypatch):
    monkeypatch.setattr(time, "monotonic", lambda: 0)
    backoff = Backoff()
    assert backoff.is_over
    for longest in (1, 2, 4, 8, 16, 32, 64, 128, 256, 300, 300):
        backoff.extend(Attempt("failed"))
        assert longest / 2 <= backoff.not_before <= longest
    backoff.extend(Attempt("failed", 900))
    assert (backoff.not_before, backoff.is_over) == (900, False)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"url": "hooks.example/hidden"}, "http://"),
        ({"url": "ftp://hidden.example"}, "http://"),
        ({"url": "http://a.example:hidden"}, "http://"),
        ({"url": "http://[hidden]/"}, "http://"),
        ({"url": "http://999.1.1.1/hidden"}, "http://"),
        ({"secret": "hidden"}, "openssl rand"),
        ({"headers": {"X-Key": "hidden\r\nX: 1"}}, "one line"),
        ({"headers": {"Content-Length": "1"}}, "set by Offbeat"),
        ({"kinds": ["anomalies"]}, "no_data"),
        ({"name": "first"}, "name of its own"),
        ({"secrets": "hidden"}, "secrets"),
    ],
)
def test_a_bad_receiver_is_refused_without_quoting_it(change, message):
    first = {"name": "first", "url": "https://hooks.example"}
    with pytest.raises(ValidationError, match=message) as refusal:
        NotificationSettings(receivers=[first, first | {"name": "second"} | change])
    assert "hidden" not in str(refusal.value)


def test_the_manuals_example_is_a_valid_configuration():
    page = (ROOT / "docs" / "notifications.md").read_text(encoding="utf-8")
    example = tomllib.loads(page.split("```toml")[1].split("```")[0])
    settings = NotificationSettings.model_validate(example["notifications"])
    assert [each.type for each in settings.receivers] == [
        "slack",
        "apprise",
        "webhook",
        "alertmanager",
    ]
    assert all(f"`{key}`" in page for key in Receiver.model_fields)
