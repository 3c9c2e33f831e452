import json
import socket
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from detectors.profile import madrid
from tests.support.service import Service, problem, series_path
from tests.support.signals import seconds, sine, with_fault
from tests.support.waiting import wait_until

FAULTY = with_fault(sine(3000), 2400, length=10, height=1.5)
# On noise this would take far longer than any test waits.
ENDLESS = {"min_length": 8, "max_length": 10_000, "train": 10_000, "budget": 3600}
QUICK = {"min_length": 8, "max_length": 8}


def search(service, name, params=None, **body):
    return service.http.post(series_path(name, "/discords"), json=body or None, params=params)


@pytest.fixture(scope="module")
def own(tmp_path_factory):
    config = "[limits]\ndiscord_seconds = 3600\ndiscord_lengths = 10000"
    with Service(tmp_path_factory.mktemp("discords"), config=config) as service:
        service.configure("noise", history=40_000, detectors=["stan"])
        service.send("noise", np.random.default_rng(0).normal(size=40_000))
        service.send("faulty", FAULTY, seconds(len(FAULTY)))
        yield service


def test_with_no_body_it_finds_the_fault_as_the_library_does(own):
    answer = search(own, "faulty").json()
    rows = [(row["length"], row["index"], row["score"], row["exact"]) for row in answer["lengths"]]
    expected = madrid(FAULTY).lengths
    assert rows == [(r.length, r.index, pytest.approx(r.score), True) for r in expected]
    assert answer["anomalies"][0]["centre"] == pytest.approx(2405, abs=50)
    assert (answer["exact"], answer["stopped"], answer["points"]) == (True, None, 3000)


def test_indexes_are_the_series_own_after_the_ring_has_turned(own, name):
    own.configure(name, history=1024)
    own.send(name, FAULTY, seconds(len(FAULTY)))
    answer = search(own, name, min_length=20, max_length=30, train=200).json()
    top = answer["anomalies"][0]
    assert answer["points"] < 3000
    assert 2370 < top["index"] < 2410
    assert top["timestamp"] in {
        p["timestamp"] for p in own.points(name) if p["index"] == top["index"]
    }


def test_the_query_and_the_body_both_count(own):
    until = int(seconds(1, first=1999)[0])
    answer = search(own, "faulty", {"until": until, "step": 5}, min_length=20, max_length=30).json()
    assert [row["length"] for row in answer["lengths"]] == [20, 25, 30]
    assert answer["points"] == 2000


def test_a_counter_is_searched_by_its_rate(own, name):
    total = np.cumsum(FAULTY + 2)
    total[1500:] -= total[1500]
    own.configure(name, counter=True)
    own.send(name, total, seconds(len(total)))
    assert search(own, name).json()["anomalies"][0]["centre"] == pytest.approx(2405, abs=50)


def test_a_counter_sent_without_times_has_no_discord_where_its_requests_meet(own, name):
    total = np.cumsum(FAULTY + 2)
    own.configure(name, counter=True)
    for part in np.split(total, [1500]):
        own.send(name, part)
    found = search(own, name).json()["anomalies"]
    assert found[0]["centre"] == pytest.approx(2405, abs=50)
    assert not [one for one in found if one["index"] <= 1500 < one["index"] + one["length"]]


def test_the_budget_gives_the_best_so_far(own):
    answer = search(own, "noise", **ENDLESS | {"budget": 0.2}).json()
    assert (answer["exact"], answer["stopped"]) == (False, "budget")


def test_ingest_goes_on_during_a_search_and_leaving_cancels_it(own, name):
    def count(status):
        labels = {"route": "/v1/series/{name}/discords", "status": str(status)}
        return own.metric("offbeat_request_duration_seconds_count", **labels)

    body = json.dumps(ENDLESS)
    head = (
        f"POST /v1/series/noise/discords HTTP/1.1\r\nHost: localhost\r\nContent-Length: {len(body)}"
    )
    with ThreadPoolExecutor(1) as pool:
        with socket.create_connection(("127.0.0.1", own.port)) as connection:
            connection.sendall(f"{head}\r\n\r\n{body}".encode())
            for value in range(20):
                assert own.send(name, [value])["accepted"] == 1
            queued = pool.submit(search, own, "faulty", **QUICK)
            assert count(499) == 0
        wait_until(lambda: count(499) == 1, "the search to be cancelled")
        assert queued.result().json()["exact"]


@pytest.mark.parametrize(
    ("body", "cause"),
    [
        ({"min_length": 2}, "min_length"),
        ({"min_length": 40, "max_length": 20}, "must not be above max_length"),
        ({"max_length": 2000}, "needs 4000 points, not 3000"),
        ({"max_length": 20_000}, "limits.discord_lengths"),
        ({"budget": 4000}, "limits.discord_seconds"),
        ({"since": "soon"}, "since"),
        ({"since": "2100-01-01T00:00:00Z"}, "not 0"),
        ({"lenght": 5}, "lenght"),
    ],
)
def test_a_bad_search_names_the_cause(own, body, cause):
    assert cause in problem(search(own, "faulty", **body), 422)


def test_an_unknown_series_is_not_found(own):
    assert "no series" in problem(search(own, "absent"), 404)
