"""Remote write's metadata, exporters and pairs of servers, through two workers on one Redis."""

import contextlib

import pytest

from service.errors import UnavailableError
from service.formats.renaming import with_prefix
from service.formats.settings import RemoteWriteSettings
from service.series.config import SeriesConfig, SeriesRule
from service.series.scrapes import Scrapes
from service.store import scrapes as scrape_store
from service.store.keys import Address
from service.store.series import RingQuery
from tests.formats.test_remote_write import STALE, metadata, parse, sample, series

pytestmark = pytest.mark.anyio

START = 1_700_000_000


@pytest.fixture
def write(fleet):
    """Each request is the first of its worker, so only Redis can carry anything over."""

    async def write(*parts, prefix=None, to=fleet, **rules):
        batch = with_prefix(parse(*parts, **rules), prefix)
        async with contextlib.aclosing(Scrapes(to, RemoteWriteSettings(**rules))) as scrapes:
            return await to.ingest(await scrapes.prepare(batch))

    return write


def scraped(metric, second=0, value=1, **labels):
    return series(metric, sample(value, round((START + second) * 1000)), **labels)


async def names(fleet):
    return [each.name for each in (await fleet.catalog.list()).items]


async def types(fleet):
    return {name: (await fleet.describe(name)).config.counter for name in await names(fleet)}


async def stored(fleet, name):
    """The scored points, as seconds and values."""
    (ring,) = await fleet.store.series.rings([RingQuery(Address(name), late=False)])
    rows = ring.accepted().rows
    return [((int(row["time"]) - START * 10**9) / 1e9, row["value"]) for row in rows]


async def has_ended(fleet, name):
    (ring,) = await fleet.store.series.rings([RingQuery(Address(name), late=False)])
    return ring.head.notes.has_ended


async def test_metadata_types_the_series_that_came_before_it_and_after(fleet, write):
    await write(scraped("jvm_thread_count", n="1"), scraped("sent_total"), scraped("wait_count"))
    assert set((await types(fleet)).values()) == {None}
    await write(
        metadata("jvm_thread_count", "gauge"),
        metadata("sent_total", "counter"),
        metadata("wait", "histogram"),
    )
    await write(scraped("jvm_thread_count", n="2"), scraped("wait_sum"), scraped("other_total"))
    assert await types(fleet) == {
        'jvm_thread_count{n="1"}': False,
        'jvm_thread_count{n="2"}': False,
        "other_total": None,
        "sent_total": True,
        "wait_count": True,
        "wait_sum": True,
    }


@pytest.mark.parametrize("said", [[], [metadata("pg_stat_activity_count", "gauge")]])
async def test_the_fall_of_a_gauge_with_a_counters_name_alarms(write, said):
    values = [200 + second * 7 % 5 for second in range(600)] + [3] * 20
    await write(*said)
    result = await write(*(scraped("pg_stat_activity_count", *each) for each in enumerate(values)))
    assert any(event.alarm.value == 3 for event in result.events)


async def test_targets_that_disagree_leave_it_to_the_data_unless_prefixes_part_them(fleet, write):
    for prefix in (None, "a", "b"):
        await write(scraped("jobs_total"), prefix=prefix)
    for kind in ("counter", "gauge", "counter"):
        await write(metadata("jobs_total", kind))
    await write(metadata("jobs_total", "counter"), prefix="a")
    await write(metadata("jobs_total", "gauge"), prefix="b")
    assert await types(fleet) == {"a/jobs_total": True, "b/jobs_total": False, "jobs_total": None}


async def test_what_the_operator_says_wins_over_metadata(open_fleet, write):
    fleet = await open_fleet(rules=[SeriesRule(match="ruled", counter=True)])
    rules = {"to": fleet, "counters": ["listed", '*n="1"*']}
    await fleet.configure("set", SeriesConfig(counter=True), replace=True)
    await write(scraped("ruled"), scraped("listed"), scraped("x", n="1"), **rules)
    await write(*(metadata(each, "gauge") for each in ("set", "ruled", "listed", "x")), **rules)
    assert list((await types(fleet)).values()) == [True] * 4


