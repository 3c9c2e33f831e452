import asyncio
import time

import pytest

from service.errors import UnavailableError
from service.series.config import SeriesConfig
from service.store import backup, keys
from tests.series.feeding import assert_as_backtest, batch, counts, faulty, feed, one_each
from tests.store.topologies import Cluster, SentinelGroup, say
from tests.support.processes import require_program
from tests.support.waiting import eventually

pytestmark = pytest.mark.anyio


async def send_until_taken(fleet, name, values, times):
    async def send():
        try:
            return await fleet.ingest(batch(name, values, times))
        except UnavailableError:
            return None

    return await eventually(send, interval=0.1)


async def test_a_cluster_serves_every_call_and_rides_out_a_migration(open_fleet, started, tmp_path):
    cluster = started(Cluster(tmp_path, program=require_program("redis-server")))
    fleet = await open_fleet(cluster.url)
    names = [f"{{s{number}}}" for number in range(300)]
    assert counts(await fleet.ingest(one_each(names, 1, 1), key="k")) == (300, 0, 0)
    assert all(node.client.dbsize() for node in cluster.primaries)
    values, times = faulty()
    await feed(fleet, "s", values[:900], times[:900])
    await fleet.store.log.newest()
    moves = [
        asyncio.to_thread(cluster.move_slot, key, lambda: time.sleep(0.03))
        for key in (keys.Address("s").tail, keys.ALARM_LOG)
    ]
    await asyncio.gather(*moves, feed(fleet, "s", values[900:], times[900:], 10))
    await assert_as_backtest(fleet, "s", values, times)
    await fleet.check_ready()
    await fleet.delete(names[0])
    await fleet.configure(names[1], SeriesConfig(sigmas=4), replace=False)
    await fleet.give_feedback((await fleet.store.alarms.list())[0][0].id, "real")
    await fleet.store.tidy(time.time_ns())
    assert (await fleet.store.log.read("0", wait=1)).events
    assert (await fleet.catalog.overview()).total == 300
    records = [record async for record in backup.dump(fleet.store)]
    restored = [done async for _, done in backup.restore(fleet.store, records, replace=True)]
    assert sum(restored) == len((await fleet.catalog.list(limit=999)).items) == 300


async def test_a_cluster_failover_is_followed(open_fleet, started, tmp_path):
    cluster = started(Cluster(tmp_path, replica=True))
    first = cluster.primaries[0]
    name = next(
        name
        for name in "abcdefghijklmnop"
        if say(first, "cluster", "keyslot", keys.Address(name).tail) < 5000
    )
    fleet = await open_fleet(cluster.url, wait_replicas=1, timeout_seconds=5)
    values, times = faulty()
    await send_until_taken(fleet, name, values[:700], times[:700])
    first.kill()
    with pytest.raises(UnavailableError):
        await feed(fleet, name, values[700:], times[700:])
    await fleet.__aexit__()
    fleet = await open_fleet(cluster.url)
    await send_until_taken(fleet, name, values[700:], times[700:])
    await assert_as_backtest(fleet, name, values, times)


async def test_sentinel_is_followed_and_a_confirmed_write_survives(open_fleet, started, tmp_path):
    group = started(SentinelGroup(tmp_path))
    careful = await open_fleet(group.url, wait_replicas=1, timeout_seconds=2)
    fleet = await open_fleet(group.url)
    values, times = faulty()
    await send_until_taken(careful, "s", values[:700], times[:700])
    group.primary.kill()
    await send_until_taken(fleet, "s", values[700:701], times[700:701])
    with pytest.raises(UnavailableError, match="wait_replicas"):
        await careful.check_ready()
    await careful.__aexit__()
    await feed(fleet, "s", values[701:], times[701:])
    await assert_as_backtest(fleet, "s", values, times)
