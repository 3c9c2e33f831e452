"""History that is sent after a series has begun."""

import time
from dataclasses import replace

import numpy as np
import pytest

from detectors.ensemble import Ensemble
from service.formats.timestamps import parse_timestamp
from service.series.backtest import backtest
from service.series.config import SeriesConfig, SeriesRule
from service.series.methods import EnsembleModel
from service.store.keys import Address
from tests.series.feeding import batch, counts, feed, logged
from tests.support.signals import SECOND, sine, with_fault

pytestmark = pytest.mark.anyio

FOUR_WEEKS = 28 * 288
FAULT = 4100
ORDERS = {
    "at once": [slice(0, FOUR_WEEKS)],
    "oldest first": [slice(at, at + 2016) for at in range(0, FOUR_WEEKS, 2016)],
    "newest first": [slice(at, at + 2016) for at in range(0, FOUR_WEEKS, 2016)][::-1],
    "shuffled": [slice(1008 * at, 1008 * (at + 1)) for at in (5, 1, 7, 0, 3, 6, 2, 4)],
}


def until_now(count, step=300 * SECOND):
    """Values around 10, and their times."""
    return 10 + sine(count), time.time_ns() // SECOND * SECOND - step * np.arange(count)[::-1]


def raised(events):
    return [event.alarm for event in events if event.type == "raised"]


async def assert_as_in_order(fleet, values, times):
    described, points = await fleet.describe("s"), await fleet.points.read("s", limit=None)
    config = described.config
    expected = backtest("s", values, times, config.to_settings(), method=config.method)
    kept = slice(-config.history, None)
    assert (described.summary.points, described.status) == (values.size, expected.status)
    np.testing.assert_array_equal(points.indexes, np.arange(values.size)[kept])
    np.testing.assert_array_equal(points.times, expected.times[kept])
    np.testing.assert_array_equal(points.scores, expected.stored_rows()["score"][kept])
    assert (await fleet.points.summary("s"))["count"].sum() == values.size


async def assert_tells_a_spike(fleet, after):
    (alarm,) = raised(await feed(fleet, "s", [100.0], [after + SECOND]))
    assert (alarm.kind, alarm.late, alarm.quiet) == ("anomaly", False, None)


@pytest.mark.parametrize("order", ORDERS)
async def test_history_in_any_order_and_across_restarts_is_as_if_it_came_first(open_fleet, order):
    values, times = until_now(FOUR_WEEKS + 2)
    values = with_fault(values, FAULT, length=5, height=30.0)
    await feed(await open_fleet(), "s", values[-2:], times[-2:], 1)
    for part in ORDERS[order]:
        fleet = await open_fleet()
        result = await fleet.ingest(batch("s", values[part], times[part]), scores=True)
        assert counts(result) == (result.scores.size, 0, 0) == (times[part].size, 0, 0)
    (alarm,) = raised(await logged(fleet))
    assert (alarm.late, parse_timestamp(alarm.raised_at)) == (True, times[FAULT])
    for part in ORDERS[order]:
        result = await fleet.ingest(batch("s", values[part], times[part]))
        assert (counts(result), result.events) == ((0, times[part].size, 0), [])
    await assert_as_in_order(fleet, values, times)
    await assert_tells_a_spike(await open_fleet(), times[-1])
    assert (await fleet.train("s")).status.ready


@pytest.mark.parametrize("score", [4.0, 400.0])
async def test_newest_first_a_mild_anomaly_waits_for_the_points_before_it(
    fleet, monkeypatch, score
):
    def observe(self, values, times):
        report = Ensemble.observe(self, values, times)
        return report._replace(findings=[replace(f, score=score) for f in report.findings])

    monkeypatch.setattr(EnsembleModel, "observe", observe)
    values, times = until_now(5002)
    values = with_fault(values, 3600, length=5, height=30.0)
    parts = slice(5000, None), slice(4000, 5000), slice(3000, 4000), slice(0, 3000)
    told = [len(raised(await feed(fleet, "s", values[part], times[part]))) for part in parts]
    assert told == ([0, 0, 0, 1] if score == 4 else [0, 0, 1, 0])