async def test_typing_that_was_cut_short_is_taken_up_again(fleet, write, monkeypatch):
    async def fail(*_):
        raise UnavailableError("Redis is away")

    await write(scraped("sent"))
    monkeypatch.setattr(scrape_store, "_CLAIM_SECONDS", 0)
    with monkeypatch.context() as broken:
        broken.setattr(fleet, "declare_counter", fail)
        await write(metadata("sent", "counter"))
    assert await types(fleet) == {"sent": None}
    await write(metadata("sent", "counter"))
    assert await types(fleet) == {"sent": True}


async def test_an_exporters_own_process_is_left_out_and_an_applications_is_not(fleet, write):
    exporter, application = ({"job": "node", "instance": each} for each in ("host", "shop"))
    early = 'go_threads{instance="host",job="node"}'
    await write(scraped("go_threads", **exporter))
    await write(scraped("node_exporter_build_info", **exporter), exclude=["*_info"])
    await write(
        *(
            scraped(each, 1, **exporter)
            for each in ("go_threads", "process_open_fds", "node_load1")
        ),
        scraped("jmx_exporter_build_info", **application),
        scraped("process_open_fds", **application),
    )
    assert await names(fleet) == [
        early,
        'jmx_exporter_build_info{instance="shop",job="node"}',
        'node_load1{instance="host",job="node"}',
        'process_open_fds{instance="shop",job="node"}',
    ]
    assert (await stored(fleet, early), await has_ended(fleet, early)) == ([(0, 1)], True)
    await write(scraped("go_threads", 2, **exporter), include=["*", "go_*"])
    assert await stored(fleet, early) == [(0, 1), (2, 1)]


@pytest.mark.parametrize("step", [1, 15, 60, 240])
@pytest.mark.parametrize("label", ["__replica__", "prometheus_replica"])
async def test_a_pair_is_followed_one_replica_at_a_time(fleet, write, step, label):
    async def scrape(turns, *replicas):
        for turn in turns:
            for replica in replicas:
                second = step * (turn + replica / 2)
                await write(scraped("load", second, replica, **{label: f"p-{replica}"}))

    await scrape(range(5), 0, 1)
    await scrape(range(5, 15), 1)
    await scrape(range(15, 20), 0, 1)
    assert await names(fleet) == ["load"]
    seconds, senders = zip(*await stored(fleet, "load"), strict=True)
    assert senders == (0,) * 5 + (1,) * (len(senders) - 5)
    assert seconds[-1] == step * 19.5
    assert seconds[5] - seconds[4] <= 2.5 * step + 6


async def test_a_backlog_takes_over_where_the_other_replica_stopped(fleet, write):
    await write(*(scraped("load", second, 0, __replica__="a") for second in (0, 10, 20)))
    result = await write(*(scraped("load", at, 1, __replica__="b") for at in range(5, 60, 10)))
    assert (result.accepted, result.late) == (4, 0)
    assert [second for second, _ in await stored(fleet, "load")] == [0, 10, 20, 25, 35, 45, 55]


async def test_servers_that_only_look_like_a_pair_lose_nothing(fleet, write):
    for second in range(3):
        for region in ("eu", "us"):
            await write(scraped("load", second, job="a", region=region, __replica__=region))
    assert [len(await stored(fleet, name)) for name in await names(fleet)] == [3, 3]


async def test_either_replica_may_end_a_series(fleet, write):
    await write(scraped("load", 0, __replica__="a"), scraped("load", 1, __replica__="b"))
    await write(scraped("load", 2, STALE, __replica__="b"))
    assert (await stored(fleet, "load"), await has_ended(fleet, "load")) == ([(0, 1)], True)
