"""An anomaly that was firing under an earlier release goes on, and is resolved."""

import shutil
from dataclasses import replace

import pytest

from service.series.methods import METHODS, EnsembleModel
from tests.series.feeding import feed
from tests.store.make_firing_fixture import COUNT, FAULT, SNAPSHOTS
from tests.store.make_fixtures import FOLDER, pump_values
from tests.support.redis_server import RedisServer
from tests.support.signals import nanoseconds

pytestmark = pytest.mark.anyio


class Insensitive(EnsembleModel):
    """Stands for a release whose weights see no fault in the tail."""

    @classmethod
    def from_bytes(cls, data):
        model = super().from_bytes(data)
        model.reconfigure(replace(model.settings, sigmas=1e9))
        return model


@pytest.mark.parametrize("model", [EnsembleModel, Insensitive])
async def test_it_is_resolved_once(model, open_fleet, started, tmp_path, monkeypatch):
    monkeypatch.setitem(METHODS, "ensemble", model)
    shutil.copy(FOLDER / "firing-1.rdb", tmp_path / "dump.rdb")
    fleet = await open_fleet(started(RedisServer(tmp_path)).url)
    firing = {a.series: a for a in (await fleet.store.alarms.list())[0] if a.state == "firing"}
    for name in SNAPSHOTS:
        summary = (await fleet.describe(name)).summary
        assert (summary.status, summary.points, summary.firing) == ("ready", COUNT, ("anomaly",))
        assert firing[name].raised_index == FAULT
        values, times = pump_values(COUNT, COUNT + 400), nanoseconds(400, first=COUNT)
        events = await feed(fleet, name, values, times, 7)
        told = [(event.type, event.alarm.id) for event in events if event.type != "updated"]
        assert told == [("resolved", firing[name].id)]
        assert (await fleet.describe(name)).summary.firing == ()
