"""Alarms across an upgrade, where replaying the tail gives other scores than were stored."""

from dataclasses import replace

import numpy as np
import pytest

from service.series.config import SeriesConfig
from service.series.methods import METHODS, EnsembleModel
from service.store.keys import Address
from service.store.series import RingQuery
from tests.series.feeding import feed, logged
from tests.support.signals import nanoseconds, sine, with_fault

pytestmark = pytest.mark.anyio

FAULT = 1500


@pytest.fixture
def upgrade(monkeypatch, open_fleet):
    """Opens a release that scores otherwise: it reads each snapshot, and then alarms elsewhere."""

    def open_one(**differences):
        class Changed(EnsembleModel):
            @classmethod
            def from_bytes(cls, data):
                model = super().from_bytes(data)
                model.reconfigure(replace(model.settings, **differences))
                return model

        monkeypatch.setitem(METHODS, "ensemble", Changed)
        return open_fleet()

    return open_one


async def send(fleet, values, first, end):
    return await feed(fleet, "pump", values[first:end], nanoseconds(end - first, first=first))


async def begin(fleet, values, end, **config):
    """Everything from `FAULT` to `end` is in the tail, after the last snapshot."""
    await fleet.configure("pump", SeriesConfig(**config), replace=True)
    await send(fleet, values, 0, FAULT)
    await fleet.configure("pump", SeriesConfig(), replace=False)
    events = await send(fleet, values, FAULT, end)
    (ring,) = await fleet.store.series.rings([RingQuery(Address("pump"))])
    assert ring.head.sealed == FAULT
    return events


def lives(events):
    """Each alarm's events other than updates."""
    ids = dict.fromkeys(event.alarm.id for event in events)
    return [[e.type for e in events if e.alarm.id == id_ and e.type != "updated"] for id_ in ids]


async def test_an_alarm_that_the_replay_does_not_raise_is_resolved(fleet, upgrade):
    values = with_fault(sine(2000), FAULT + 2, length=3)
    assert lives(await begin(fleet, values, FAULT + 8)) == [["raised"]]
    upgraded = await upgrade(min_deviation=100)
    assert [event.type for event in await send(upgraded, values, FAULT + 8, FAULT + 9)] == [
        "resolved"
    ]
    await send(upgraded, values, FAULT + 9, 2000)
    assert lives(await logged(upgraded)) == [["raised", "resolved"]]
    assert (await upgraded.describe("pump")).summary.firing == ()


async def test_an_alarm_that_the_replay_raises_later_stays_one_alarm(fleet, upgrade):
    values = sine(2000)
    values[FAULT + 2 : FAULT + 14] += np.repeat([3, 8, 20], 4)
    await begin(fleet, values, FAULT + 8)
    upgraded = await upgrade(min_deviation=5)
    after = await send(upgraded, values, FAULT + 8, 2000)
    assert lives(await logged(upgraded)) == [["raised", "resolved"]]
    assert after[-1].alarm.raised_index == FAULT + 2
    assert after[-1].alarm.value > 15


async def test_a_fault_that_only_the_replay_sees_is_raised_once_while_it_lasts(
    fleet, upgrade, open_fleet
):
    values = with_fault(sine(2000), FAULT + 2, length=20)
    assert await begin(fleet, values, FAULT + 4, min_deviation=100) == []
    upgraded = await upgrade(min_deviation=0)
    raised = (await send(upgraded, values, FAULT + 4, FAULT + 5))[0]
    assert (raised.type, raised.alarm.start_index) == ("raised", FAULT + 2)
    await send(await open_fleet(), values, FAULT + 5, 2000)
    assert lives(await logged(upgraded)) == [["raised", "resolved"]]


async def test_a_fault_that_only_the_replay_sees_wakes_nobody_once_it_is_over(fleet, upgrade):
    values = with_fault(sine(2000), FAULT + 2, height=0.8)
    assert await begin(fleet, values, FAULT + 40, min_deviation=100) == []
    assert await send(await upgrade(min_deviation=0), values, FAULT + 40, 2000) == []
