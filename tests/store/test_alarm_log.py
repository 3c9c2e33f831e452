import asyncio
import time

import pytest

from service.alarms.silences import SilenceRequest
from service.errors import InvalidError, NotFoundError, UnavailableError
from service.series.config import SeriesRule
from service.store.keys import ALARM_LOG, SHARDS
from service.store.relay import Relay
from service.store.scan import to_cursor
from service.store.store import Store
from tests.series.feeding import batch, logged, one_each
from tests.support.signals import SECOND
from tests.support.waiting import eventually

pytestmark = pytest.mark.anyio

# Too young to be scored, so each series' only alarms are the ones that a test asks for.
RULES = [SeriesRule(match="*", valid_range=(0, 1), train=1000)]


def names(count):
    return [f"s{number:03}" for number in range(count)]


async def raise_in_turn(fleet, count):
    for second, name in enumerate(names(count)):
        await fleet.ingest(batch(name, [5], [second * SECOND]))


async def test_racing_relays_log_each_event_once(open_fleet):
    replicas = [await open_fleet(rules=RULES) for _ in range(3)]
    await replicas[0].ingest(one_each(names(600), 5, 1))
    await asyncio.gather(*(replica.store.relay.drain() for replica in replicas))
    assert sorted(event.alarm.series for event in await logged(replicas[1])) == names(600)


@pytest.mark.parametrize("is_commit_next", [False, True])
async def test_a_relay_that_dies_halfway_doubles_nothing(open_fleet, monkeypatch, is_commit_next):
    append = Relay._append

    async def append_and_fail(relay, events):
        await append(relay, events)
        raise UnavailableError

    monkeypatch.setattr(Relay, "_append", append_and_fail)
    fleet = await open_fleet(rules=RULES)
    with monkeypatch.context() as as_on_a_cluster:
        as_on_a_cluster.setattr(Relay, "after_commit", lambda *_: [])
        await raise_in_turn(fleet, 3)
    with pytest.raises(UnavailableError):
        await fleet.store.relay.drain()
    if is_commit_next:
        await fleet.ingest(one_each(names(200)[3:], 5, 1))
    monkeypatch.undo()
    expected = names(200 if is_commit_next else 3)
    assert sorted(event.alarm.series for event in await logged(fleet)) == expected


async def test_a_commit_takes_its_events_to_the_log_up_to_a_limit(
    open_fleet, shared_redis, monkeypatch
):
    async def do_nothing(relay, shards):
        pass

    monkeypatch.setattr(Relay, "drain", do_nothing)
    fleet, client = await open_fleet(rules=RULES, alarm_log_events=200), shared_redis.client
    await fleet.ingest(one_each(names(400), 0, 1))
    await fleet.ingest(batch("first", [5]))
    assert client.xlen(ALARM_LOG) == 1
    await fleet.ingest(one_each(names(400), 5, 2))
    left = sum(client.xlen(shard.events) for shard in SHARDS)
    assert client.xlen(ALARM_LOG) == 200
    assert left <= 400 - 256


async def test_a_log_that_cannot_be_written_fails_no_commit(open_fleet, shared_redis):
    fleet = await open_fleet(rules=RULES)
    shared_redis.client.set(ALARM_LOG, "junk")
    assert len((await fleet.ingest(batch("pump", [5]))).events) == 1
    shared_redis.client.delete(ALARM_LOG)
    assert [event.alarm.series for event in await logged(fleet)] == ["pump"]


async def test_every_waiting_reader_hears_another_replicas_events(open_fleet):
    writer, log = await open_fleet(rules=RULES), (await open_fleet()).store.log
    await writer.ingest(batch("before", [5]))

    async def listen(cursor):
        heard = []
        while len(heard) < 40:
            page = await log.read(cursor, limit=7, wait=60)
            assert not page.missed
            heard += page.events
            cursor = heard[-1].cursor
        return heard

    cursor = await log.newest()
    *heard, _ = await asyncio.gather(*map(listen, [cursor] * 5), raise_in_turn(writer, 40))
    assert sorted(each.series for each in heard[0]) == names(40)
    assert all(each == heard[0] for each in heard)
    assert heard[0][0].event.cursor == heard[0][0].cursor


