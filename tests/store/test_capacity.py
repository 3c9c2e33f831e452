"""A store with little memory, or one that would not keep what it is given."""

import numpy as np
import pytest

from service.series.config import SeriesRule
from tests.series.feeding import feed, one_each
from tests.support.redis_server import RedisServer
from tests.support.signals import nanoseconds

pytestmark = pytest.mark.anyio

NAMES = [f"s{number}" for number in range(100)]


async def test_only_as_many_series_are_taken_as_fit_once_they_are_grown(
    started, tmp_path, open_fleet
):
    server = started(RedisServer(tmp_path, "--maxmemory", "5mb"))
    fleet, times = await open_fleet(server.url), nanoseconds(4501)
    result = await fleet.ingest(one_each(NAMES, 1, times[0]))
    assert 10 < result.accepted == len(NAMES) - len(result.rejected) < 40
    assert "5 MiB of memory" in result.rejected[0].reason
    noise = np.random.default_rng(0).normal(size=4500)
    for series in (await fleet.catalog.list()).items:
        await feed(fleet, series.name, noise, times[1:])
    assert (await fleet.ingest(one_each(NAMES, 1, times[-1] + 1))).accepted == result.accepted
    server.client.config_set("maxmemory", "50mb")
    assert (await fleet.ingest(one_each(NAMES, 1, times[-1] + 2))).accepted == len(NAMES)


async def test_a_flood_of_new_series_is_refused_in_few_rounds(open_fleet, shared_redis):
    fleet = await open_fleet(limits={"series": 1}, cache_megabytes=1)
    await fleet.ingest(one_each(["first"], 1, 1))
    shared_redis.client.config_resetstat()
    assert len((await fleet.ingest(one_each(NAMES, 1, 1))).rejected) == len(NAMES)
    assert shared_redis.client.info("commandstats")["cmdstat_info"]["calls"] <= 2


async def test_a_redis_with_no_limit_is_held_to_its_machine(fleet, shared_redis):
    machine = shared_redis.client.info("memory")["total_system_memory"]
    assert 0 < (await fleet.store.capacity.room(10**12)).series < machine / 130_000


async def test_long_histories_leave_room_for_fewer(started, tmp_path, open_fleet):
    server = started(RedisServer(tmp_path, "--maxmemory", "50mb"))
    fleet = await open_fleet(server.url, rules=[SeriesRule(match="*", history=100_000)])
    assert 5 < (await fleet.ingest(one_each(NAMES, 1, 1))).accepted < 20


async def test_a_redis_that_may_lose_data_is_logged_once_until_it_is_put_right(
    started, tmp_path, open_fleet, caplog
):
    server = started(RedisServer(tmp_path, "--maxmemory-policy", "allkeys-lru"))
    capacity = (await open_fleet(server.url)).store.capacity
    for _ in range(2):
        assert len(await capacity.warnings(1)) == 2
    assert (caplog.text.count("appendonly yes"), caplog.text.count("noeviction")) == (1, 1)
    server.client.config_set("appendonly", "yes", "maxmemory-policy", "noeviction")
    assert await capacity.warnings(1) == []
    # Redis does not stop while it writes its first log.
    server.client.config_set("appendonly", "no")
