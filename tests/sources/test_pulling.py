"""Sources against a real Prometheus, by a clock that the tests move."""

import asyncio
import contextlib
import json
import logging
import socket
import time

import numpy as np
import pytest
import trustme
from prometheus_client import REGISTRY
from typer.testing import CliRunner

from service.cli import app
from service.errors import InvalidError, OffbeatError
from service.series.config import SeriesLimits, SeriesRule
from service.series.fleet import Fleet
from service.sources import reader as reading
from service.sources.pages import SourceError
from service.sources.puller import Puller
from service.sources.reader import Reader
from service.sources.settings import Source
from service.sources.sources import Sources
from service.store.settings import StoreSettings
from service.store.store import Store
from tests.series.feeding import logged
from tests.sources.stack import DAY, HOUR, MINUTE, Gateway, Prometheus, this_minute
from tests.support.waiting import eventually

pytestmark = pytest.mark.anyio

START = this_minute() - DAY
TIMES = np.arange(START - 8 * DAY, START + 10 * HOUR, MINUTE)
LOAD = np.random.default_rng(0).normal(50, 1, TIMES.size).round(3)
OLD_FAULT, NEW_FAULT = START - 3 * HOUR, START + 5 * HOUR
LOAD[np.isin(TIMES, [OLD_FAULT, NEW_FAULT])] = 500
FIRST = START - 12 * HOUR
A, B, STATUS = 'q{host="a"}', 'q{host="b"}', 'offbeat_source{source="q"}'
SECRET = "hunter2-s3cret"


def between(first, last):
    is_within = np.logical_and(first <= TIMES, last >= TIMES)
    return TIMES[is_within], LOAD[is_within]


@pytest.fixture(scope="module")
def prometheus(tmp_path_factory):
    series = {
        'load{host="a"}': (TIMES, LOAD),
        'load{host="b"}': between(FIRST, TIMES[-1]),
        'other{host="a"}': between(START - HOUR, START),
        'pod{host="a"}': between(FIRST, START + 10 * MINUTE),
        'pod{host="b"}': between(START + 5 * MINUTE, START + 2 * HOUR),
        'pod{host="old"}': between(FIRST, OLD_FAULT),
        'odd{host="a"}': (START + MINUTE * np.arange(-3, 1), [1.5, "NaN", "+Inf", -2e-9]),
    }
    # With this a series is there only at the times of its samples.
    flags = ["--query.lookback-delta=30s", "--query.max-samples=12000"]
    with Prometheus(tmp_path_factory.mktemp("prometheus"), series, *flags) as running:
        yield running


@pytest.fixture
def gateway(prometheus, started):
    return started(Gateway(prometheus.url))


@pytest.fixture
def set_clock(monkeypatch):
    """Makes a time the newest step that a source may ask for."""
    real = time.time_ns

    def set_to(step):
        offset = (step + 31) * 10**9 - real()
        monkeypatch.setattr(time, "time_ns", lambda: real() + offset)

    set_to(START)
    return set_to


@pytest.fixture
async def open_fleet(redis_url, set_clock):
    async with contextlib.AsyncExitStack() as stack:

        async def open_one(**limits):
            store = Store(redis_url, StoreSettings(timeout_seconds=30))
            rules = [SeriesRule(match="*", history=16384)]
            fleet = await stack.enter_async_context(Fleet(store, SeriesLimits(**limits), rules))
            set_clock(START)
            return fleet

        yield open_one


@pytest.fixture
async def fleet(open_fleet):
    return await open_fleet()


@pytest.fixture
def source(gateway):
    defaults = {"name": "q", "url": gateway.url, "query": "load", "backfill": "12h"}
    return lambda **changes: Source(**defaults | changes)


def puller_of(fleet, source):
    return Puller(source, fleet, fleet.ingest, SeriesLimits())


async def pull(fleet, source, puller=None):
    """By default as a process that has just started."""
    async with contextlib.aclosing(Reader(source)) as reader:
        return await (puller or puller_of(fleet, source)).pull(reader)


async def assert_holds(fleet, name, first, last):
    points, (times, values) = await fleet.points.read(name, limit=None), between(first, last)
    np.testing.assert_array_equal(points.times, times * 10**9)
    np.testing.assert_array_equal(points.values, values)
    np.testing.assert_array_equal(points.indexes, np.arange(times.size))


