"""`[[series]]` rules and series that exist. Opening a fleet stands for a restart."""

import asyncio

import pytest

from service.series.config import SeriesConfig, SeriesRule
from service.series.layers import sources_of
from service.store import backup
from service.store.keys import Address
from tests.series.feeding import batch, feed, one_each
from tests.support.signals import nanoseconds, sine
from tests.support.waiting import eventually

pytestmark = pytest.mark.anyio


def rule(**settings):
    return [SeriesRule(match="*", **settings)]


async def in_force(fleet, name="s"):
    config = (await fleet.describe(name)).config
    sources = sources_of(config).items()
    return {key: (getattr(config, key), source) for key, source in sources if source != "default"}


async def test_a_changed_rule_holds_from_the_first_point_and_a_removed_one_no_more(open_fleet):
    first, names = await open_fleet(rules=rule(valid_range=(0, 100))), [f"s{n}" for n in range(40)]
    times = nanoseconds(4)
    for time in times[:2]:
        assert not (await first.ingest(one_each(names, 70, time))).events
    await open_fleet(rules=rule(valid_range=(0, 50)))
    events = (await first.ingest(one_each(names, 70, times[2]))).events
    assert {(event.alarm.series, event.alarm.kind) for event in events} == {
        (name, "out_of_range") for name in names
    }
    assert await in_force(first, "s0") == {"valid_range": ((0, 50), "rule")}
    last = await open_fleet()
    assert await in_force(last, "s0") == {}
    assert (await last.describe("s0")).summary.points == 3


async def test_the_api_wins_even_with_a_default_until_it_lets_go(open_fleet):
    fleet = await open_fleet(rules=rule(sigmas=4, direction="up"))
    await fleet.configure("s", SeriesConfig(sigmas=3), replace=True)
    fleet = await open_fleet(rules=rule(sigmas=5, direction="down"))
    assert await in_force(fleet) == {"sigmas": (3, "api"), "direction": ("down", "rule")}
    await fleet.configure("s", SeriesConfig(), replace=False, reset=["sigmas"])
    assert (await in_force(fleet))["sigmas"] == (5, "rule")


async def test_what_the_sender_said_comes_back_from_under_a_rule(open_fleet):
    fleet = await open_fleet(rules=rule(counter=False, labels={"site": "north", "team": "a"}))
    await fleet.ingest(batch("s", [1], labels={"s": {"site": "x", "host": "h"}}, counters={"s"}))
    fleet = await open_fleet(rules=rule(labels={"team": "b"}))
    assert await in_force(fleet) == {
        "counter": (True, "sender"),
        "labels": ({"site": "x", "host": "h", "team": "b"}, "rule"),
    }
    await fleet.declare_counter("s", False)
    await fleet.declare_counter("absent", False)
    assert (await in_force(fleet))["counter"] == (False, "sender")
    await fleet.configure("s", SeriesConfig(counter=True), replace=False)
    await fleet.declare_counter("s", None)
    assert (await in_force(fleet))["counter"] == (True, "api")


@pytest.mark.parametrize("later", [rule(history=100), []], ids=["lowered", "removed"])
async def test_no_rule_drops_points(open_fleet, caplog, later):
    await feed(await open_fleet(rules=rule(history=5000)), "s", sine(4500), nanoseconds(4500))
    fleet = await open_fleet(rules=later)
    await fleet.configure("s", SeriesConfig(), replace=True)
    assert await in_force(fleet) == {"history": (5000, "kept")}
    assert (await fleet.points.read("s", limit=None)).values.size == 4500
    assert "would drop points" in caplog.text
    await fleet.configure("s", SeriesConfig(), replace=False, reset=["history"])
    assert (await fleet.points.read("s", limit=None)).values.size == (100 if later else 4096)


async def test_a_series_that_cannot_follow_is_named_and_holds_up_no_other(
    open_fleet, shared_redis, caplog
):
    fleet = await open_fleet()
    await fleet.configure("short", SeriesConfig(history=100), replace=True)
    for name in ("damaged", "s"):
        await fleet.configure(name, SeriesConfig(labels={"a": "b" * 100}), replace=True)
    shared_redis.client.hset(Address("damaged").shard.configs, "damaged", "junk")
    fleet = await open_fleet(rules=rule(window=100), limits={"label_bytes": 50})
    assert "'short': the rules cannot be applied" in caplog.text
    assert (await in_force(fleet))["window"] == (100, "rule")


async def test_a_start_with_the_same_rules_writes_nothing(open_fleet):
    rules = rule(method="ensemble", valid_range=(0, 1), detectors=("stan",), labels={"a": "b"})
    fleet = await open_fleet(rules=rules)
    await fleet.ingest(batch("s", [1], labels={"s": {"a": "c"}}))
    before = await fleet.store.series.heads([Address("s")])
    await open_fleet(rules=rules)
    assert await fleet.store.series.heads([Address("s")]) == before


async def test_a_restored_series_follows_the_running_rules(open_fleet, monkeypatch):
    fleet = await open_fleet(rules=rule(sigmas=4))
    await fleet.ingest(batch("s", [1]))
    records = [record async for record in backup.dump(fleet.store)]
    await fleet.delete("s")
    monkeypatch.setattr("service.series.fleet._TIDY_SECONDS", 0.05)
    fleet = await open_fleet(rules=rule(sigmas=5))
    async for _ in backup.restore(fleet.store, records, replace=False):
        pass

    async def follows():
        return await in_force(fleet) == {"sigmas": (5, "rule")}

    await eventually(follows)


async def test_of_an_earlier_format_only_what_nothing_accounts_for_stays(
    open_fleet, shared_redis, caplog
):
    name = 'threads_count{job="a"}'
    stored = SeriesConfig(
        valid_range=(0, 9), sigmas=7, counter=True, labels={"job": "a", "team": "x"}
    )
    await (await open_fleet()).configure(name, stored, replace=True)
    configs = Address(name).shard.configs
    shared_redis.client.hset(configs, name, b"\x02" + stored.model_dump_json().encode())
    await open_fleet(rules=rule(valid_range=(0, 9), sigmas=4, labels={"team": "x"}))
    assert "sigmas is not as the rules have it" in caplog.text
    changed = rule(valid_range=(0, 5), sigmas=4, direction="up", labels={"team": "y"})
    assert await in_force(await open_fleet(rules=changed), name) == {
        "valid_range": ((0, 5), "rule"),
        "direction": ("up", "rule"),
        "labels": ({"job": "a", "team": "y"}, "rule"),
        "counter": (True, "sender"),
        "sigmas": (7, "unknown"),
    }


async def test_new_rules_reach_a_series_that_was_being_created(open_fleet, monkeypatch):
    fleet = await open_fleet(rules=rule(sigmas=4))
    await fleet.ingest(batch("stored", [1]))
    commit, is_held, may_go = fleet.store.commit, asyncio.Event(), asyncio.Event()

    async def hold_the_first(*args, **options):
        monkeypatch.undo()
        is_held.set()
        await may_go.wait()
        return await commit(*args, **options)

    async def follows(name):
        return await in_force(fleet, name) == {"sigmas": (5, "rule")}

    monkeypatch.setattr(fleet.store, "commit", hold_the_first)
    creating = asyncio.create_task(fleet.ingest(batch("new", [1])))
    await is_held.wait()
    await fleet.set_rules(rule(sigmas=5))
    await eventually(lambda: follows("stored"))
    may_go.set()
    await creating
    await eventually(lambda: follows("new"))
