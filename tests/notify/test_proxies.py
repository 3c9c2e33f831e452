"""The proxy variables. Each proxy here is a mock on loopback that answers by itself."""

import os
import socketserver
import threading

import pytest

from service.client.connection import Connection
from service.client.stream import follow
from service.errors import InvalidError
from service.notify.delivery import HttpSender, client_for
from service.notify.settings import Receiver
from service.proxies import proxy_for
from tests.notify.listener import Listener
from tests.notify.setups import BOUNDED, fail, receiver
from tests.support.waiting import wait_until

PROXY = "http://127.0.0.1:3128"


@pytest.fixture(autouse=True)
def set_variables(monkeypatch):
    for name in [name for name in os.environ if name.lower().endswith("_proxy")]:
        monkeypatch.delenv(name)
    return lambda **variables: [monkeypatch.setenv(*pair) for pair in variables.items()]


@pytest.mark.parametrize(
    ("entries", "exempt", "other"),
    [
        ("fd07:1::/64", "[fd07:1::9]", "[fd07:2::9]"),
        ("[fd07:1::]/64", "[fd07:1::9]:81", "a.example"),
        ("a.example, 10.1.0.0/16", "10.1.2.3:9093", "10.2.0.1"),
        ("10.1.2.3/8", "10.9.9.9", "[::1]"),
        ("::1", "[::1]", "[::2]"),
        ("[::1]:81", "[::1]:81", "[::1]:82"),
        ("10.0.0.1:81", "10.0.0.1:81", "10.0.0.1"),
        ("A.example", "b.a.example", "ba.example"),
        (".a.example", "b.a.example", "a.example"),
        ("*.a.example", "b.a.example", "ba.example"),
        ("https://a.example,http://b.example", "b.example", "a.example"),
        ("[oops, a:b:c/99,,<local>,a.example:80", "a.example", "b.example"),
    ],
)
def test_no_proxy(set_variables, entries, exempt, other):
    set_variables(HTTP_PROXY=PROXY, NO_PROXY=entries)
    assert (proxy_for(f"http://{exempt}/x"), proxy_for(f"http://{other}/x")) == (None, PROXY)


def test_which_variable_counts(set_variables):
    set_variables(HTTPS_PROXY="127.0.0.1:3128", ALL_PROXY="socks://127.0.0.1:1080")
    assert proxy_for("https://a.example") == PROXY
    assert Connection("a.example", None, None).proxy == "socks5://127.0.0.1:1080"
    set_variables(ALL_PROXY="socks4://user:secret@127.0.0.1")
    with pytest.raises(InvalidError, match="ALL_PROXY") as refusal:
        proxy_for("http://a.example")
    assert "secret" not in str(refusal.value)
    set_variables(NO_PROXY="*")
    assert proxy_for("http://a.example") is None


class Socks(socketserver.StreamRequestHandler):
    def handle(self):
        self.rfile.read(3)
        self.wfile.write(self.server.greeting)
        if self.rfile.read(10):
            self.wfile.write(b"\5\0\0\1" + bytes(6))
            self.server.request_line = self.rfile.readline()
            self.wfile.write(b"HTTP/1.1 200 OK\r\nContent-Length: 0\r\n\r\n")
            self.rfile.read()


@pytest.fixture
def socks():
    with socketserver.ThreadingTCPServer(("127.0.0.1", 0), Socks) as proxy:
        proxy.greeting, proxy.request_line, proxy.daemon_threads = b"\5\0", b"", True
        proxy.url = f"socks5://127.0.0.1:{proxy.server_address[1]}"
        threading.Thread(target=proxy.handle_request, daemon=True).start()
        yield proxy


def test_the_alarm_stream_goes_through_a_socks_proxy(socks):
    with Listener() as direct:
        service = Connection(direct.url, None, None)
        service.proxy = socks.url
        with pytest.raises(InvalidError, match="answered 200"):
            next(follow(service, "*", None, pytest.fail))
    assert socks.request_line.startswith(b"GET /v1/alarms/stream")


@pytest.mark.anyio
@pytest.mark.parametrize(("greeting", "outcome"), [(b"\5\0", "delivered"), (b"what?", "failed")])
async def test_a_socks_proxy(set_variables, socks, greeting, outcome):
    socks.greeting = greeting
    set_variables(ALL_PROXY=socks.url)
    with Listener() as direct:
        target = Receiver(name="team", url=f"{direct.url}/hook")
        async with client_for(target) as client:
            assert (await HttpSender(target, client).post("id", b"{}")).outcome == outcome
        assert socks.request_line.startswith(b"POST /hook") == (outcome == "delivered")
        assert not direct.requests


def test_an_unusable_proxy_shows_and_holds_up_no_other_receiver(start_service):
    with Listener() as proxy, Listener() as direct, Listener() as behind:
        config = BOUNDED + receiver("direct", direct.url)
        config += receiver("behind", behind.url.replace("127.0.0.1", "localhost"))
        config += receiver("broken", behind.url.replace("http://127.0.0.1", "https://localhost"))
        variables = {"HTTP_PROXY": proxy.url, "HTTPS_PROXY": proxy.url.replace("http", "socks4")}
        own = start_service(config=config, env=variables | {"NO_PROXY": "fd07:1::/64,127.0.0.0/8"})
        for name, listener in (("direct/pump", direct), ("behind/pump", proxy)):
            fail(own, name)
            listener.wait_for(name)
        assert (len(proxy.requests), len(behind.requests)) == (1, 0)
        wait_until(lambda: own.metric("offbeat_background_job_failures_total") >= 2)
        down = [job["name"] for job in own.get("/v1/jobs")["jobs"] if not job["up"]]
        assert down == ["notify:broken"]
        assert "HTTPS_PROXY must be" in own.output
