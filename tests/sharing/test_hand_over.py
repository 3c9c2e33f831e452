"""Two workers in one process, so that one can be held up at a chosen moment."""

import asyncio
import contextlib

import numpy as np
import pytest

from service.errors import UnavailableError
from service.formats.batch import Batch
from service.formats.scrapes import ScrapeBatch
from service.series.fleet import Fleet
from service.sharing import messages, sharing
from service.sharing.messages import Points, Work
from service.sharing.settings import SharingSettings
from service.sharing.sharing import Sharing
from service.store.keys import SHARD_COUNT
from service.store.settings import StoreSettings
from service.store.store import Store
from service.store.workers import shard_owners
from tests.faults.stores import BareCluster
from tests.store.test_permissions import documented
from tests.support.redis_server import RedisServer
from tests.support.signals import SECOND, START
from tests.support.waiting import eventually

pytestmark = pytest.mark.anyio

NAMES = [f"s{number}" for number in range(SharingSettings().min_series)]


class Worker:
    """`before` and `after` are awaited around each batch that it scores."""

    def __init__(self, fleet, digest):
        self.store, self.sharing = fleet.store, Sharing(fleet, SharingSettings(), digest)
        self.before = self.after = lambda: asyncio.sleep(0)
        self.scored = 0
        ingest = fleet.ingest

        async def watched(batch, **options):
            await self.before()
            result = await ingest(batch, **options)
            self.scored += result.accepted
            await self.after()
            return result

        fleet.ingest = watched

    def sees_offers(self, count):
        return sum(bool(beat.offer) for beat in self.store.workers.live.values()) == count


@pytest.fixture
async def start(redis_url):
    async with contextlib.AsyncExitStack() as stack:

        async def start_one(url=redis_url, digest="same"):
            store = Store(url, StoreSettings(timeout_seconds=30))
            worker = Worker(await stack.enter_async_context(Fleet(store)), digest)
            worker.running = await stack.enter_async_context(contextlib.AsyncExitStack())
            await worker.running.enter_async_context(worker.sharing.running())
            return worker

        yield start_one


async def two(start, *url, second_digest="same"):
    pair = await start(*url), await start(*url, digest=second_digest)
    await eventually(lambda: all(each.sees_offers(2) for each in pair))
    return pair


def tick(second, names=NAMES):
    places = np.arange(len(names))
    return Batch(names, places, places / 7, np.full(len(names), (START + second) * SECOND), places)


async def test_a_later_request_does_not_overtake_one_that_was_handed_over(start):
    first, second = await two(start)
    second.before = lambda: asyncio.sleep(0.3)
    results = await asyncio.gather(
        first.sharing.ingest(tick(0)),
        first.sharing.ingest(tick(1), scores=True),
        first.sharing.ingest(tick(2)),
    )
    assert [(each.accepted, each.late) for each in results] == [(len(NAMES), 0)] * 3
    assert second.scored


async def test_a_busy_worker_is_waited_for_and_one_that_never_ends_is_not(start, monkeypatch):
    first, second = await two(start)
    monkeypatch.setattr(sharing, "_PATIENCE_SECONDS", 60)
    second.before = lambda: asyncio.sleep(2)
    await first.sharing.ingest(tick(0))
    assert first.scored + second.scored == len(NAMES) > first.scored

    monkeypatch.setattr(sharing, "_PATIENCE_SECONDS", 0.1)
    second.before, first.scored = asyncio.Event().wait, 0
    assert (await first.sharing.ingest(tick(1))).accepted == first.scored == len(NAMES)


@pytest.mark.parametrize("counts", [True, False])
async def test_counts_that_were_lost_with_a_worker_are_not_made_up(start, counts):
    async def fail():
        raise UnavailableError("after the commit")

    first, second = await two(start)
    second.after = fail
    with pytest.raises(UnavailableError, match="again") if counts else contextlib.nullcontext():
        await first.sharing.ingest(tick(0), counts=counts)
    assert (await first.sharing.ingest(tick(0))).duplicates == len(NAMES)


