import asyncio
import time

import numpy as np
import pytest
from prometheus_client import REGISTRY

from service.errors import InvalidError, UnavailableError
from service.formats.batch import NO_TIME, Batch
from service.series.backtest import backtest
from service.series.config import SeriesConfig, SeriesRule
from service.store.rows import SCORE_STEP
from tests.series.feeding import assert_as_backtest, batch, counts, faulty, feed, one_each, story
from tests.support.signals import SECOND, nanoseconds, sine

pytestmark = pytest.mark.anyio

COMMITS = "offbeat_redis_duration_seconds_count", {"operation": "commit"}


@pytest.mark.parametrize("size", [3, 100, 1500])
async def test_any_batching_gives_the_backtests_answer(fleet, size):
    values, times = faulty()
    events = await feed(fleet, "s", values, times, size)
    expected = await assert_as_backtest(fleet, "s", values, times)
    assert {"raised", "resolved"} <= {event.type for event in events}
    assert story(events) == story(expected.events)


async def test_a_restart_at_any_point_changes_nothing(open_fleet):
    values, times = faulty()
    for start, end in [(0, 7), (7, 300), (300, 802), (802, 810), (810, 1500)]:
        fleet = await open_fleet()
        await feed(fleet, "s", values[start:end], times[start:end], 50)
    await assert_as_backtest(fleet, "s", values, times)


async def test_the_ring_keeps_the_last_history_points(open_fleet):
    fleet = await open_fleet(rules=[SeriesRule(match="*", history=300)])
    values, times = faulty(2500)
    await feed(fleet, "s", values, times, 77)
    await assert_as_backtest(fleet, "s", values, times)


async def test_scores_come_back_one_for_each_accepted_point(fleet):
    values, times = sine(2500), nanoseconds(2500)
    await feed(fleet, "s", values[:10], times[:10])
    result = await fleet.ingest(batch("s", values, times), scores=True)
    stored = await fleet.points.read("s", limit=None)
    assert counts(result) == (2490, 10, 0)
    np.testing.assert_array_equal(result.scores, backtest("s", values, times).scores[10:])
    np.testing.assert_allclose(result.scores, stored.scores[10:], rtol=0, atol=SCORE_STEP / 2)
    assert np.isnan(result.scores[0])
    assert np.isfinite(result.scores[-1])


async def test_late_points_are_kept_and_resends_change_nothing(fleet):
    first, second = batch("s", [1, 2, 4], [1, 2, 4]), batch("s", [3, 4, 5], [3, 4, 5])
    results = [counts(await fleet.ingest(each)) for each in (first, second, first, second)]
    assert results == [(3, 0, 0), (1, 1, 1), (0, 3, 0), (0, 3, 0)]
    points = await fleet.points.read("s")
    assert points.values.tolist() == [1, 2, 3, 4, 5]
    assert points.indexes.tolist() == [0, 1, -1, 2, 3]


async def test_a_second_value_for_an_earlier_time_is_late_and_a_missing_one_can_repeat(fleet):
    sent = batch("s", [1, 2, 2, np.nan, 1], np.array([5, 5, 5, 6, 5]) * SECOND)
    assert counts(await fleet.ingest(sent)) == (4, 1, 0)
    assert counts(await fleet.ingest(sent)) == (0, 5, 0)
    assert counts(await fleet.ingest(batch("s", [3], [5 * SECOND]))) == (0, 0, 1)


