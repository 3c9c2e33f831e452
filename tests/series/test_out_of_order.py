"""Late points, and times that are wrong."""

import time
from types import SimpleNamespace

import numpy as np
import pytest

from service.formats.timestamps import parse_timestamp
from service.series.backtest import backtest
from service.series.config import SeriesConfig, SeriesRule
from service.series.methods import METHODS
from tests.series.feeding import assert_as_backtest, batch, counts, feed, logged, story
from tests.support.signals import SECOND, sine, with_fault

pytestmark = pytest.mark.anyio

MINUTE, HOUR, DAY = 60 * SECOND, 3600 * SECOND, 86400 * SECOND
TRAINED = 1200


@pytest.fixture(params=METHODS)
def rules(request):
    return [SeriesRule(match="*", method=request.param, train=800, history=2048)]


@pytest.fixture
async def replicas(open_fleet, rules):
    return [await open_fleet(rules=rules), await open_fleet(rules=rules, cache_megabytes=0.01)]


def minutes(count, *, live_at=None):
    """Point `live_at` is stamped now. Without it, all are from long ago."""
    now = time.time_ns() // SECOND * SECOND
    first = now - 2000 * DAY if live_at is None else now - live_at * MINUTE
    return first + MINUTE * np.arange(count)


async def send(replicas, values, times, size=1):
    """Through each replica in turn. Returns each request's counts, and the alarms raised."""
    results = [
        await replicas[turn % len(replicas)].ingest(
            batch("s", values[start : start + size], times[start : start + size])
        )
        for turn, start in enumerate(range(0, len(values), size))
    ]
    events = [event for result in results for event in result.events]
    return [counts(each) for each in results], [e.alarm for e in events if e.type == "raised"]


def covers(alarm, first, last):
    return parse_timestamp(alarm.start) <= last and first <= parse_timestamp(alarm.end)


async def assert_resending_changes_nothing(replicas, values, times):
    async def stored():
        points = await replicas[0].points.read("s", limit=None)
        summary = await replicas[0].points.summary("s")
        events = story(await logged(replicas[0]))
        return points.times.tolist(), points.indexes.tolist(), summary.tobytes(), events

    before = await stored()
    await send(replicas, values[-12:], times[-12:])
    await send(replicas, values, times, 400)
    assert await stored() == before


@pytest.mark.parametrize(
    ("error", "is_live", "lost"),
    [(50 * MINUTE, True, 0), (50 * MINUTE, False, 2), (900 * DAY, False, 2)],
)
async def test_a_series_recovers_from_one_time_that_is_ahead(replicas, error, is_live, lost):
    values = with_fault(sine(TRAINED + 41), TRAINED + 30, length=4, height=25.0)
    times = minutes(values.size, live_at=TRAINED + 40 if is_live else None)
    times[TRAINED] = times[-1] + error
    await send(replicas, values[: TRAINED + 1], times[: TRAINED + 1], TRAINED)
    outcomes, alarms = await send(replicas, values[TRAINED + 1 :], times[TRAINED + 1 :])
    assert outcomes == [(0, 0, 1)] * lost + [(1, 0, 0)] * (40 - lost)
    assert any(covers(alarm, times[TRAINED + 30], times[TRAINED + 33]) for alarm in alarms)
    assert (await replicas[0].describe("s")).summary.time == times[-1]
    assert (await replicas[0].points.read("s", limit=None)).times.tolist() == sorted(times)
    await assert_resending_changes_nothing(replicas, values, times)


@pytest.mark.parametrize("size", [1, 50])
@pytest.mark.parametrize("wrong", [-2000 * DAY, DAY, 1999 * DAY])
async def test_a_wrong_first_time_does_not_stop_the_rest(fleet, wrong, size):
    times = minutes(6 * size)
    await fleet.ingest(batch("s", [0], [times[0] + wrong]))
    outcomes, _ = await send([fleet], sine(times.size), times, size)
    assert outcomes[2:] == [(size, 0, 0)] * 4
    assert (await fleet.points.read("s")).times.size == times.size + 1


@pytest.mark.parametrize("error", [HOUR + 13 * MINUTE, HOUR + 7 * SECOND, 20_000 * DAY])
async def test_a_clock_that_is_set_back_is_followed_without_an_alarm(replicas, error):
    values, times = sine(2540), minutes(2540, live_at=2499)
    times[2500:] -= error
    await send(replicas, values[:2500], times[:2500], 2500)
    outcomes, alarms = await send(replicas, values[2500:], times[2500:])
    assert outcomes == [(0, 0, 1)] * 2 + [(1, 0, 0)] * 38
    assert not any(alarm.late for alarm in alarms)
    stored = await replicas[1].points.read("s", limit=None)
    assert set(values[2000:]) <= set(stored.values)
    await assert_resending_changes_nothing(replicas, values[600:], times[600:])
    _, alarms = await send(replicas, [40.0], [times[-1] + MINUTE])
    assert not any(alarm.late for alarm in alarms)
    assert "anomaly" in (await replicas[0].describe("s")).summary.firing


