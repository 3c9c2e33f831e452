import asyncio
import logging
import signal

import pytest
from prometheus_client import REGISTRY
from redis.exceptions import ConnectionError as RedisConnectionError

from service.errors import InvalidError, UnavailableError
from service.store import keys
from service.store.encoding import NewerFormatError
from service.store.links import ServerLink
from service.store.store import Store
from tests.series.feeding import assert_as_backtest, batch, counts, faulty, feed, logged, one_each
from tests.support.redis_server import RedisServer
from tests.support.waiting import eventually

pytestmark = pytest.mark.anyio

ADDRESS = keys.Address("s")


@pytest.fixture
def server(started, tmp_path):
    return started(RedisServer(tmp_path, "--appendonly", "yes", "--appendfsync", "always"))


async def is_ready(fleet):
    try:
        await fleet.check_ready()
    except UnavailableError:
        return False
    return True


def setting(name, bad, good):
    return lambda on: on.client.config_set(name, bad), lambda on: on.client.config_set(name, good)


FAULTS = {
    "killed": (RedisServer.kill, RedisServer.start),
    "stalled": (
        lambda server: server.popen.send_signal(signal.SIGSTOP),
        lambda server: server.popen.send_signal(signal.SIGCONT),
    ),
    "out of memory": setting("maxmemory", 1, 0),
    "refusing writes": setting("min-replicas-to-write", 1, 0),
}


@pytest.mark.parametrize("fault", FAULTS)
async def test_a_failing_redis_is_told_and_recovered_from(open_fleet, server, fault):
    begin, end = FAULTS[fault]
    fleet = await open_fleet(server.url, timeout_seconds=1.5)
    values, times = faulty()
    await feed(fleet, "s", values[:700], times[:700])
    begin(server)
    try:
        calls = [feed(fleet, "s", values[700:900], times[700:900]) for _ in range(20)]
        errors = await asyncio.gather(*calls, fleet.check_ready(), return_exceptions=True)
    finally:
        end(server)
    assert {type(error) for error in errors} == {UnavailableError}
    await eventually(lambda: is_ready(fleet))
    assert counts(await fleet.ingest(batch("s", values[700:], times[700:]))) == (800, 0, 0)
    await assert_as_backtest(fleet, "s", values, times)


async def test_a_full_redis_still_reads_and_deletes(open_fleet, server):
    fleet = await open_fleet(server.url)
    await feed(fleet, "s", *faulty())
    server.client.config_set("maxmemory", 1)
    assert (await fleet.points.read("s", limit=None)).values.size == 1500
    await fleet.delete("s")
    assert not (await fleet.catalog.list()).items


async def test_it_starts_without_redis(open_fleet, server):
    server.kill()
    fleet = await open_fleet(server.url)
    assert not await is_ready(fleet)
    server.start()
    assert (await fleet.ingest(batch("s", [1]))).accepted == 1


async def test_an_emptied_redis_is_not_answered_for_from_the_cache(fleet, shared_redis):
    values, times = faulty()
    await feed(fleet, "s", values, times)
    await logged(fleet)
    shared_redis.client.flushall()
    shared_redis.client.script_flush()
    assert counts(await fleet.ingest(batch("s", values, times))) == (1500, 0, 0)
    await assert_as_backtest(fleet, "s", values, times)


async def test_a_redis_that_went_back_in_time_is_believed(fleet, shared_redis):
    values, times = faulty()
    client = shared_redis.client
    await feed(fleet, "s", values[:13], times[:13], 10)
    head, tail = client.hget(ADDRESS.shard.heads, "s"), client.get(ADDRESS.tail)
    await feed(fleet, "s", values[13:22] + 100, times[13:22])
    client.hset(ADDRESS.shard.heads, "s", head)
    client.set(ADDRESS.tail, tail)
    await feed(fleet, "s", values[13:], times[13:])
    await assert_as_backtest(fleet, "s", values, times)


