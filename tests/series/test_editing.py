import asyncio

import numpy as np
import pytest
from pydantic import ValidationError

from service.errors import InvalidError, NotFoundError
from service.series.config import SeriesConfig, SeriesRule
from tests.series.feeding import assert_as_backtest, batch, counts, faulty, feed, logged
from tests.support.signals import nanoseconds, sine
from tests.support.waiting import eventually

pytestmark = pytest.mark.anyio


async def test_put_starts_from_the_rules_and_patch_from_what_is_there(open_fleet):
    rules = [
        SeriesRule(match="*", sigmas=4, labels={"site": "north"}),
        SeriesRule(match="pump/*", direction="up", labels={"kind": "pump"}),
    ]
    fleet = await open_fleet(rules=rules)
    first = await fleet.configure("pump/1", SeriesConfig(min_deviation=2), replace=True)
    patched = await fleet.configure("pump/1", SeriesConfig(sigmas=5), replace=False)
    put = await fleet.configure("pump/1", SeriesConfig(), replace=True)
    seen = [(each.config.sigmas, each.config.min_deviation) for each in (first, patched, put)]
    assert seen == [(4, 2), (5, 2), (4, 0)]
    assert (put.config.direction, put.config.labels) == ("up", {"site": "north", "kind": "pump"})


async def test_what_a_format_knows_is_used_when_it_creates_a_series(open_fleet):
    fleet = await open_fleet(rules=[SeriesRule(match="*", labels={"site": "north"})])
    await fleet.ingest(batch("s", [1], labels={"s": {"site": "x", "host": "a"}}, counters={"s"}))
    config = (await fleet.describe("s")).config
    assert (config.labels, config.counter) == ({"site": "north", "host": "a"}, True)


@pytest.mark.parametrize(
    "given", [{"sigmas": 0}, {"history": 1}, {"train": True}, {"valid_range": (2, 1)}, {"x": 1}]
)
def test_a_bad_configuration_is_refused(given):
    with pytest.raises(ValidationError):
        SeriesConfig(**given)


@pytest.mark.parametrize(
    ("given", "cause"),
    [({"history": 9000}, "limits.history"), ({"labels": {"a": "", "b": ""}}, "limits.labels"),
     ({"window": 100}, "window")],
)  # fmt: skip
async def test_a_change_past_a_limit_changes_nothing(open_fleet, given, cause):
    fleet = await open_fleet(limits={"history": 8192, "labels": 1})
    before = await fleet.configure("s", SeriesConfig(history=100), replace=True)
    with pytest.raises(InvalidError, match=cause):
        await fleet.configure("s", SeriesConfig(**given), replace=False)
    assert (await fleet.describe("s")).config == before.config


async def test_a_bad_rule_is_refused_at_the_start(open_fleet):
    with pytest.raises(InvalidError, match=r"pump.*limits\.history"):
        await open_fleet(limits={"history": 5000}, rules=[SeriesRule(match="pump", history=6000)])


async def test_another_replica_takes_up_a_change_and_loses_nothing_learned(open_fleet):
    one, other = await open_fleet(), await open_fleet()
    values, times = faulty()
    await feed(one, "s", values[:700], times[:700])
    await other.configure("s", SeriesConfig(no_data_after=0), replace=False)
    await feed(one, "s", values[700:], times[700:])
    await assert_as_backtest(one, "s", values, times)
    await other.configure("s", SeriesConfig(valid_range=(-3, 3), history=200), replace=False)
    events = await feed(one, "s", [4.0], nanoseconds(1, first=1500))
    assert "out_of_range" in {event.alarm.kind for event in events}
    assert (await one.points.read("s")).indexes.tolist() == list(range(1301, 1501))


async def test_a_longer_history_still_tells_what_it_has_forgotten(fleet):
    await fleet.configure("s", SeriesConfig(history=64), replace=True)
    sent = batch("s", sine(1000), nanoseconds(1000))
    await fleet.ingest(sent)
    await fleet.configure("s", SeriesConfig(history=4096), replace=False)
    assert counts(await fleet.ingest(sent)) == (0, 1000, 0)
    assert (await fleet.points.read("s")).indexes.min() > 0


async def test_training_on_given_values_or_stored_ones_makes_a_series_ready(open_fleet):
    fleet = await open_fleet(rules=[SeriesRule(match="*", train=2000)])
    times = nanoseconds(900)
    await feed(fleet, "stored", sine(900), times)
    assert (await fleet.describe("stored")).summary.status == "warming"
    with pytest.raises(InvalidError, match="there are 10"):
        await fleet.train("stored", since=times[5], until=times[14])
    await fleet.train("stored", since=times[100])
    await fleet.train("given", batch=batch("given", sine(900)))
    other = await open_fleet()
    for name, points in [("stored", 900), ("given", 0)]:
        summary = (await other.describe(name)).summary
        assert (summary.status, summary.points) == ("ready", points)
    assert await fleet.catalog.counts() == {"warming": 0, "ready": 2}


async def test_top_places_the_worst_fault(open_fleet):
    await feed(await open_fleet(), "s", *faulty())
    (peak,) = await (await open_fleet()).top("s", 1)
    assert min(abs(peak.index - 802), abs(peak.index - 1152)) <= max(50, peak.length)


async def test_deleting_resolves_what_fires_and_leaves_no_key(open_fleet, shared_redis):
    one, other = await open_fleet(), await open_fleet()
    values, times = faulty()
    await feed(one, "pump", values[:1153], times[:1153])
    await one.ingest(batch("pump", [1], [5]))
    (firing,), _ = await one.store.alarms.list(state="firing")
    await other.delete("pump")
    last = (await logged(one))[-1]
    assert (last.type, last.alarm.id) == ("resolved", firing.id)
    kinds = {key.split(b":")[2] for key in shared_redis.client.scan_iter()}
    assert kinds <= {b"format", b"alarm-log", b"relayed", b"events", b"writer"}
    assert counts(await one.ingest(batch("pump", values[:5], times[:5]))) == (5, 0, 0)


async def test_an_unknown_series_or_alarm_is_not_found(fleet):
    calls = [
        fleet.describe("s"), fleet.delete("s"), fleet.top("s", 1), fleet.train("s"),
        fleet.points.read("s"), fleet.configure("s", SeriesConfig(), replace=False),
        fleet.give_feedback("0" * 24, "real"), fleet.store.alarms.get("nonsense"),
    ]  # fmt: skip
    errors = await asyncio.gather(*calls, return_exceptions=True)
    assert {type(error) for error in errors} == {NotFoundError}


async def test_feedback_from_one_replica_quiets_a_repeat_on_another(open_fleet):
    one, other = await open_fleet(), await open_fleet()
    values, times = sine(3000), nanoseconds(3000)
    values[[1500, 2500]] += 8
    raised = (await feed(one, "s", values[:2000], times[:2000]))[-1].alarm
    marked = await other.give_feedback(raised.id, "expected")
    assert marked.feedback == (await one.store.alarms.get(raised.id)).feedback == "expected"
    repeat = (await feed(one, "s", values[2000:2600], times[2000:2600]))[-1].alarm
    assert (repeat.silenced, repeat.quiet.id) == (True, raised.id)


async def test_idle_series_expire_and_busy_ones_do_not(open_fleet):
    fleet = await open_fleet()
    await fleet.ingest(batch("idle", [1]))
    await open_fleet(idle_series_days=2 / 86400)

    async def only_the_busy_one_is_left():
        await fleet.ingest(batch("busy", [np.nan]))
        return [each.name for each in (await fleet.catalog.list()).items] == ["busy"]

    await eventually(only_the_busy_one_is_left)
