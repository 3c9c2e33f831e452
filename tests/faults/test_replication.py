"""What a failover loses, what waiting for a replica saves, and finding the primary again."""

import asyncio
import contextlib
import time

import pytest

from service.errors import UnavailableError
from service.series.config import SeriesConfig
from service.store import backup
from service.store.keys import Address
from tests.faults.service_faults import frozen
from tests.faults.stores import REPLICATED, BareCluster, Sentinels, Servers, until
from tests.series.feeding import assert_as_backtest, batch, counts, faulty, feed, logged, one_each
from tests.support.waiting import eventually

pytestmark = pytest.mark.anyio

BOUNDED = SeriesConfig(valid_range=(0, 1), no_data_after=0)


class Pair(Servers):
    """A primary and its replica, behind an address that moves as a managed Redis's name does."""

    def start(self):
        sockets = ("--unixsocket", "socket")
        self.primary = self.add(*REPLICATED, *sockets)
        self.replica = self.add(
            *REPLICATED, *sockets, "--replicaof", "127.0.0.1", self.primary.port
        )
        self.url = f"unix://{self.folder}/name"
        (self.folder / "name").symlink_to(self.primary.folder / "socket")

    def fail_over(self):
        self.replica.client.replicaof("no", "one")
        self.primary.client.replicaof("127.0.0.1", self.replica.port)
        (self.folder / "name").unlink()
        (self.folder / "name").symlink_to(self.replica.folder / "socket")


@pytest.fixture
def pair(started, tmp_path_factory):
    return started(Pair(tmp_path_factory.mktemp("pair")))


async def taken(call):
    """Repeat a call until Redis takes it."""

    async def attempt():
        with contextlib.suppress(UnavailableError):
            return [await call()]

    return (await eventually(attempt, interval=0.1))[0]


async def test_a_failover_loses_only_the_newest_commits_and_a_resend_mends_it(open_fleet, pair):
    fleet = await open_fleet(pair.url)
    values, times = faulty()
    await feed(fleet, "s", values[:700], times[:700])
    written = pair.primary.replication["master_repl_offset"]
    until(lambda: pair.replica.replication["slave_repl_offset"] >= written, "the replica")

    async def counts_on_many_connections():
        seen = await asyncio.gather(*(fleet.describe("s") for _ in range(10)))
        return {each.summary.points for each in seen}

    with pair.replica.cut_off(), pair.primary.cut_off():
        await feed(fleet, "s", values[700:800], times[700:800])
        assert await counts_on_many_connections() == {800}
        pair.fail_over()
        resent = await taken(lambda: fleet.ingest(batch("s", values, times)))
        assert counts(resent) == (len(values) - 700, 700, 0)
        assert await counts_on_many_connections() == {len(values)}
    await assert_as_backtest(fleet, "s", values, times)


async def test_nothing_is_acknowledged_or_heard_until_a_replica_has_it(open_fleet, pair):
    careful = await open_fleet(pair.url, wait_replicas=1, timeout_seconds=1)
    hasty = await open_fleet(pair.url)
    await hasty.configure("s", BOUNDED, replace=True)
    with pair.replica.cut_off():
        await hasty.ingest(batch("s", [5]), key="stored")
        await eventually(lambda: logged(hasty))
        calls = [
            careful.check_ready(),
            careful.ingest(batch("new", [1])),
            careful.ingest(batch("s", [5]), key="stored"),
            careful.store.log.read("0"),
        ]
        errors = await asyncio.gather(*calls, return_exceptions=True)
        await eventually(lambda: _blames_replicas(careful))
    assert [type(error) for error in errors] == [UnavailableError] * len(calls)
    assert (await taken(lambda: careful.ingest(batch("s", [5]), key="stored"))).accepted == 1
    assert pair.replica.client.hexists(Address("s").shard.heads, "s")
    assert len((await taken(lambda: careful.store.log.read("0"))).events) == 1


async def test_sentinels_that_hang_or_are_gone_stop_nothing(open_fleet, started, tmp_path):
    group = started(Sentinels(tmp_path))
    pids = [sentinel.info("server")["process_id"] for sentinel in group.sentinels]
    with frozen(pids[0]), frozen(pids[1]):
        fleet = await open_fleet(group.url)
        await taken(lambda: fleet.configure("s", SeriesConfig(no_data_after=1), replace=True))
        with frozen(pids[2]):
            # More calls than there are open connections, so that some fail to open one.
            calls = [fleet.catalog.counts() for _ in range(40)]
            await asyncio.gather(*calls, return_exceptions=True)
            (alarm,) = await eventually(lambda: _alarms(fleet))
    assert alarm.kind == "no_data"


async def test_a_cluster_serves_every_call_and_reads_during_a_migration(
    open_fleet, started, tmp_path
):
    cluster = started(BareCluster(tmp_path))
    fleet = await open_fleet(cluster.url, timeout_seconds=30)
    names = [f"{{s{number}}}" for number in range(300)]
    assert counts(await fleet.ingest(one_each(names, 1, 1), key="k")) == (300, 0, 0)
    assert all(node.client.dbsize() for node in cluster.nodes)
    with cluster.migrating(Address(names[0]).tail, share=1):
        assert await fleet.catalog.counts() == {"warming": 300, "ready": 0}
    await feed(fleet, "s", *faulty())
    await fleet.check_ready()
    await fleet.delete(names[0])
    await fleet.configure(names[1], SeriesConfig(sigmas=4), replace=False)
    await fleet.give_feedback((await _alarms(fleet))[0].id, "real")
    await fleet.store.tidy(time.time_ns())
    assert (await fleet.catalog.overview()).total == 300
    records = [record async for record in backup.dump(fleet.store)]
    restored = [done async for _, done in backup.restore(fleet.store, records, replace=True)]
    assert sum(restored) == len((await fleet.catalog.list(limit=999)).items) == 300


async def _blames_replicas(fleet):
    with pytest.raises(UnavailableError) as refusal:
        await fleet.check_ready()
    return "0 replicas confirmed the write, and store.wait_replicas is 1" in str(refusal.value)


async def _alarms(fleet):
    with contextlib.suppress(UnavailableError):
        return (await fleet.store.alarms.list())[0]