async def test_a_worker_that_stops_answers_for_what_it_has_in_hand(start):
    first, second = await two(start)
    second.after = lambda: asyncio.sleep(0.3)
    sent = asyncio.create_task(first.sharing.ingest(tick(0)))
    await eventually(lambda: second.scored)
    await second.running.aclose()
    assert (await sent).accepted == (await first.sharing.ingest(tick(1))).accepted == len(NAMES)


async def test_workers_with_other_settings_keep_their_own_requests(start):
    first, _ = await two(start, second_digest="other")
    await first.sharing.ingest(tick(0))
    assert first.scored == len(NAMES)


async def test_only_signed_work_is_done_and_only_once(start):
    first, second = await two(start)
    workers, calls = second.store.workers, []
    second.before = lambda: asyncio.sleep(calls.append(1) or 0)

    def work(number, name, secret):
        points = Points.of(ScrapeBatch.empty().with_points(tick(0, [name])))
        clock = first.store.workers.clock_of(workers.id)
        return messages.encode(Work(number, "nobody", clock, True, points), secret)

    good = work(2, "good", workers.secret)
    for message in (b"junk" * 20, work(1, "bad", b"guess"), good, good):
        assert await first.store.channels.send(workers.id, message)
    await eventually(lambda: second.scored)
    assert (len(calls), await first.store.series.count()) == (1, 1)


async def test_the_documented_user_shares_and_one_without_channels_is_told(
    started, start, tmp_path, caplog
):
    server = started(RedisServer(tmp_path))
    for user, rules in (("full", documented("offbeat")), ("plain", "~* +@all -@dangerous")):
        server.client.execute_command("ACL SETUSER", user, "on", ">secret", *rules.split())
    first, second = await two(start, server.url.replace("//", "//full:secret@"))
    plain = await start(server.url.replace("//", "//plain:secret@"))
    await eventually(lambda: "Work is not shared" in caplog.text)
    assert (await plain.sharing.ingest(tick(0))).accepted == plain.scored == len(NAMES)
    await first.sharing.ingest(tick(1))
    assert second.scored
    for each in (first, second, plain):
        await each.running.aclose()


async def test_sharing_goes_on_after_a_channel_moves_or_its_connection_is_cut(
    started, start, tmp_path
):
    cluster = started(BareCluster(tmp_path))
    first, second = await two(start, cluster.url)
    seconds = iter(range(1000))

    async def is_shared():
        second.scored = 0
        assert (await first.sharing.ingest(tick(next(seconds)))).accepted == len(NAMES)
        return second.scored

    assert await is_shared()
    with cluster.migrating(second.store.workers.id.encode(), 1):
        pass
    await eventually(is_shared, interval=0.5)
    assert sum(node.client.client_kill_filter(_type="pubsub") for node in cluster.nodes) == 2
    await eventually(is_shared, interval=0.5)
    for each in (first, second):
        await each.running.aclose()


async def test_workers_poll_their_own_shards_and_now_and_then_all(start):
    sweeps = [worker.store.workers.sweeps() for worker in await two(start)]
    turns = [[{shard.number for shard in next(each)} for each in sweeps] for _ in range(32)]
    assert all(len(first | second) == SHARD_COUNT for first, second in turns)
    assert sum(bool(first & second) for first, second in turns) == 2


@pytest.mark.parametrize("count", [2, 4, 7, 16])
def test_shares_are_even_and_a_new_worker_moves_few_shards(count):
    workers = tuple(f"worker {number}" for number in range(count + 1))
    before, after = shard_owners(workers[:-1]), shard_owners(workers)
    assert max(map(before.count, workers)) == -(-SHARD_COUNT // count)
    assert sum(a != b for a, b in zip(before, after, strict=True)) <= 3 * SHARD_COUNT / (count + 1)
