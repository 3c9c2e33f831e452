"""A start with no kernel compiled, which is slow: so one service goes through all of it."""

import os
from concurrent.futures import ThreadPoolExecutor

import pytest
from websockets.exceptions import InvalidStatus

from tests.support.processes import is_listening
from tests.support.service import Service, problem, series_path
from tests.support.signals import seconds, warm
from tests.support.waiting import wait_until

COMPILING_SECONDS = 600


@pytest.fixture
def fresh(started, tmp_path, redis_url):
    variables = {"NUMBA_CACHE_DIR": str(tmp_path / "kernels")}
    own = Service(tmp_path, "--redis-url", redis_url, env=variables)
    own.is_ready = lambda: is_listening(own.port)
    own.http.timeout = COMPILING_SECONDS
    return started(own)


def test_it_stops_at_once_while_compiling_and_leaves_no_process(fresh):
    assert fresh.get("/healthz") == {"status": "alive"}
    assert fresh.stop() == 0
    assert "Traceback" not in fresh.output
    assert "listening" not in fresh.output
    with pytest.raises(ProcessLookupError):
        os.killpg(fresh.pid, 0)


def test_it_says_what_it_is_doing_and_leaves_rare_kernels_to_their_first_use(
    fresh, start_service, redis_url, tmp_path
):
    page = fresh.http.get("/")
    assert (page.status_code, page.headers["content-type"]) == (503, "text/html; charset=utf-8")
    assert "compiling" in page.text
    for reply in (fresh.http.get("/readyz"), fresh.http.post("/v1/points", content=b" " * 10**6)):
        assert "compiling" in problem(reply, 503)
        assert reply.headers["retry-after"] == "1"
    assert "compiling" in fresh.http.post("/write", content="m x=1").json()["error"]
    with pytest.raises(InvalidStatus, match="503"):
        fresh.subscribe()

    # Another replica, which has its kernels, stores a classic series meanwhile.
    other = start_service("--redis-url", redis_url)
    for name in ("classic", "twin"):
        other.configure(name, method="classic", train=64)
        other.send(name, warm()[:200], seconds(200))
    wanted = other.send("twin", [0.5], seconds(1, first=200), scores=True)
    wait_until(lambda: Service.is_ready(fresh), timeout=COMPILING_SECONDS, interval=0.2)
    compiled = set((tmp_path / "kernels").rglob("*.nbc"))
    fresh.configure("usual", train="auto")
    assert fresh.send("usual", warm(), seconds(3000))["accepted"] == 3000
    fresh.get(series_path("usual", "/top"))
    assert set((tmp_path / "kernels").rglob("*.nbc")) == compiled

    with ThreadPoolExecutor(1) as thread:
        first_use = thread.submit(fresh.send, "classic", [0.5], seconds(1, first=200), scores=True)
        wait_until(lambda: "kernels for the method classic" in fresh.output)
        assert fresh.send("usual", [0.5])["accepted"] == 1
        assert not first_use.done()
        assert first_use.result()["scores"] == wanted["scores"] != [None]

    fresh.stop()
    del fresh.is_ready
    fresh.start()
    assert fresh.output.count("is compiling") == 1
