"""Series of different methods in one fleet."""

import asyncio
import re
import threading
from pathlib import Path

import numpy as np
import pytest

from detectors import ensemble
from detectors.classic import Classic
from service.formats.batch import Batch
from service.series.backtest import backtest
from service.series.config import SeriesConfig, SeriesRule
from service.series.layers import Layers
from service.series.methods import METHODS, EnsembleModel
from service.store import backup
from service.store.keys import Address
from tests.series.feeding import assert_as_backtest, batch, faulty, feed, logged
from tests.support.signals import nanoseconds, sine, with_fault

pytestmark = pytest.mark.anyio

CLASSIC = SeriesConfig(method="classic", train=512)
RULES = [SeriesRule(match="classic/*", method="classic", train=512)]


def test_a_training_length_that_was_not_chosen_follows_the_method():
    classic = Layers("pump").edited(SeriesConfig(method="classic"))
    assert SeriesConfig(method="classic").train == classic.under([]).train == 2048
    assert classic.edited(SeriesConfig(method="ensemble")).under([]).train == SeriesConfig().train
    assert classic.under([SeriesRule(match="*", train=999)]).train == 999
    rules = [SeriesRule(match="*", method="classic"), SeriesRule(match="*", sigmas=4)]
    assert Layers("pump").under(rules).train == 2048


async def test_replicas_that_take_turns_give_one_answer(open_fleet):
    replicas, (values, times) = [await open_fleet(), await open_fleet()], faulty()
    await replicas[0].configure("pump", CLASSIC, replace=True)
    for number, part in enumerate(np.array_split(np.arange(len(values)), 40)):
        await replicas[number % 2].ingest(batch("pump", values[part], times[part]))
    assert (await assert_as_backtest(await open_fleet(), "pump", values, times)).alarms


async def test_one_request_may_mix_methods(open_fleet):
    fleet, names = await open_fleet(rules=RULES), ["a", "classic/a", "classic/b", "b", "c"]
    signals, times = np.array([faulty(seed=seed)[0] for seed in range(5)]), nanoseconds(1500)
    for part in np.array_split(np.arange(1500), 100):
        series = np.arange(5).repeat(part.size)
        columns = series, signals[:, part].ravel(), np.tile(times[part], 5), np.arange(series.size)
        await fleet.ingest(Batch(names, *columns))
    for name, values in zip(names, signals, strict=True):
        assert (await assert_as_backtest(fleet, name, values, times)).alarms
    assert (await fleet.describe("classic/a")).config.method == "classic"


@pytest.mark.parametrize("trouble", ["restored from a backup", "snapshot damaged"])
async def test_a_classic_series_goes_on(trouble, fleet, open_fleet, shared_redis):
    values, times = faulty()
    await fleet.configure("pump", CLASSIC, replace=True)
    await feed(fleet, "pump", values[:803], times[:803], 100)
    if trouble == "snapshot damaged":
        shared_redis.client.setrange(Address("pump").snapshot, 99, b"damage")
    else:
        records = [record async for record in backup.dump(fleet.store)]
        shared_redis.client.flushall()
        assert all([done async for _, done in backup.restore(fleet.store, records, replace=False)])
    again = await open_fleet()
    await feed(again, "pump", values[803:], times[803:], 100)
    await assert_as_backtest(again, "pump", values, times)


@pytest.mark.parametrize(("old", "new"), [("ensemble", "classic"), ("classic", "ensemble")])
async def test_a_live_series_changes_method_in_a_fault_and_stays_ready(fleet, open_fleet, old, new):
    values, times = with_fault(sine(3000), 2300, length=10), nanoseconds(3000)
    await fleet.configure("pump", SeriesConfig(method=old), replace=True)
    await feed(fleet, "pump", values[:2305], times[:2305])
    before = await fleet.points.read("pump", limit=None)
    (firing,) = [each for each in (await fleet.store.alarms.list())[0] if each.state == "firing"]
    changed = await fleet.configure("pump", SeriesConfig(method=new), replace=False)
    assert (changed.summary.status, changed.summary.firing) == ("ready", ("anomaly",))
    await feed(await open_fleet(), "pump", values[2305:], times[2305:])
    after = await fleet.points.read("pump", limit=None)
    alone = backtest("pump", values, times, changed.config.to_settings(), method=new)
    wanted = alone.stored_rows()["score"]
    np.testing.assert_array_equal(after.scores, np.r_[before.scores, wanted[2305:]])
    told = [e for e in await logged(fleet) if 2300 <= e.alarm.raised_index < 2360]
    assert [(e.type, e.alarm.id) for e in told if e.type != "updated"] == [
        ("raised", firing.id),
        ("resolved", firing.id),
    ]