@pytest.fixture
def clock(monkeypatch):
    """The service's, which stands still until a test moves it."""
    clock = SimpleNamespace(now=time.time_ns() // HOUR * HOUR + 10 * MINUTE)
    monkeypatch.setattr(time, "time_ns", lambda: clock.now)
    return clock


async def send_live(fleet, clock, values, times, size):
    """A point a second, in requests of `size`. Returns how many of each were accepted."""
    accepted = []
    for start in range(0, values.size, size):
        clock.now += size * SECOND
        part = slice(start, start + size)
        accepted.append((await fleet.ingest(batch("s", values[part], times[part]))).accepted)
    return accepted


@pytest.mark.parametrize(
    ("is_uptime", "error", "offset"),
    [
        (False, HOUR, 0),
        (False, 700 * SECOND + 1, 0),
        (False, 700 * SECOND, 5),
        (True, 3990 * SECOND, 0),
    ],
    ids=["zone", "other stamps", "other values", "uptime"],
)
async def test_a_clock_set_back_beyond_the_ring_is_known_by_its_pace(
    open_fleet, clock, is_uptime, error, offset
):
    fleet = await open_fleet(rules=[SeriesRule(match="*", history=256)])
    times = (0 if is_uptime else clock.now) + SECOND * np.arange(1, 4081)
    await send_live(fleet, clock, sine(4000), times[:4000], 200)
    accepted = await send_live(fleet, clock, np.zeros(80) + offset, times[4000:] - error, 20)
    assert accepted == [0, 0, 20, 20]
    assert (await fleet.describe("s")).no_data_after is not None


@pytest.mark.parametrize("size", [1, 20])
@pytest.mark.parametrize("how", ["live", "uploaded", "numbered"])
async def test_a_resend_at_its_first_pace_is_no_clock_step(open_fleet, clock, how, size):
    fleet = await open_fleet(rules=[SeriesRule(match="*", history=256)])
    values, times = sine(3600), SECOND * np.arange(1, 3601)
    if how == "live":
        values, times = values[:3000], times[:3000] + clock.now
        await send_live(fleet, clock, values, times, 200)
    else:
        times += clock.now - HOUR if how == "uploaded" else 0
        await feed(fleet, "s", values, times)
    assert await send_live(fleet, clock, values[: 8 * size], times[: 8 * size], size) == [0] * 8
    await assert_as_backtest(fleet, "s", values, times)


async def test_a_resend_from_beyond_the_ring_is_no_clock_step(open_fleet):
    fleet = await open_fleet(rules=[SeriesRule(match="*", history=256, valid_range=(-2, 2))])
    values, times = with_fault(sine(1000), 5, length=3, height=9.0), minutes(1000)
    await feed(fleet, "s", values, times)
    assert await send([fleet], values[:20], times[:20]) == ([(0, 0, 1)] * 20, [])
    await assert_resending_changes_nothing([fleet], values, times)


async def test_points_without_times_are_not_stamped_after_a_wrong_one(fleet):
    await fleet.ingest(batch("s", [1], [time.time_ns() + 50 * MINUTE]))
    for value in (2, 3):
        await fleet.ingest(batch("s", [value]))
    assert (await fleet.points.read("s")).values.tolist() == [2, 3, 1]


@pytest.mark.parametrize("order", ["at once", "singly", "newest first"])
@pytest.mark.parametrize("height", [0.0, 20.0])
async def test_a_backlog_is_judged_and_its_alarm_is_late(replicas, order, height):
    values = with_fault(sine(TRAINED + 121), TRAINED + 60, length=10, height=height)
    times = minutes(values.size, live_at=TRAINED + 120)
    await send(replicas, values[:TRAINED], times[:TRAINED], TRAINED)
    await send(replicas, values[-1:], times[-1:])
    backlog = slice(-2, TRAINED - 1, -1) if order == "newest first" else slice(TRAINED, -1)
    size = {"at once": 120, "singly": 1, "newest first": 15}[order]
    outcomes, alarms = await send(replicas, values[backlog], times[backlog], size)
    assert set(outcomes) == {(0, 0, size)}
    assert [(alarm.kind, alarm.late) for alarm in alarms] == [("anomaly", True)] * bool(height)
    for alarm in alarms:
        assert covers(alarm, times[TRAINED + 60], times[TRAINED + 69])
        assert "arrived late" in alarm.reason
        assert (await replicas[0].store.alarms.get(alarm.id)).state == "resolved"
    await assert_resending_changes_nothing(replicas, values, times)


async def test_a_milder_alarm_beside_a_backlog_does_not_hide_its_fault(replicas):
    values = with_fault(sine(TRAINED + 30), TRAINED + 15, length=3, height=20.0)
    values[TRAINED + 20 :] = values[TRAINED + 20 :] / 4 - 0.8
    times = minutes(values.size, live_at=TRAINED + 30)
    is_late = np.arange(values.size) // 20 == TRAINED // 20
    await send(replicas, values[~is_late], times[~is_late], TRAINED)
    _, alarms = await send(replicas, values[is_late], times[is_late], 20)
    assert any(covers(alarm, times[TRAINED + 15], times[TRAINED + 17]) for alarm in alarms)


async def test_a_backlog_that_no_clock_vouches_for_is_followed_and_marked_late(replicas):
    values = with_fault(sine(TRAINED + 61), TRAINED + 40, length=5, height=20.0)
    times = minutes(values.size)
    await send(replicas, values[:TRAINED], times[:TRAINED], TRAINED)
    await send(replicas, values[-1:], times[-1:])
    _, alarms = await send(replicas, values[TRAINED:-1], times[TRAINED:-1])
    assert alarms
    assert all(alarm.late for alarm in alarms)


async def test_swapped_points_are_judged_and_harmless_ones_are_quiet(replicas):
    values, times = sine(TRAINED + 120), minutes(TRAINED + 120, live_at=TRAINED + 120)
    values[TRAINED + 100] += 20
    await send(replicas, values[:TRAINED], times[:TRAINED], TRAINED)
    order = TRAINED + np.arange(120)
    order[0::10], order[1::10] = order[1::10], order[0::10].copy()
    outcomes, alarms = await send(replicas[:1], values[order], times[order])
    assert outcomes.count((0, 0, 1)) == 12
    (alarm,) = [alarm for alarm in alarms if alarm.late]
    assert covers(alarm, times[TRAINED + 100], times[TRAINED + 100])


async def test_a_swapped_point_within_a_fault_is_not_a_second_alarm(replicas):
    values = with_fault(sine(TRAINED + 6), TRAINED, length=6, height=20.0)
    times = minutes(values.size, live_at=TRAINED + 6)
    await send(replicas, values[:TRAINED], times[:TRAINED], TRAINED)
    order = TRAINED + np.array([1, 0, 2, 4, 3, 5])
    _, alarms = await send(replicas, values[order], times[order])
    assert [alarm.late for alarm in alarms] == [False]


@pytest.mark.parametrize("age", [90 * SECOND, 2 * MINUTE, 500 * MINUTE + 1, 20_000 * DAY])
async def test_the_valid_range_holds_for_a_point_of_any_age(open_fleet, rules, age):
    limits = SeriesRule(match="*", history=256, train=2000, valid_range=(-30, -10))
    fleet = await open_fleet(rules=[*rules, limits])
    times = minutes(600, live_at=600)
    await feed(fleet, "s", sine(600) - 18, times)
    outcomes, (alarm,) = await send([fleet], [25.0], [times[-1] - age])
    assert (outcomes, alarm.kind, alarm.value, alarm.late) == (
        [(0, 0, 1)],
        "out_of_range",
        25,
        True,
    )
    assert (await send([fleet], [25.0], [times[-1] - age]))[1] == []


async def test_a_counters_backlog_is_judged_by_its_rate(replicas):
    rises = with_fault(20 + sine(TRAINED + 121), TRAINED + 60, length=10, height=100.0)
    values, times = rises.cumsum(), minutes(rises.size, live_at=TRAINED + 120)
    await replicas[0].configure("s", SeriesConfig(counter=True), replace=True)
    await send(replicas, values[:TRAINED], times[:TRAINED], TRAINED)
    await send(replicas, values[-1:], times[-1:])
    _, (alarm,) = await send(replicas, values[TRAINED:-1], times[TRAINED:-1], 120)
    assert alarm.reason.startswith("The rate")
    assert covers(alarm, times[TRAINED + 60], times[TRAINED + 69])


@pytest.mark.parametrize("method", METHODS)
def test_a_backtest_scores_a_second_value_for_one_time(method):
    values, times = sine(3000), minutes(3000)
    repeats = [2500, 2700, 2999]
    values, times = np.append(values, [0.5, 30, -60]), np.append(times, times[repeats])
    settings = SeriesConfig(valid_range=(-50, 50), train=800).to_settings()
    result = backtest("s", values, times, settings, method=method)
    assert result.values.size == 3003
    assert {("anomaly", 30), ("out_of_range", -60)} <= {(a.kind, a.value) for a in result.alarms}


async def test_in_any_disorder_each_point_is_stored_once(replicas):
    rng, clock, requests = np.random.default_rng(1), minutes(1)[0], []
    for size in rng.choice([1, 1, 1, 3, 30], 100):
        clock += SECOND * rng.choice([0, rng.integers(-400, 300)], p=[0.9, 0.1])
        times = clock + SECOND * np.arange(1, size + 1)
        clock = times[-1]
        times += SECOND * rng.choice([0, rng.integers(-900, 900)], p=[0.9, 0.1])
        requests.append(batch("s", rng.integers(0, 3, size), times))
    for request in requests:
        await replicas[rng.integers(2)].ingest(request)
    sent = {pair for each in requests for pair in zip(each.times, each.values, strict=True)}
    stored = await replicas[0].points.read("s", limit=None)
    assert sorted(zip(stored.times // SECOND * SECOND, stored.values, strict=True)) == sorted(sent)
    assert (await replicas[0].points.summary("s"))["count"].sum() == len(sent)
    for request in requests:
        assert counts(await replicas[0].ingest(request)) == (0, request.times.size, 0)
