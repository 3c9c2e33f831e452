"""Real processes that divide one sender's requests between them."""

import itertools
import os
import signal
from concurrent.futures import ThreadPoolExecutor

import cramjam
import numpy as np
import pytest

from tests.faults.service_faults import frozen
from tests.formats.test_remote_write import STALE, sample, series
from tests.support.redis_server import RedisServer
from tests.support.service import Service, series_path
from tests.support.signals import START
from tests.support.waiting import wait_until

CONFIG = """
write_tokens = ["w"]
admin_tokens = ["a"]
remote_write.include = ["test*"]
remote_write.counters = ["*_total"]
sharing.min_series = 10
[[series]]
match = "*"
valid_range = [-9, 9]
no_data_after = 0
train = 64
"""
SERIES = 40
VALUES = np.random.default_rng(0).normal(size=(SERIES, 200))


@pytest.fixture(scope="module")
def pair(tmp_path_factory):
    folder = tmp_path_factory.mktemp("sharing")
    with RedisServer(folder) as redis:
        options = {"config": CONFIG, "token": "a"}
        with (
            Service(folder / "a", "--redis-url", redis.url, **options) as first,
            Service(folder / "b", "--redis-url", redis.url, **options) as second,
        ):
            yield first, second
            assert "Traceback" not in first.output + second.output


@pytest.fixture
def replicas(pair):
    wait_until(lambda: all(each.metric("offbeat_sharing_workers") == 2 for each in pair))
    return pair


def write(replica, *parts, query=""):
    body = bytes(cramjam.snappy.compress_raw(b"".join(parts)))
    return replica.http.post(f"/api/v1/write{query}", content=body)


def scrape(replica, name, *ticks):
    parts = (
        series(name, *(sample(row[at], (START + at) * 1000) for at in ticks), n=str(number))
        for number, row in enumerate(VALUES)
    )
    assert write(replica, *parts).status_code == 204


def assert_stored(replica, name, count):
    """Every point is there, none is late, and each has the score that it gets when sent alone."""
    for number, row in enumerate(VALUES):
        replica.send(f"{name}/{number}", row[:count], START + np.arange(count))
        points = replica.points(f'{name}{{n="{number}"}}')
        assert points == replica.points(f"{name}/{number}")
        assert points[-1]["score"] is not None


def accepted(replica):
    return replica.metric("offbeat_points_total", outcome="accepted")


def taken_back(replica):
    return replica.metric("offbeat_hand_overs_total", outcome="taken_back")


def test_each_series_is_scored_by_one_replica_wherever_it_is_sent(replicas, name):
    def counters():
        return np.array([(accepted(r), r.metric("offbeat_cache_misses_total")) for r in replicas])

    before = counters()
    for turn in range(10):
        scrape(replicas[turn % 2], name, *range(10 * turn, 10 * turn + 10))
    points, loaded = (counters() - before).T
    assert (points.sum(), loaded.sum()) == (100 * SERIES, 0)
    assert points.min() > 0
    assert_stored(replicas[0], name, 100)


def test_labels_counters_rejections_and_ends_reach_the_owner(replicas, name):
    first, second = replicas
    now, future = START * 1000, 2**42
    parts = [
        series(f"{name}_total", sample(1, now), sample(2, future), n=str(number))
        for number in range(SERIES)
    ]
    ups = [series("up", sample(number % 2, now), n=f"{name}-{number}") for number in range(SERIES)]
    before = accepted(second)
    reply = write(first, *parts, series("", sample(1, now)), *ups)
    assert accepted(second) > before
    assert [each["at"] for each in reply.json()["rejected"]] == list(range(SERIES + 1))
    assert f"{SERIES + SERIES // 2} points kept" in reply.json()["detail"]
    for number in range(SERIES):
        config = first.status(f'{name}_total{{n="{number}"}}')["config"]
        assert (config["labels"], config["counter"]) == ({"n": str(number)}, True)

    def are_firing():
        return len(first.alarms(series=f"{name}*", kind="no_data", state="firing"))

    first.configure(f'{name}_total{{n="0"}}', no_data_after=0.1)
    wait_until(are_firing)
    assert write(first, series(f"{name}_total", sample(STALE, now + 1), n="0")).is_success
    assert not are_firing()