async def told(fleet):
    """The events that would reach a receiver, once the timer has done what is due."""

    async def is_idle():
        return not await fleet.store.series.overdue(time.time_ns())

    await eventually(is_idle)
    events = [event for event in await logged(fleet) if event.alarm.quiet is None]
    return [(event.type, event.alarm.series, event.alarm.kind) for event in events]


async def firing(fleet):
    return (await fleet.store.alarms.list(state="firing"))[0]


async def test_the_past_is_read_quietly_in_pages_that_prometheus_takes(fleet, source, gateway):
    await pull(fleet, source(query='load{host="a"}', backfill="35d"))
    await assert_holds(fleet, A, TIMES[0], START)
    sizes = [(int(each["end"]) - int(each["start"])) // MINUTE + 1 for each in gateway.asked]
    assert max(sizes) == 11_000
    assert len(sizes) < 8
    described = await fleet.describe(A)
    assert (described.status.ready, described.config.labels) == (True, {"host": "a"})
    assert {event.alarm.quiet.cause for event in await logged(fleet)} == {"backfill"}


async def test_pages_shrink_to_what_the_server_will_load(fleet, source, gateway):
    await pull(fleet, source(query='max_over_time(load{host="a"}[30s:10s])', backfill="3d"))
    assert (await fleet.describe(A)).summary.points == 3 * 1440 + 1
    assert gateway.asked[1]["start"] == gateway.asked[2]["start"]


async def test_nan_and_infinity_are_missing_readings(fleet, source):
    await pull(fleet, source(query="odd"))
    np.testing.assert_array_equal((await fleet.points.read(A)).values, [1.5, np.nan, np.nan, -2e-9])


async def test_a_backfill_that_is_cut_short_goes_on_quietly(fleet, source, gateway, monkeypatch):
    monkeypatch.setattr(reading, "_POINTS_A_PAGE", 300)
    gateway.refuse = lambda *_: len(gateway.asked) > 3 and (403, {})
    with pytest.raises(SourceError):
        await pull(fleet, source())
    assert 0 < (await fleet.describe(A)).summary.points < 500
    gateway.refuse = lambda *_: None
    await pull(fleet, source())
    for name in (A, B):
        await assert_holds(fleet, name, FIRST, START)
    assert await logged(fleet)
    assert await told(fleet) == []


async def test_an_outage_is_one_alarm_and_loses_nothing(fleet, source, gateway, set_clock):
    puller = puller_of(fleet, source())
    for minute in range(3):
        set_clock(START + minute * MINUTE)
        await pull(fleet, source(), puller)
    gateway.refuse = lambda *_: (503, {"error": "replaying the log"})
    for minute in range(3, 64, 4):
        set_clock(START + minute * MINUTE)
        with pytest.raises(SourceError):
            await pull(fleet, source(), puller)
        assert bool(await told(fleet)) == (minute > 8)
    (alarm,) = await firing(fleet)
    assert alarm.severity == "critical"
    assert alarm.reason.endswith("answered 503 Service Unavailable: replaying the log.")
    gateway.refuse = lambda *_: None
    set_clock(START + 2 * HOUR)
    await pull(fleet, source(), puller)
    steps = ("raised", "updated", "resolved")
    assert await told(fleet) == [(step, STATUS, "no_data") for step in steps]
    for name in (A, B):
        await assert_holds(fleet, name, FIRST, START + 2 * HOUR)


async def test_a_fault_while_the_service_was_away_is_told(fleet, source, set_clock):
    for now in (START, START + MINUTE, NEW_FAULT + HOUR):
        set_clock(now)
        await pull(fleet, source())
    raised = {(series, kind) for step, series, kind in await told(fleet) if step == "raised"}
    assert raised == {(A, "anomaly"), (B, "anomaly")}


async def test_a_pull_that_stops_part_way_doubles_nothing(fleet, source, set_clock):
    async def stop_before_the_status(batch, notify):
        if STATUS in batch.names:
            raise OffbeatError
        return await fleet.ingest(batch, notify=notify)

    await pull(fleet, source())
    set_clock(START + 10 * MINUTE)
    with pytest.raises(OffbeatError):
        await pull(fleet, source(), Puller(source(), fleet, stop_before_the_status, SeriesLimits()))
    # A server need not give the same answer twice.
    await pull(fleet, source(query="load + 1"))
    await assert_holds(fleet, A, FIRST, START + 10 * MINUTE)


async def test_a_label_set_that_appears_later_is_backfilled(
    fleet, source, gateway, set_clock, monkeypatch
):
    for minute in range(2):
        set_clock(START + minute * MINUTE)
        await pull(fleet, source(query='load{host="a"}'))
    monkeypatch.setattr(reading, "_POINTS_A_PAGE", 300)
    set_clock(START + 2 * MINUTE)
    refused = range(START - 8 * HOUR, OLD_FAULT)
    gateway.refuse = lambda at, _: at["step"] == "60" and int(at["start"]) in refused and (403, {})
    with pytest.raises(SourceError):
        await pull(fleet, source(backfill="35d"))
    assert 0 < (await fleet.describe(B)).summary.points < 500
    gateway.refuse = lambda *_: None
    await pull(fleet, source(backfill="35d"))
    for name in (A, B):
        await assert_holds(fleet, name, FIRST, START + 2 * MINUTE)
    assert await logged(fleet, B)
    assert await told(fleet) == []


async def test_label_sets_come_and_go_cheaply_and_with_no_alarm(fleet, source, gateway, set_clock):
    pods = source(query="pod", backfill="35d")
    await pull(fleet, pods)
    gateway.asked.clear()
    for minute in range(1, 30, 4):
        set_clock(START + minute * MINUTE)
        await pull(fleet, pods)
        assert await told(fleet) == []
    await assert_holds(fleet, A, FIRST, START + 10 * MINUTE)
    await assert_holds(fleet, B, START + 5 * MINUTE, START + 29 * MINUTE)
    assert await logged(fleet, 'q{host="old"}')
    assert await firing(fleet) == []
    assert sum((int(at["end"]) - int(at["start"])) / int(at["step"]) for at in gateway.asked) < 1000


async def test_a_query_whose_results_stop_is_one_alarm(fleet, source, set_clock):
    for minute in range(8):
        set_clock(START + minute * MINUTE)
        await pull(fleet, source(query="other"))
    assert await told(fleet) == [("raised", STATUS, "no_data")]


async def test_a_gap_that_was_caught_up_on_is_no_alarm(fleet, source, set_clock):
    with_gap = source(query=f"load unless on () (vector(time()) > {START + 60} < {START + 1800})")
    for now in (START, START + MINUTE, START + HOUR):
        set_clock(now)
        await pull(fleet, with_gap)
    assert (await fleet.describe(A)).summary.points == 13 * 60 + 1 - 28
    assert await told(fleet) == []


async def test_one_replica_at_a_time_pulls(open_fleet, source, gateway):
    fleets = [await open_fleet() for _ in range(2)]
    assert sorted(await asyncio.gather(*(pull(each, source()) for each in fleets))) == [False, True]
    assert all([await pull(each, source()) for each in fleets])
    assert len(gateway.asked) == 2
    await assert_holds(fleets[0], A, FIRST, START)


async def test_series_past_the_limit_hold_up_no_others(open_fleet, source, gateway, set_clock):
    fleet = await open_fleet(series=2)
    puller = puller_of(fleet, source())
    for minute in range(3):
        set_clock(START + minute * MINUTE)
        with pytest.raises(InvalidError, match=r"left out 1 series.*limit"):
            await pull(fleet, source(), puller)
    await assert_holds(fleet, A, FIRST, START + 2 * MINUTE)
    assert len(gateway.asked) == 4


@pytest.mark.parametrize(
    ("query", "refusal", "cause"),
    [
        ("sum(", None, "400 Bad Request: .*parse error"),
        ('{__name__=~"load|other"}', None, "several metrics would be named"),
        ("load", (200, "a login page"), "not that of a Prometheus API"),
        ("load", (302, ""), "302 Found"),
    ],
)
async def test_a_failure_says_why(fleet, source, gateway, query, refusal, cause):
    gateway.refuse = lambda *_: refusal
    with pytest.raises(SourceError, match=cause):
        await pull(fleet, source(query=query))


async def test_a_server_that_hangs_is_a_failure(fleet, source, monkeypatch):
    monkeypatch.setattr(reading, "_TIMEOUT_SECONDS", 0.05)
    with socket.create_server(("127.0.0.1", 0)) as mute, pytest.raises(SourceError, match="no ans"):
        await pull(fleet, source(url=f"http://127.0.0.1:{mute.getsockname()[1]}"))


async def test_the_url_may_be_whole_and_keeps_its_parameters(fleet, source, gateway):
    await pull(fleet, source(url=f"{gateway.url}/api/v1/query_range?only=a&only=b", query="1"))
    assert all("only=a&only=b" in each["path"] for each in gateway.asked)
    assert (await fleet.describe("q")).summary.points == 721


async def test_tls_and_headers(fleet, source, prometheus, started, tmp_path):
    authority, token = trustme.CA(), {"Authorization": f"Bearer {SECRET}"}
    authority.cert_pem.write_to_path(tmp_path / "ca.pem")
    secure = started(Gateway(prometheus.url, authority.issue_cert("127.0.0.1")))
    secure.refuse = lambda _, sent: sent["Authorization"] != token["Authorization"] and (401, {})
    with pytest.raises(SourceError, match="CERTIFICATE_VERIFY_FAILED"):
        await pull(fleet, source(url=secure.url, headers=token))
    with pytest.raises(SourceError, match="401"):
        await pull(fleet, source(url=secure.url, ca_file=tmp_path / "ca.pem"))
    await pull(fleet, source(url=secure.url, ca_file=tmp_path / "ca.pem", headers=token))
    await assert_holds(fleet, A, FIRST, START)


async def test_a_job_shows_its_error_but_no_secret_and_can_be_replaced(
    fleet, source, gateway, set_clock, caplog
):
    def job_up():
        return REGISTRY.get_sample_value("offbeat_background_job_up", {"name": "source:q"})

    def quote_the_request(asked, sent):
        if "key" not in asked:
            return None
        return 401, {"error": f"{SECRET}1 {asked['key']} {sent['X-Key']} {sent['Authorization']}"}

    caplog.set_level(logging.DEBUG, "service")
    url = gateway.url.replace("//", f"//me:{SECRET}1@") + f"?key={SECRET}2"
    bad, good = source(url=url, headers={"X-Key": f"Bearer {SECRET}3"}), source(name="good")
    gateway.refuse = quote_the_request
    async with contextlib.aclosing(Sources(fleet, fleet.ingest, SeriesLimits())) as sources:
        await sources.replace([bad, good])
        await eventually(lambda: job_up() == 0 and len(gateway.asked) >= 4)
        set_clock(START + 6 * MINUTE)
        await eventually(lambda: told(fleet))
        (alarm,) = await firing(fleet)
        assert "401 Unauthorized: *** *** Bearer *** Basic ***" in alarm.reason
        assert "401 Unauthorized" in caplog.text
        assert SECRET not in caplog.text + alarm.model_dump_json() + repr(bad)
        (task,) = [job.task for name, job in sources._jobs.items() if name == "good"]
        await sources.replace([good])
        assert (job_up(), await firing(fleet), task.done()) == (1, [], False)


async def test_detect_gives_the_alarms_that_a_source_would(fleet, source, gateway, monkeypatch):
    async def detect(*more):
        return await asyncio.to_thread(CliRunner().invoke, app, ["detect", gateway.url, *more])

    monkeypatch.setattr(reading, "_POINTS_A_PAGE", 600)
    await pull(fleet, source())
    gateway.refuse = lambda _, sent: sent["X-Key"] != "a: b" and (401, {})
    options = ["--backfill=12h", "--series=q", "--history=16384", "--http-header=X-Key: a: b"]
    found = json.loads((await detect("--query", "load", "--json", *options)).stdout)["series"]
    assert [(each["name"], each["points"]) for each in found] == [(A, 721), (B, 721)]
    served = {event.alarm.id for event in await logged(fleet)}
    assert {alarm["id"] for each in found for alarm in each["alarms"]} == served != set()
    assert "no results" in str((await detect("--query", "lode", *options)).exception)
    assert "--query" in str((await detect()).exception)
