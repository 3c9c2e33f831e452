"""Requests for many series go by columns, and must leave what one series at a time would."""

import asyncio
import dataclasses
import time

import numpy as np
import pytest
from prometheus_client import REGISTRY

from service.errors import UnavailableError
from service.formats.batch import NO_TIME, Batch
from service.series import ingest, scoring
from service.series.budget import FEWEST_SERIES
from service.series.columns import Columns
from service.series.config import SeriesConfig, SeriesRule
from service.store.encoding import Head
from service.store.keys import Address
from tests.series.feeding import assert_as_backtest, batch, counts, one_each
from tests.support.signals import SECOND, nanoseconds, sine, with_fault

pytestmark = pytest.mark.anyio

NAMES = [f"line/{number}" for number in range(FEWEST_SERIES + 4)]
RULES = [
    SeriesRule(match="*", train=64, valid_range=(-5, 5)),
    SeriesRule(match="*/1", method="classic", train=128),
    SeriesRule(match="*/2", no_data_after=1e6),
    SeriesRule(match="*/3", no_data_after=0),
]


@pytest.fixture
def appended(monkeypatch):
    """How many points each commit took by columns."""
    sizes, settle = [], Columns.settle
    monkeypatch.setattr(Columns, "settle", lambda *args: sizes.append(settle(*args)) or sizes[-1])
    return sizes


def table(names, values, times):
    """`values` has a row for each name."""
    series = np.arange(len(names)).repeat(len(times))
    return Batch(names, series, values.ravel(), np.tile(times, len(names)), np.arange(series.size))


