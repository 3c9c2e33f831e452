import asyncio
import contextlib
import gzip
import http.client
import json
import socket

import pytest
from websockets.exceptions import InvalidStatus

from service.api.admission import Load, Ticket
from service.api.problems import TooSlowError
from service.settings import Limits
from tests.support.service import Service, problem
from tests.support.waiting import PATIENCE, wait_until

POINTS = "/v1/series/a/points"
CONFIG = """
[limits]
body_bytes = 1_000_000
decompressed_bytes = 2_000_000
bytes_in_flight = 500_000
points_per_request = 100
requests_in_flight = 4
series = 5
labels = 2
subscribers = 1
metrics_series = 2
"""


@pytest.fixture(scope="module")
def tight(tmp_path_factory):
    with Service(tmp_path_factory.mktemp("tight"), config=CONFIG) as running:
        yield running


@contextlib.contextmanager
def unfinished(service, header, body=b""):
    """A request whose body stops short."""
    with socket.create_connection(("127.0.0.1", service.port), PATIENCE) as peer:
        peer.sendall(f"POST {POINTS} HTTP/1.1\r\nHost: localhost\r\n{header}\r\n\r\n".encode())
        peer.sendall(body)
        yield peer


def answer(peer):
    with http.client.HTTPResponse(peer) as response:
        response.begin()
        return response.status, json.loads(response.read())["detail"]


def chunk(data):
    return b"%x\r\n%s\r\n" % (len(data), data)


@pytest.mark.parametrize(
    ("header", "body", "limit"),
    [
        ("Content-Length: 1000000000000", b"", "body_bytes"),
        ("Transfer-Encoding: chunked", chunk(b" " * 1_000_001), "body_bytes"),
        (
            "Transfer-Encoding: chunked\r\nContent-Encoding: gzip",
            chunk(gzip.compress(b" " * 3_000_000)),
            "decompressed_bytes",
        ),
    ],
    ids=["declared", "streamed", "packed"],
)
def test_a_large_body_is_refused_without_waiting_for_the_rest(tight, header, body, limit):
    with unfinished(tight, header, body) as peer:
        status, detail = answer(peer)
    assert status == 413
    assert f"limits.{limit}" in detail


def test_endless_headers_are_refused(tight):
    with socket.create_connection(("127.0.0.1", tight.port), PATIENCE) as peer:
        peer.sendall(b"GET / HTTP/1.1\r\nPadding: " + b"x" * 66_000)
        assert peer.recv(100).startswith(b"HTTP/1.1 400")


@pytest.mark.anyio
async def test_a_body_that_never_comes_gives_up_its_place():
    load = Load(Limits(body_seconds=0.01))
    with pytest.raises(TooSlowError), Ticket(load, holds_points=True) as ticket:
        await ticket.read_body(asyncio.Event().wait, {b"content-length": b"1000000"})
    assert (load.requests, load.bytes) == (0, 0)


def test_each_limit_on_content_is_named(tight):
    assert "points_per_request" in problem(tight.http.post(POINTS, json=[1] * 101), 413)
    assert "json_depth" in tight.http.post(POINTS, content="[" * 50 + "]" * 50).text
    labels = {"labels": dict.fromkeys("abc", "x")}
    assert "limits.labels" in problem(tight.http.put("/v1/series/a", json=labels), 422)
    assert problem(tight.http.put("/v1/series/a", content=" " * 600_000), 413)


def test_the_series_limit_spares_those_that_exist_and_metrics_are_capped(tight):
    for name in "abcde":
        tight.send(name, [1])
    refused = tight.http.post("/v1/series/f/points", content="1")
    assert refused.is_client_error
    assert "limits.series" in refused.text
    assert tight.send("a", [2])["accepted"] == 1
    scrape = tight.http.get("/metrics/series").text
    assert scrape.count("offbeat_series_value{") == 2
    assert "offbeat_series_omitted 3" in scrape


def test_overload_is_shed_while_probes_still_answer(tight):
    with contextlib.ExitStack() as peers:

        def shed():
            peers.enter_context(unfinished(tight, "Content-Length: 10"))
            response = tight.http.post("/write", content="")
            return response if response.status_code == 503 else None

        response = wait_until(shed)
        assert response.headers["Retry-After"] == "1"
        assert "requests_in_flight" in response.json()["error"]
        assert tight.http.get("/healthz").status_code == 200
        assert tight.metric("offbeat_requests_shed_total") >= 1
    wait_until(lambda: tight.http.post(POINTS, content="1").status_code == 200)


def test_large_bodies_wait_for_each_other_but_small_ones_do_not(tight):
    large = "1" + " " * 300_000
    with unfinished(tight, "Content-Length: 400000\r\nExpect: 100-continue") as peer:
        assert peer.recv(100).startswith(b"HTTP/1.1 100")
        assert "bytes_in_flight" in problem(tight.http.post(POINTS, content=large), 503)
        assert tight.http.post(POINTS, content="1").status_code == 200
    wait_until(lambda: tight.http.post(POINTS, content=large).status_code == 200)


def test_subscribers_are_counted_and_limited(tight):
    with tight.subscribe():
        assert tight.metric("offbeat_subscribers") == 1
        with pytest.raises(InvalidStatus, match="503"), tight.subscribe():
            pass
    wait_until(lambda: tight.metric("offbeat_subscribers") == 0)
    with tight.subscribe():
        pass