async def test_a_commit_sent_twice_counts_once_though_another_came_between(open_fleet, monkeypatch):
    one, other = await open_fleet(), await open_fleet()
    send = ServerLink.send

    async def lose_a_reply(link, commands):
        replies = await send(link, commands)
        if replies == [b"1"]:
            monkeypatch.undo()
            await other.ingest(batch("s", [2]))
            raise RedisConnectionError
        return replies

    monkeypatch.setattr(ServerLink, "send", lose_a_reply)
    assert (await one.ingest(batch("s", [1]))).accepted == 1
    assert (await one.points.read("s")).values.tolist() == [1, 2]


@pytest.mark.parametrize("damage", [b"", b"junk", None])
async def test_a_damaged_snapshot_is_rebuilt_once(open_fleet, shared_redis, caplog, damage):
    values, times = faulty()
    first = await open_fleet()
    for name in ("s", "neighbour"):
        await feed(first, name, values[:803], times[:803], 100)
    if damage is None:
        shared_redis.client.setrange(ADDRESS.snapshot, 200, b"junk")
    else:
        shared_redis.client.set(ADDRESS.snapshot, damage)
    before = REGISTRY.get_sample_value("offbeat_snapshots_rebuilt_total")
    for part in (slice(803, 804), slice(804, None)):
        fleet = await open_fleet()
        for name in ("s", "neighbour"):
            await feed(fleet, name, values[part], times[part])
    assert REGISTRY.get_sample_value("offbeat_snapshots_rebuilt_total") == before + 1
    assert any(each.levelno == logging.WARNING and "'s'" in each.message for each in caplog.records)
    for name in ("s", "neighbour"):
        await assert_as_backtest(fleet, name, values, times)


async def test_a_rebuild_resolves_an_alarm_it_no_longer_knows(open_fleet, shared_redis):
    values, times = faulty()
    await feed(await open_fleet(), "s", values[:803], times[:803], 100)
    shared_redis.client.delete(ADDRESS.snapshot, ADDRESS.chunks, ADDRESS.tail)
    fleet = await open_fleet()
    assert [each.type for each in await feed(fleet, "s", [0], times[803:804])] == ["resolved"]
    assert (await fleet.points.read("s")).indexes.tolist() == [803]


async def test_a_damaged_chunk_costs_only_its_own_points(open_fleet, shared_redis):
    fleet = await open_fleet()
    await feed(fleet, "s", *faulty())
    ((chunk, end),) = shared_redis.client.zpopmin(ADDRESS.chunks)
    shared_redis.client.zadd(ADDRESS.chunks, {chunk[:-9] + b"junk" + chunk[-5:]: end})
    assert (await fleet.points.read("s", limit=None)).indexes.tolist() == [*range(int(end), 1500)]


async def test_a_damaged_head_touches_no_other_series_and_can_be_deleted(fleet, shared_redis):
    await fleet.ingest(one_each(["s", "neighbour"], 1, 1))
    shared_redis.client.hset(ADDRESS.shard.heads, "s", "junk")
    result = await fleet.ingest(one_each(["s", "neighbour"], 1, 2))
    assert (result.accepted, [each.at for each in result.rejected]) == (1, [0])
    assert [each.name for each in (await fleet.catalog.overview()).series] == ["neighbour"]
    await fleet.delete("s")
    assert (await fleet.ingest(batch("s", [1]))).accepted == 1


async def test_what_a_later_release_wrote_is_refused_and_left_alone(open_fleet, shared_redis):
    fleet, client = await open_fleet(), shared_redis.client
    await fleet.ingest(batch("s", [1]))
    newer = b"\x63new-head" + client.hget(ADDRESS.shard.heads, "s")[9:]
    client.hset(ADDRESS.shard.heads, "s", newer)
    with pytest.raises(NewerFormatError, match="upgrade"):
        await fleet.ingest(batch("s", [2]))
    assert client.hget(ADDRESS.shard.heads, "s") == newer
    client.set(keys.FORMAT, 99)
    with pytest.raises(NewerFormatError, match="upgrade"):
        await open_fleet()


@pytest.mark.parametrize(
    "url", ["http://:secret@x", "redis://:secret@x:port", "redis+sentinel://:secret@x:1"]
)
def test_a_bad_url_is_refused_without_being_quoted(url):
    with pytest.raises(InvalidError, match="redis://") as refusal:
        Store(url)
    assert "secret" not in str(refusal.value)
