import asyncio
import itertools
import time

import pytest

from service.formats.timestamps import parse_timestamp
from service.series import no_data
from service.series.config import SeriesConfig, SeriesRule
from service.store.encoding import Head
from service.store.keys import Address
from tests.series.feeding import batch, logged, one_each
from tests.support.signals import SECOND
from tests.support.waiting import eventually

pytestmark = pytest.mark.anyio

NOW = 1_800_000_000 * SECOND


def wait_after(arrivals, cadence, *, age=0, count=1000):
    """The default wait in seconds, after requests at these seconds with points so old."""
    head = Head(created=NOW, count=count)
    for second in arrivals:
        head.newest = NOW + (second - age) * SECOND
        no_data.note_arrival(head, int(cadence * SECOND), NOW + second * SECOND)
    return no_data.wait_for(head, None) / SECOND


def test_the_default_wait_follows_the_cadence():
    assert wait_after(range(100), 1) == 30
    assert wait_after(range(0, 6000, 60), 60) == 300


def test_a_sender_of_batches_is_judged_by_its_requests():
    assert wait_after(range(0, 6000, 600), 1) == 1800
    assert wait_after(range(0, 600, 60), 1e-6) == 180


def test_one_outage_is_soon_forgotten():
    assert wait_after([0, 1, 86400], 1) == 360
    assert wait_after([0, 1, *range(86400, 87400)], 1) == 30


def test_a_backfill_or_a_few_points_never_time_out():
    assert wait_after([0, 1], 1, age=3600) == 0
    assert wait_after([0, 1], 1e-6) == 0
    assert wait_after([0, 1], 1, count=3) == 0


async def test_a_live_series_is_given_a_wait_and_a_backfill_is_not(fleet):
    for name, age in [("live", 0), ("backfill", 86400)]:
        newest = time.time_ns() - age * SECOND
        times = range(newest - 499 * 60 * SECOND, newest + 1, 60 * SECOND)
        await fleet.ingest(batch(name, [1, 2] * 250, times))
    assert (await fleet.describe("live")).no_data_after == pytest.approx(300, rel=0.2)
    assert (await fleet.describe("backfill")).no_data_after is None


async def test_each_silence_fires_once_across_replicas_and_resolves_with_data(open_fleet):
    rules = [SeriesRule(match="*", no_data_after=0.3)]
    replicas = [await open_fleet(rules=rules) for _ in range(3)]
    names = [f"s{number}" for number in range(400)]
    await replicas[0].ingest(one_each(names, 1, 1))

    async def all_fire():
        return (await replicas[1].catalog.overview(sparkline=0)).firing == len(names)

    await eventually(all_fire, interval=0.2)
    assert sorted(event.alarm.series for event in await logged(replicas[2])) == sorted(names)
    (event,) = (await replicas[0].ingest(batch("s7", [1], [2]))).events
    assert (event.type, event.alarm.kind) == ("resolved", "no_data")


async def test_turning_the_timer_off_resolves_its_alarm(fleet):
    for _ in range(2):
        await fleet.configure("s", SeriesConfig(no_data_after=0.01), replace=True)
        await eventually(lambda: _is_firing(fleet))
        await fleet.configure("s", SeriesConfig(no_data_after=0), replace=False)
    assert [event.type for event in await logged(fleet)] == ["raised", "resolved"] * 2
    assert [alarm.state for alarm in (await fleet.store.alarms.list())[0]] == ["resolved"]


async def test_the_services_own_absence_is_not_the_senders_silence(open_fleet):
    first = await open_fleet()
    await first.configure("s", SeriesConfig(no_data_after=1), replace=True)
    await first.__aexit__()
    await asyncio.sleep(1)
    back = time.time_ns()
    second = await open_fleet()
    await eventually(lambda: _is_firing(second))
    [alarm], _ = await second.store.alarms.list()
    assert parse_timestamp(alarm.raised_at) >= back + SECOND


@pytest.mark.parametrize(
    ("ahead", "words"),
    [(0, "only repeat"), (-SECOND // 2, "too late"), (7200 * SECOND, "in the future")],
)
async def test_the_reason_says_when_points_arrive_and_cannot_be_used(open_fleet, ahead, words):
    fleet = await open_fleet(rules=[SeriesRule(match="*", no_data_after=0.5)])
    newest, values = time.time_ns(), itertools.count(1, bool(ahead))
    await fleet.ingest(batch("s", [next(values)], [newest]))

    async def send_until_it_fires():
        await fleet.ingest(batch("s", [next(values)], [newest + ahead]))
        return await _is_firing(fleet)

    await eventually(send_until_it_fires)
    assert words in (await logged(fleet))[-1].alarm.reason


async def test_one_retry_is_no_sign_of_life_and_a_later_refusal_is(open_fleet):
    fleet = await open_fleet(rules=[SeriesRule(match="*", no_data_after=2)])
    await asyncio.gather(*(fleet.ingest(batch("s", [1], [1])) for _ in range(2)))
    await eventually(lambda: _is_firing(fleet))
    await fleet.ingest(batch("s", [1], [time.time_ns() + 7200 * SECOND]))
    raised, updated = await logged(fleet)
    assert raised.alarm.reason.startswith("No data arrived")
    assert (updated.type, "future" in updated.alarm.reason) == ("updated", True)


@pytest.mark.parametrize("damage", [b"junk", b"\x63{}"])
async def test_unreadable_configurations_hold_up_no_other_timer(open_fleet, shared_redis, damage):
    fleet = await open_fleet(rules=[SeriesRule(match="*", no_data_after=1)])
    shard = Address("s").shard
    others = [name for name in map(str, range(1000)) if Address(name).shard is shard][:9]
    await fleet.ingest(one_each(others, 1, 1))
    shared_redis.client.hset(shard.configs, mapping=dict.fromkeys(others, damage))
    await fleet.ingest(batch("s", [1], [1]))
    await eventually(lambda: _is_firing(fleet))
    reasons = [event.alarm.reason for event in await logged(fleet) if event.alarm.series != "s"]
    assert ["damaged" in reason for reason in reasons] == [True] * 9 * (damage == b"junk")


async def _is_firing(fleet):
    return (await fleet.describe("s")).summary.firing
