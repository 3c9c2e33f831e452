import asyncio
import itertools
import time

import pytest

from service.formats.timestamps import parse_timestamp
from service.series import no_data
from service.series.arrivals import note_arrival
from service.series.budget import ROUND_POINTS
from service.series.config import SeriesConfig, SeriesRule
from service.store.encoding import Head
from service.store.keys import Address
from tests.series.feeding import batch, logged, one_each
from tests.support.signals import SECOND, sine
from tests.support.waiting import eventually

pytestmark = pytest.mark.anyio

NOW = 1_800_000_000 * SECOND


def wait_after(arrivals, cadence, *, stamp=None, size=1, count=1000, is_upload=False):
    """The default wait in seconds, after requests of `size` points at these seconds.

    `stamp` gives the second of a request's last point from that of its arrival.
    """
    head, step = Head(created=NOW, count=count), round(cadence * SECOND)
    for second in arrivals:
        last = NOW + round((stamp(second) if stamp else second) * SECOND)
        now = NOW + round(second * SECOND)
        note_arrival(head, last - (size - 1) * step, last, size, step, now, is_upload)
    return no_data.wait_for(head, None) / SECOND


def test_the_default_wait_follows_the_cadence():
    assert wait_after(range(100), 1) == 30
    assert wait_after(range(0, 6000, 60), 60) == 300


def test_a_sender_of_batches_is_judged_by_its_requests():
    assert wait_after(range(0, 6000, 600), 1) == 1800
    assert wait_after(range(0, 600, 60), 1e-6, size=100) == 180


def test_one_outage_is_soon_forgotten():
    assert wait_after([0, 1, 500], 1) == 360
    assert wait_after([0, 1, *range(500, 1500)], 1) == 30


def test_a_steady_senders_first_outage_teaches_nothing_and_its_second_does():
    assert wait_after([*range(40), 440], 1) == 30
    assert wait_after([*range(40), *range(440, 480), 880], 1) == 360


@pytest.mark.parametrize("lag", [40, 5 * 3600, NOW // SECOND])
@pytest.mark.parametrize(("interval", "wait"), [(0.2, 30), (1, 30), (60, 300), (3600, 18000)])
def test_a_sender_whose_stamps_lag_is_live(lag, interval, wait):
    arrivals = [at * interval for at in range(20)]
    assert wait_after(arrivals, interval, stamp=lambda at: int(at) - lag, count=0) == wait


def test_uptime_in_milliseconds_is_timed_by_its_arrivals():
    def millis(second):
        return 1000 * second - NOW // SECOND

    assert wait_after(range(0, 1200, 60), 60_000, stamp=millis) == 300


def test_a_lagging_sender_of_batches_is_given_the_time_between_them():
    days = range(0, 5 * 86400, 86400)
    assert wait_after(days, 1, stamp=lambda at: at - 7200, size=86400) == 3 * 86400


@pytest.mark.parametrize("size", [1, 2000])
@pytest.mark.parametrize("interval", [0.02, 2])
def test_a_backfill_is_not_live_however_long_it_takes(size, interval):
    arrivals = [at * interval for at in range(3000)]
    assert (
        wait_after(arrivals, 10, stamp=lambda at: at / interval * size * 10 - 1e8, size=size) == 0
    )


def test_an_undated_file_a_quiet_upload_or_a_few_points_never_time_out():
    assert wait_after([at / 20 for at in range(400)], 1e-6, size=2000) == 0
    assert wait_after(range(100), 1, is_upload=True) == 0
    assert wait_after(range(3), 1, count=0) == 0


@pytest.mark.parametrize("rules", [[], [SeriesRule(match="*", no_data_after=60)]])
async def test_a_quiet_upload_starts_no_timer_until_its_sensor_goes_on(open_fleet, rules):
    fleet, now = await open_fleet(rules=rules), time.time_ns()
    times = range(now - 100 * SECOND, now, SECOND)
    await fleet.ingest(batch("s", [1, 2] * 50, times), notify=False)
    assert not (await _head(fleet)).deadline
    await fleet.ingest(batch("s", [1], [now]))
    assert (await _head(fleet)).deadline


async def test_an_undated_file_in_many_slices_starts_no_timer(fleet):
    await fleet.ingest(batch("s", sine(20 * ROUND_POINTS + 1)))
    assert not (await _head(fleet)).deadline


async def test_silence_that_lasts_becomes_critical_whatever_is_configured_meanwhile(fleet, skip):
    await fleet.configure("s", SeriesConfig(no_data_after=60), replace=True)
    await skip(fleet, 61)
    await fleet.configure("s", SeriesConfig(sigmas=4), replace=False)
    steps = []
    for seconds in (590, 20, 86400):
        await skip(fleet, seconds)
        steps.append([(event.type, event.alarm.severity) for event in await logged(fleet)])
    raised, escalated = ("raised", "warning"), ("updated", "critical")
    assert steps == [[raised], [raised, escalated], [raised, escalated]]
    assert "11 minutes" in (await logged(fleet))[-1].alarm.reason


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


async def _head(fleet):
    return Head.decode(*await fleet.store.series.heads([Address("s")]))


async def _is_firing(fleet):
    return (await fleet.describe("s")).summary.firing