async def test_scores_and_alarms_are_those_of_each_series_alone(open_fleet, appended):
    replicas, random = [await open_fleet(rules=RULES) for _ in range(2)], np.random.default_rng(0)
    values = np.array([with_fault(sine(600, seed=at), 300 + 9 * at) for at in range(len(NAMES))])
    values[4, 200], values[5, 210], times, first = np.nan, 9, nanoseconds(600), 0
    while first < 600:
        own = slice(first, first := first + random.choice([1, 1, 2, 11]))
        result = await replicas[first // 100 % 2].ingest(table(NAMES, values[:, own], times[own]))
        assert counts(result) == (values[:, own].size, 0, 0)
    assert sum(appended) > values.size / 2
    for name, own in zip(NAMES, values, strict=True):
        await assert_as_backtest(replicas[0], name, own, times)


@pytest.mark.parametrize("is_timed", [True, False])
async def test_heads_and_timers_are_those_of_each_series_alone(
    open_fleet, appended, shared_redis, monkeypatch, is_timed
):
    fleet, random, now = await open_fleet(rules=RULES), np.random.default_rng(0), time.time_ns()
    monkeypatch.setattr(ingest, "time", type("Clock", (), {"time_ns": lambda: now}))
    twins = {name: f"alone/{at}" for at, name in enumerate(NAMES[:5])}
    for step in range(90):
        now += int(random.choice([1, 10, 10, 70, 900]) * SECOND) if step < 70 else SECOND
        stamp, value = now if is_timed else NO_TIME, np.sin(step)
        await fleet.ingest(one_each(NAMES, value, stamp))
        await fleet.ingest(one_each(twins.values(), value, stamp))
        for pair in twins.items():
            addresses = [Address(name) for name in pair]
            heads = [Head.decode(each) for each in await fleet.store.series.heads(addresses)]
            for address, head in zip(addresses, heads, strict=True):
                wakes = shared_redis.client.zscore(address.shard.deadlines, address.field)
                assert not head.deadline or wakes <= head.deadline // 10**6
            own = {"epoch": b"", "sealed": 0, "earliest": 0, "created": 0, "ready_at": 0}
            assert len({repr(dataclasses.replace(head, **own)) for head in heads}) == 1
    assert sum(appended) > 60 * FEWEST_SERIES
    assert (await fleet.catalog.counts())["warming"] == 2


async def test_the_tail_in_memory_is_the_stored_one_however_its_rows_came(fleet, appended):
    names = [*NAMES, "é" * 100]
    values, times, random, first = sine(600), nanoseconds(600), np.random.default_rng(0), 0
    while first < 600:
        own = slice(first, first := first + random.choice([1, 1, 3, 7, 8, 9]))
        rows = np.tile(values[own], (len(names), 1))
        await fleet.ingest(table(names, rows, times[own]), scores=random.random() < 0.2)
        if random.random() < 0.2:
            await fleet.configure(
                names[-1], SeriesConfig(sigmas=random.uniform(3, 4)), replace=False
            )
        if random.random() < 0.3:
            stored = await fleet.store.series.load([(Address(name), b"") for name in names])
            held = [fleet._loader.cache.peek(name).tail for name in names]
            assert held == [each.tail for each in stored]
    assert sum(appended) > 300 * len(names)
    for name in names:
        assert (await fleet.points.read(name)).values.tolist() == values.tolist()


@pytest.mark.parametrize("is_alone", [True, False])
async def test_a_write_that_no_read_of_heads_shows_is_found_by_the_commit(
    open_fleet, appended, is_alone
):
    names, values, times = [f"line/{number}" for number in range(400)], sine(6), nanoseconds(6)
    for turn in range(2):
        one, other = await open_fleet(), await open_fleet()
        at = 3 * turn
        if is_alone:
            await one.store.workers.check_in()
            assert len(one.store.workers.live) == 1
        await one.ingest(one_each(names, values[at], times[at]))
        await other.ingest(batch(names[turn], values[at + 1 : at + 2], times[at + 1 : at + 2]))
        assert counts(await one.ingest(one_each(names, values[at + 1], times[at + 1]))) == (
            399,
            1,
            0,
        )
        await other.delete(names[-1])
        await one.ingest(one_each(names, values[at + 2], times[at + 2]))
        assert (await other.points.read(names[-1])).values.tolist() == [values[at + 2]]
        await one.store.workers.leave()
    assert sum(appended) > 1500
    for name in names[:3]:
        await assert_as_backtest(one, name, values, times)


async def test_a_lone_worker_reads_a_head_only_once_its_timer_may_have_written(open_fleet):
    fleet = await open_fleet(rules=[SeriesRule(match="line/*", no_data_after=1)])
    await fleet.store.workers.check_in()
    await fleet.ingest(one_each([*NAMES, "patient"], 1, SECOND))
    reads, conflicts = _head_reads(), _metric("offbeat_commit_conflicts_total")
    await fleet.ingest(one_each(["patient"], 2, 2 * SECOND))
    assert _head_reads() == reads
    async with asyncio.timeout(30):
        while not all(Head.decode(each).firing for each in await _heads(fleet)):
            await asyncio.sleep(0.05)
    result = await fleet.ingest(one_each(NAMES, 3, 3 * SECOND))
    assert [event.type for event in result.events] == ["resolved"] * len(NAMES)
    assert _metric("offbeat_commit_conflicts_total") == conflicts


def _heads(fleet):
    return fleet.store.series.heads([Address(name) for name in NAMES])


def _head_reads():
    return _metric("offbeat_redis_duration_seconds_count", operation="check")


def _metric(name, **labels):
    value = REGISTRY.get_sample_value(name, labels)
    assert value is not None
    return value


async def test_late_and_repeated_points_leave_the_columns(fleet, appended):
    for second in (1, 3):
        await fleet.ingest(one_each(NAMES, 1, second * SECOND))
    mixed = one_each(NAMES, 1, 4 * SECOND)
    mixed.times[:2] = 2 * SECOND, 3 * SECOND
    assert counts(await fleet.ingest(mixed)) == (len(NAMES) - 2, 1, 1)
    assert appended[-1] == len(NAMES) - 2


async def test_requests_that_come_together_share_the_columns(fleet, appended):
    await fleet.ingest(one_each(NAMES, 0, SECOND))
    sizes = [1 + at % 3 for at in range(len(NAMES))]
    sent = [at + np.arange(size) / 4 for at, size in enumerate(sizes)]
    times = [(2 + np.arange(size)) * SECOND for size in sizes]
    times[0][0], times[1][:] = SECOND - 1, NO_TIME
    results = await asyncio.gather(*map(fleet.ingest, map(batch, NAMES, sent, times)))
    assert [counts(each) for each in results] == [(0, 0, 1), *((size, 0, 0) for size in sizes[1:])]
    assert appended == [sum(sizes) - 1]
    for name, values in zip(NAMES[1:], sent[1:], strict=True):
        assert (await fleet.points.read(name)).values.tolist() == [0, *values]


async def test_a_backlog_of_large_requests_stays_in_the_columns_and_in_order(fleet, appended):
    names, values, times = [f"line/{number}" for number in range(600)], sine(9), nanoseconds(9)
    first, *others = [one_each(names, *point) for point in zip(values, times, strict=True)]
    await fleet.ingest(first)
    results = await asyncio.gather(*map(fleet.ingest, others))
    assert [counts(each) for each in results] == [(600, 0, 0)] * 8
    assert sum(appended) > 0.8 * 8 * 600
    for name in names[::100]:
        await assert_as_backtest(fleet, name, values, times)


async def test_racing_replicas_store_each_point_once(open_fleet):
    replicas = [await open_fleet() for _ in range(2)]
    values, times = sine(30), nanoseconds(30)
    for value, stamp in zip(values, times, strict=True):
        sends = [each.ingest(one_each(NAMES, value, stamp)) for each in replicas]
        totals = np.sum([counts(each) for each in await asyncio.gather(*sends)], axis=0)
        assert totals.tolist() == [len(NAMES), len(NAMES), 0]
    for name in NAMES:
        await assert_as_backtest(replicas[0], name, values, times)


async def test_a_failed_commit_leaves_no_model_ahead_of_what_is_stored(
    fleet, appended, monkeypatch
):
    async def fail(*_):
        raise UnavailableError

    values, times = sine(40), nanoseconds(40)
    for at, point in enumerate(zip(values, times, strict=True)):
        if at % 10 == 5:
            with monkeypatch.context() as patch:
                patch.setattr(fleet.store, "commit", fail)
                with pytest.raises(UnavailableError):
                    await fleet.ingest(one_each(NAMES, 1000, times[at]))
        assert counts(await fleet.ingest(one_each(NAMES, *point))) == (len(NAMES), 0, 0)
    assert sum(appended) > 25 * len(NAMES)
    assert {(await fleet.describe(name)).status.points for name in NAMES} == {40}


async def test_series_that_a_round_has_no_time_for_are_taken_by_the_next(
    fleet, appended, monkeypatch
):
    names, values, times = [f"line/{number}" for number in range(100)], sine(5), nanoseconds(5)
    monkeypatch.setattr(scoring, "ROUND_SECONDS", 0)
    for point in zip(values, times, strict=True):
        assert counts(await fleet.ingest(one_each(names, *point))) == (100, 0, 0)
    assert 0 < max(appended) < 100
    for name in names[::11]:
        await assert_as_backtest(fleet, name, values, times)


async def test_a_full_cache_keeps_the_series_that_go_by_columns(open_fleet, appended):
    fleet = await open_fleet(cache_megabytes=0.6)
    cache = fleet._loader.cache
    for second in range(1, 60):
        await fleet.ingest(one_each(NAMES, 1, second * SECOND))
        await fleet.ingest(one_each([f"once/{second}/{at}" for at in range(4)], 1, SECOND))
        assert all(map(cache.peek, NAMES))
        assert cache.nbytes <= cache.capacity
    assert cache.peek("once/1/0") is None
    assert cache.nbytes == sum(live.cached_bytes for live in cache._series.values())


async def test_edits_and_reads_amid_a_backlog_keep_each_series_in_order(open_fleet, appended):
    fleet, random = await open_fleet(cache_megabytes=3), np.random.default_rng(0)
    names, values, times = [f"line/{number}" for number in range(300)], sine(12), nanoseconds(12)
    await fleet.ingest(one_each(names, values[0], times[0]))
    work = []
    for point in zip(values[1:], times[1:], strict=True):
        for half in np.array_split(random.permutation(names), 2):
            work.append(fleet.ingest(one_each(half.tolist(), *point)))
        name = str(random.choice(names))
        work += fleet.configure(name, SeriesConfig(sigmas=3), replace=False), fleet.describe(name)
    await asyncio.gather(*work)
    assert appended
    assert not fleet._queue._last
    for name in names:
        assert (await fleet.points.read(name)).values.tolist() == values.tolist()


async def test_a_name_that_a_batch_has_twice_is_served_in_turn(fleet):
    await fleet.ingest(one_each(NAMES, 0, SECOND))
    thrice = one_each([*NAMES, NAMES[0], NAMES[0]], 1, 2 * SECOND)
    assert counts(await fleet.ingest(thrice)) == (len(NAMES), 2, 0)