async def test_a_change_to_a_method_that_must_still_learn_resolves_the_alarm(fleet):
    await feed(fleet, "pump", with_fault(sine(1000), 998, length=2), nanoseconds(1000))
    summary = (await fleet.configure("pump", SeriesConfig(method="classic"), replace=False)).summary
    assert (summary.status, summary.points_needed, summary.firing) == ("warming", 1048, ())
    assert (await logged(fleet))[-1].type == "resolved"


@pytest.mark.parametrize("is_cached", [True, False])
@pytest.mark.parametrize("method", ["classic", "ensemble"])
async def test_long_windows_hold_up_no_other_series(open_fleet, monkeypatch, method, is_cached):
    """Their scoring, or their replay, is held until the others have been answered."""
    fleet, names = await open_fleet(), [f"long/{number}" for number in range(5)]
    config = SeriesConfig(method=method, detectors=("damp",), window=2048, history=32768, train=64)
    values, times = sine(8300), nanoseconds(8300)
    warm = 8200 if method == "classic" else 5
    for name in names:
        await fleet.configure(name, config, replace=True)
        await feed(fleet, name, values[:warm], times[:warm])
        await fleet.configure(name, SeriesConfig(), replace=False)
        await feed(fleet, name, values[warm : warm + 1], times[warm : warm + 1])
    fleet = fleet if is_cached else await open_fleet()
    held, released = threading.Event(), threading.Event()

    def holding(call, is_long):
        def wrapper(subject, *args):
            if is_long(subject):
                held.set()
                assert released.wait(30)
            return call(subject, *args)

        return wrapper

    def is_long(model):
        return model.settings.window == 2048

    for kind in (Classic, EnsembleModel):
        monkeypatch.setattr(kind, "observe", holding(kind.observe, is_long))
    many = holding(ensemble.observe_many, lambda models: any(map(is_long, models)))
    monkeypatch.setattr(ensemble, "observe_many", many)
    sends = []
    for name, size in zip(names, (1, 1, 1, 90, 90), strict=True):
        part = slice(warm + 1, warm + 1 + size)
        sends.append(asyncio.create_task(fleet.ingest(batch(name, values[part], times[part]))))
        await asyncio.sleep(0.02)
    try:
        assert await asyncio.to_thread(held.wait, 30)
        for size in (1, 500):
            assert (await fleet.ingest(batch("other", sine(size)))).accepted == size
        assert not any(send.done() for send in sends)
    finally:
        released.set()
    assert [result.accepted for result in await asyncio.gather(*sends)] == [1, 1, 1, 90, 90]


async def test_the_manuals_class_and_line_serve_another_detector(fleet, open_fleet, monkeypatch):
    page = Path(__file__).parents[2] / "docs" / "classic.md"
    (example,) = re.findall(r"```python\n(.*?)```", page.read_text(), re.DOTALL)
    monkeypatch.setitem(METHODS, "levels", None)
    exec(example, {})
    values, times = faulty()
    await fleet.configure("pump", SeriesConfig(method="levels", train=512), replace=True)
    await feed(fleet, "pump", values[:803], times[:803])
    again = await open_fleet()
    await feed(again, "pump", values[803:], times[803:])
    result = await assert_as_backtest(again, "pump", values, times)
    assert list(result.status.detectors) == ["levels"]
    assert (800, ("levels",)) in [(each.raised_index, each.detectors) for each in result.alarms]


async def test_a_fault_in_a_late_backlog_is_found_by_the_classic_method(fleet):
    values, times = with_fault(sine(2121), 2060, length=10, height=20), nanoseconds(2121)
    await fleet.configure("pump", SeriesConfig(method="classic", train=1024), replace=True)
    in_order = np.r_[:2000, 2120]
    await feed(fleet, "pump", values[in_order], times[in_order])
    events = await feed(fleet, "pump", values[2000:-1], times[2000:-1])
    (raised,) = [event.alarm for event in events if event.type == "raised"]
    assert raised.late
    assert raised.value > 19