@pytest.mark.parametrize("method", ["ensemble", "classic"])
async def test_live_points_may_go_on_between_its_requests(open_fleet, method):
    fleet = await open_fleet(rules=[SeriesRule(match="*", method=method, train=800, history=1024)])
    values, times = until_now(3000, SECOND // 10)
    for live, old in zip(range(2400, 3000, 100), range(2000, -1, -400), strict=True):
        for part in (slice(live, live + 100), slice(old, old + 400)):
            await feed(fleet, "s", values[part], times[part])
    await assert_as_in_order(fleet, values, times)


async def test_points_that_come_one_by_one_are_learned_once_there_are_enough(fleet):
    values, times = until_now(305)
    await feed(fleet, "s", values[::-1], times[::-1], 1)
    await assert_as_in_order(fleet, values, times)


async def test_history_whose_readings_share_stamps_is_all_learned(fleet):
    values, stamps = until_now(1000)[0].round(), until_now(200, SECOND)[1].repeat(5)
    for start in (995, 500, 0):
        await feed(fleet, "s", values[start:], stamps[start:])
    await assert_as_in_order(fleet, values, stamps)


async def test_more_history_than_one_step_takes(fleet):
    values, times = until_now(70_000, SECOND)
    await feed(fleet, "s", values[-2:], times[-2:])
    assert counts(await fleet.ingest(batch("s", values, times))) == (69_998, 2, 0)
    assert (await fleet.points.read("s", limit=None)).times.tolist() == times[-4096:].tolist()
    await assert_tells_a_spike(fleet, times[-1])


async def test_files_newest_first_and_then_again_count_each_point_once(open_fleet):
    fleet = await open_fleet(rules=[SeriesRule(match="*", history=256)])
    values, times = until_now(3000, SECOND)
    for accepted in (1000, 0):
        for part in (slice(2000, 3000), slice(1000, 2000), slice(0, 1000)):
            assert (await fleet.ingest(batch("s", values[part], times[part]))).accepted == accepted
    assert (await fleet.points.summary("s"))["count"].sum() == 3000
    await assert_tells_a_spike(fleet, times[-1])


async def test_old_data_whose_newest_came_first_is_learned_oldest_first(fleet):
    values, times = until_now(3002)
    times -= 10**8 * SECOND
    await feed(fleet, "s", values[-2:], times[-2:])
    assert raised(await feed(fleet, "s", values[:-2], times[:-2], 500)) == []
    assert (await fleet.points.read("s", limit=None)).indexes.min() == 0
    await assert_tells_a_spike(fleet, times[-1])


@pytest.mark.parametrize("is_whole", [False, True])
async def test_live_points_are_a_fault_only_by_history_that_reaches_them(fleet, is_whole):
    values, times = until_now(3002)
    values[-2:] += 20
    await feed(fleet, "s", values[-2:], times[-2:])
    end = 3000 if is_whole else 1000
    alarms = raised(await feed(fleet, "s", values[:end], times[:end]))
    assert [(alarm.state, alarm.late) for alarm in alarms] == [("firing", False)] * is_whole


async def test_what_fires_goes_on_and_history_may_be_quiet(open_fleet):
    fleet = await open_fleet(rules=[SeriesRule(match="*", valid_range=(0, 50), sigmas=1e6)])
    values, times = until_now(1003)
    values[[500, 1001]] = 60
    (live,) = raised(await feed(fleet, "s", values[1000:1002], times[1000:1002]))
    result = await fleet.ingest(batch("s", values[:1000], times[:1000]), notify=False)
    assert [event.alarm.quiet.cause for event in result.events] == ["backfill"] * 2
    events = await feed(fleet, "s", values[:100], times[-1] + SECOND * np.arange(100))
    assert [(e.type, e.alarm.id, e.alarm.quiet) for e in events] == [("resolved", live.id, None)]


async def test_an_alarm_that_the_new_model_lacks_ends_at_the_newest_point(fleet):
    values, times = until_now(3000)
    values[2980] = 30
    (alarm,) = raised(await feed(fleet, "s", values[2600:2981], times[2600:2981]))
    await fleet.configure("s", SeriesConfig(sigmas=1e6), replace=False)
    await feed(fleet, "s", values[:2600], times[:2600])
    assert parse_timestamp((await fleet.store.alarms.get(alarm.id)).resolved_at) == times[2980]


async def test_short_backlogs_stay_late_however_many_and_a_long_one_is_history(fleet):
    values, times = until_now(1300)
    await feed(fleet, "s", values[:600], times[:600])
    outcomes = []
    for start, end in [(600, 700), (700, 800), (800, 900), (900, 1300)]:
        await feed(fleet, "s", values[end - 1 : end], times[end - 1 : end])
        outcomes.append(counts(await fleet.ingest(batch("s", values[start:end], times[start:end]))))
    assert outcomes == [(0, 1, 99)] * 3 + [(399, 1, 0)]
    await assert_as_in_order(fleet, values, times)


async def test_it_replaces_no_model_that_was_trained_or_has_seen_more(open_fleet):
    fleet = await open_fleet(rules=[SeriesRule(match="*", history=512)])
    values, times = until_now(2000)
    await feed(fleet, "s", values[400:], times[400:])
    await feed(fleet, "trained", values[-100:], times[-100:])
    await fleet.train("trained", batch=batch("trained", values))
    for name in ("s", "trained"):
        assert counts(await fleet.ingest(batch(name, values[:400], times[:400]))) == (0, 0, 400)


async def test_what_is_held_for_more_history_expires_and_goes_with_the_series(fleet, shared_redis):
    values, times = until_now(600)
    await fleet.configure("s", SeriesConfig(history=64), replace=True)
    for start in (598, 0):
        await feed(fleet, "s", values[start:], times[start:])
    assert 0 < shared_redis.client.ttl(Address("s").older_chunks) <= 3600
    await fleet.delete("s")
    assert not shared_redis.client.exists(Address("s").older_chunks)


async def test_a_stream_starts_again_with_the_new_indexes(fleet):
    values, times = until_now(100)
    await feed(fleet, "s", values[-2:], times[-2:])
    stream = await fleet.points.follow("s")
    await feed(fleet, "s", values[:-2], times[:-2])
    assert (await anext(stream)).times.tolist() == times.tolist()
    await stream.aclose()