async def test_a_cursor_older_than_the_log_is_told_so(open_fleet):
    fleet = await open_fleet(rules=RULES, alarm_log_events=5)
    log, cursors = fleet.store.log, []
    for name in names(8):
        await fleet.ingest(batch(name, [5]))
        cursors.append(await log.newest())
    for after, missed in [(cursors[1], True), (cursors[2], False), ("0", False)]:
        page = await log.read(after, wait=1)
        assert ([each.cursor for each in page.events], page.missed) == (cursors[3:], missed)
    with pytest.raises(InvalidError, match="cursor"):
        await log.read("1-x")


async def test_old_events_leave_the_log_but_the_last(open_fleet):
    fleet = await open_fleet(rules=RULES, alarm_log_days=1e-6)
    await raise_in_turn(fleet, 4)

    async def one_is_left():
        await fleet.store.tidy(time.time_ns())
        return len(await logged(fleet)) == 1

    await eventually(one_is_left)


async def test_alarms_are_listed_newest_first_with_filters(open_fleet):
    fleet = await open_fleet(rules=RULES)
    alarms = fleet.store.alarms
    await raise_in_turn(fleet, 30)
    await fleet.ingest(batch("s007", [0.5] * 200))
    listed, cursor = [], None
    while True:
        page, cursor = await alarms.list(limit=7, cursor=cursor)
        listed += page
        if not cursor:
            break
    assert [alarm.series for alarm in listed] == names(30)[::-1]
    assert (await alarms.list(state="resolved"))[0] == (await alarms.list(glob="s007"))[0] != []
    assert len((await alarms.list(glob="s00?", state="firing"))[0]) == 9
    assert await alarms.get(listed[3].id) == listed[3]


@pytest.mark.parametrize("cursor", ["next", "1766200000000-0", to_cursor(b"a series' name"), "!"])
async def test_a_cursor_that_is_not_from_the_alarm_list_is_refused(fleet, cursor):
    with pytest.raises(InvalidError, match="not one that this list gave"):
        await fleet.store.alarms.list(cursor=cursor)


async def test_a_silence_marks_events_and_firing_alarms(open_fleet):
    fleet = await open_fleet(rules=RULES)
    (before,) = (await fleet.ingest(batch("a", [5]))).events
    await fleet.store.silences.create(SilenceRequest(duration=3600), time.time_ns())
    (during,) = (await fleet.ingest(batch("b", [5]))).events
    assert (before.alarm.silenced, during.alarm.silenced) == (False, True)
    assert (await fleet.store.alarms.get(before.alarm.id)).silenced


async def test_resolved_alarms_expire_by_age_and_firing_ones_never(open_fleet, redis_url):
    fleet = await open_fleet(rules=RULES)
    await raise_in_turn(fleet, 2)
    resolved = (await fleet.ingest(batch("s000", [0.5] * 200))).events[-1].alarm
    async with Store(redis_url) as store:
        for days, left in [(29, 2), (31, 1)]:
            await store.alarms.expire(time.time_ns() + days * 86400 * SECOND)
            assert len((await store.alarms.list())[0]) == left
        with pytest.raises(NotFoundError):
            await store.alarms.get(resolved.id)


async def test_resolved_alarms_expire_by_number(open_fleet):
    fleet = await open_fleet(rules=RULES, resolved_alarms=2 * 64)
    for _ in range(4):
        await fleet.ingest(batch("s", [5] + [0.5] * 199))
    await fleet.store.tidy(time.time_ns())
    assert [alarm.raised_index for alarm in (await fleet.store.alarms.list())[0]] == [600, 400]