@pytest.mark.parametrize(("size", "decimals"), [(3000, 0), (35, 0), (37, 9)])
async def test_readings_that_share_a_stamp_are_all_scored_and_only_once(open_fleet, size, decimals):
    fleet, restarted = await open_fleet(), await open_fleet()
    values, stamps = (3 * faulty(3000)[0]).round(decimals), nanoseconds(600).repeat(5)
    events = await feed(fleet, "s", values, stamps, size)
    raised = {event.alarm.raised_index // 10 for event in events if event.type == "raised"}
    assert {230, 265} <= raised
    for resent in (size, 1001):
        assert await feed(restarted, "s", values, stamps, resent) == []
    expected = await assert_as_backtest(fleet, "s", values, stamps + np.arange(3000) % 5)
    assert story(backtest("s", values, stamps).events) == story(expected.events)


async def test_a_fleet_of_fast_sensors_keeps_every_reading(fleet):
    names, series = [f"s{number}" for number in range(20)], np.arange(100) % 20
    for stamp in nanoseconds(3):
        sent = Batch(names, series, np.ones(100), np.full(100, stamp), np.arange(100))
        assert counts(await fleet.ingest(sent)) == (100, 0, 0)
        assert counts(await fleet.ingest(sent)) == (0, 100, 0)


async def test_more_readings_on_one_stamp_than_a_round_or_the_ring_takes(fleet):
    sent = batch("s", np.ones(5000), nanoseconds(1).repeat(5000))
    assert counts(await fleet.ingest(sent)) == (5000, 0, 0)
    assert counts(await fleet.ingest(sent)) == (0, 5000, 0)


async def test_a_point_far_ahead_cannot_make_the_rest_late(fleet):
    now = time.time_ns()
    result = await fleet.ingest(
        batch("s", [1, 2, 3], [now, now + 365 * 86400 * SECOND, now + SECOND])
    )
    assert counts(result) == (2, 0, 0)
    assert [(each.at, "future" in each.reason) for each in result.rejected] == [(1, True)]


async def test_rapid_points_without_times_stay_in_order(fleet):
    await asyncio.gather(*(fleet.ingest(batch("s", [value])) for value in range(300)))
    points = await fleet.points.read("s")
    assert points.values.tolist() == list(range(300))
    assert (np.diff(points.times) >= 1000).all()


async def test_requests_that_share_a_commit_each_get_their_own_answer(fleet):
    values, times = faulty()
    requests = [batch("s", values[at : at + 3], times[at : at + 3]) for at in range(0, 1500, 3)]
    requests.insert(300, requests[298])
    commits = REGISTRY.get_sample_value(*COMMITS) or 0
    results = await asyncio.gather(*(fleet.ingest(each, scores=True) for each in requests))
    assert REGISTRY.get_sample_value(*COMMITS) - commits < 100
    assert counts(results.pop(300)) == (0, 3, 0)
    expected = await assert_as_backtest(fleet, "s", values, times)
    np.testing.assert_array_equal([each.scores for each in results], expected.scores.reshape(-1, 3))
    assert story(event for each in results for event in each.events) == story(expected.events)
    for number, result in enumerate(results):
        raised = [event.alarm for event in result.events if event.type == "raised"]
        assert all(alarm.raised_index // 3 == number for alarm in raised)


async def test_points_without_times_follow_those_with(fleet):
    await fleet.ingest(batch("s", [1, 2, 3], [NO_TIME, 20, 10]))
    assert (await fleet.points.read("s")).values.tolist() == [3, 2, 1]


async def test_resending_more_than_the_ring_holds_is_harmless(open_fleet):
    fleet = await open_fleet(rules=[SeriesRule(match="*", history=256)])
    values, times = faulty(5000)
    await feed(fleet, "s", values[:4000], times[:4000])
    assert counts(await fleet.ingest(batch("s", values, times))) == (1000, 4000, 0)
    assert counts(await fleet.ingest(batch("s", values[:100], times[:100]))) == (0, 0, 100)
    await assert_as_backtest(fleet, "s", values, times)


async def test_late_points_are_bounded_by_the_history(open_fleet):
    fleet = await open_fleet(rules=[SeriesRule(match="*", history=64)])
    await fleet.ingest(batch("s", np.zeros(31), 100 * np.arange(31)))
    late = 5 + 10 * np.arange(300)
    for times in np.split(late, 10)[::-1]:
        assert counts(await fleet.ingest(batch("s", times, times))) == (0, 0, 30)
    points = await fleet.points.read("s")
    assert points.times[points.indexes < 0].tolist() == late[-64:].tolist()


async def test_a_fleet_in_few_bytes_of_cache_gives_the_same_answers(open_fleet):
    fleet = await open_fleet(cache_megabytes=0.01)
    values, times = faulty()
    for start in range(0, 1500, 100):
        part = slice(start, start + 100)
        await asyncio.gather(*(feed(fleet, name, values[part], times[part]) for name in "abc"))
        assert fleet._loader.cache.nbytes <= 0.01 * 2**20
    for name in "abc":
        await assert_as_backtest(fleet, name, values, times)


async def test_requests_for_many_series_keep_each_ones_order(fleet):
    names = [f"s{number}" for number in range(700)]
    requests = [one_each(names, np.arange(700) + tick, tick) for tick in range(4)]
    results = await asyncio.gather(*map(fleet.ingest, requests))
    assert [counts(result) for result in results] == [(700, 0, 0)] * 4
    assert counts(await fleet.ingest(requests[1])) == (0, 700, 0)
    assert (await fleet.points.read("s699")).values.tolist() == [699, 700, 701, 702]


async def test_a_backfill_does_not_hold_up_another_series(fleet):
    backfill = asyncio.create_task(feed(fleet, "big", sine(19_000), nanoseconds(19_000)))
    await asyncio.sleep(0)
    await fleet.ingest(batch("small", [1]))
    assert not backfill.done()
    await backfill


async def test_a_request_that_is_given_up_still_ends_cleanly(fleet):
    values, times = faulty(5000)
    request = asyncio.create_task(feed(fleet, "s", values[:-1], times[:-1]))
    await asyncio.sleep(0)
    request.cancel()
    await feed(fleet, "s", values[-1:], times[-1:])
    await assert_as_backtest(fleet, "s", values, times)


async def test_overload_sheds_large_requests_and_not_small_ones(open_fleet):
    fleet = await open_fleet(limits={"queued_points": 1000})
    sizes = {"a": 2000, "b": 500, "c": 1}
    requests = [fleet.ingest(batch(name, sine(size))) for name, size in sizes.items()]
    first, second, third = await asyncio.gather(*requests, return_exceptions=True)
    assert (first.accepted, type(second), third.accepted) == (2000, UnavailableError, 1)
    assert (await fleet.ingest(batch("b", sine(500)))).accepted == 500


async def test_the_limit_on_series_holds_and_costs_no_other_point(open_fleet):
    fleet = await open_fleet(limits={"series": 5})
    names = [f"s{number}" for number in range(20)]
    results = await asyncio.gather(*(fleet.ingest(one_each(names[at::4], 1, 1)) for at in range(4)))
    assert sum(result.accepted for result in results) == 5
    again = await fleet.ingest(one_each(names, 1, 2))
    assert (again.accepted, len(again.rejected)) == (5, 15)
    assert "limits.series" in again.rejected[0].reason
    with pytest.raises(InvalidError, match=r"limits\.series"):
        await fleet.configure("another", SeriesConfig(), replace=True)


async def test_a_key_makes_a_retry_without_times_harmless_on_any_replica(open_fleet):
    one, other = await open_fleet(), await open_fleet()
    sent = batch("s", faulty(5000)[0])
    first, racing = await asyncio.gather(
        one.ingest(sent, scores=True, key="k"), other.ingest(sent, scores=True, key="k")
    )
    later = await one.ingest(sent, scores=True, key="k")
    assert first.events
    for retry in (racing, later):
        assert counts(retry) == counts(first) == (5000, 0, 0)
        assert story(retry.events) == story(first.events)
        np.testing.assert_array_equal(retry.scores, first.scores)
    assert (await one.describe("s")).summary.points == 5000


async def test_a_key_belongs_to_one_request(fleet):
    await fleet.ingest(batch("s", [1]), key="k")
    with pytest.raises(InvalidError, match="new key"):
        await fleet.ingest(batch("s", [2]), key="k")
    await fleet.ingest(batch("s", [1]), key="another")
    assert (await fleet.points.read("s")).values.tolist() == [1, 1]


async def test_replicas_taking_turns_or_racing_give_one_answer(open_fleet):
    replicas = [await open_fleet(), await open_fleet()]
    values, times = faulty()
    for turn, start in enumerate(range(0, 1500, 30)):
        sent = batch("s", values[start : start + 30], times[start : start + 30])
        chosen = replicas if turn % 3 == 0 else [replicas[turn % 2]]
        results = await asyncio.gather(*(replica.ingest(sent) for replica in chosen))
        assert sum(result.accepted for result in results) == 30
    for replica in replicas:
        await assert_as_backtest(replica, "s", values, times)


@pytest.mark.parametrize("name", ["a{b}c", "}{", "x:y z/é☃", "*", 'cpu{host="a"}'])
async def test_names_stay_text(fleet, name):
    await fleet.ingest(batch(name, [1]))
    assert [each.name for each in (await fleet.catalog.list(glob=name)).items] == [name]