def test_a_json_reply_is_what_one_replica_alone_gives(replicas, name):
    def replies(prefix, headers):
        names = [f"{name}/{prefix}/{number}" for number in range(SERIES)]
        for at, points in enumerate(([(1, 10)], [(1, 10), (2, 5), (99, 11), ("x", 12)])):
            body = [
                {"series": each, "value": value, "timestamp": START + second}
                for each in names
                for value, second in points
            ]
            reply = replicas[0].http.post("/v1/points?notify=false", json=body, headers=headers(at))
        reply = reply.json()
        alarms = [event["alarm"] for event in reply.pop("alarms")]
        return reply, sorted(
            (a["series"].rpartition("/")[2], a["kind"], a["quiet"]["cause"]) for a in alarms
        )

    before = accepted(replicas[1])
    alone = replies("keyed", lambda at: {"Idempotency-Key": f"{name}{at}"})
    assert accepted(replicas[1]) == before
    assert replies("shared", lambda at: {}) == alone
    assert accepted(replicas[1]) > before
    assert {alone[0][each] for each in ("accepted", "duplicates", "late")} == {len(alone[1])}


def test_points_without_times_stay_where_they_were_sent(replicas, name):
    before = accepted(replicas[1])
    body = [{"series": f"{name}/{number}", "value": 1} for number in range(SERIES)]
    assert replicas[0].http.post("/v1/points", json=body).json()["accepted"] == SERIES
    assert accepted(replicas[1]) == before


def test_a_frozen_replica_costs_no_point_and_changes_nothing_when_it_wakes(replicas, name):
    first, second = replicas
    scrape(first, name, *range(70))
    before = taken_back(first)
    with frozen(second.pid):
        for tick in range(70, 80):
            scrape(first, name, tick)
    assert taken_back(first) == before + 1
    scrape(second, name, 80)
    assert_stored(second, name, 81)


def test_work_that_lay_waiting_does_not_bring_back_deleted_series(replicas, name):
    first, second = replicas
    ticks = itertools.count()
    with frozen(second.pid):
        scrape(first, name, 0)
        for number in range(SERIES):
            first.http.delete(series_path(f'{name}{{n="{number}"}}')).raise_for_status()
    before = accepted(second)
    wait_until(
        lambda: scrape(first, f"test-other-{name}", next(ticks)) or accepted(second) > before,
        interval=0.3,
    )
    assert first.get("/v1/series", series=f"{name}*")["series"] == []


def test_a_replica_killed_with_work_in_hand_costs_no_point(replicas, name):
    first, second = replicas
    scrape(first, name, *range(70))
    before = taken_back(first)
    os.kill(second.pid, signal.SIGSTOP)
    with ThreadPoolExecutor(1) as thread:
        own = accepted(first)
        sent = thread.submit(scrape, first, name, 70)
        wait_until(lambda: accepted(first) > own)
        second.kill()
        sent.result()
    scrape(first, name, 71)
    assert taken_back(first) == before + 1
    second.start()
    scrape(second, name, 72)
    assert_stored(first, name, 73)


def test_workers_share_as_replicas_do(start_service, name):
    own = start_service("--workers", 2, config=CONFIG, token="a")
    wait_until(lambda: own.metric("offbeat_sharing_workers") == 2)
    own.http.headers["Connection"] = "close"
    for turn in range(8):
        scrape(own, name, *range(10 * turn, 10 * turn + 10))
    assert own.metric("offbeat_hand_overs_total", outcome="done") == 8
    assert own.metric("offbeat_cache_misses_total") == 0
    assert_stored(own, name, 80)
