"""Every release must open what any earlier one stored."""

import json
import shutil
import time

import numpy as np
import pytest
from prometheus_client import REGISTRY

from service.series.budget import FEWEST_SERIES
from service.store import backup, backup_file
from service.store.encoding import FORMAT_VERSION
from tests.series.feeding import feed, logged, one_each
from tests.store.make_fixtures import (
    COUNT,
    FOLDER,
    HISTORY,
    MEMBERS,
    MILL,
    MILL_FAULT,
    MILL_ROWS,
    PUMP,
    YOUNG,
    feed_mill,
    following,
    pump_values,
    until_rows,
)
from tests.support.redis_server import RedisServer
from tests.support.signals import nanoseconds
from tests.support.waiting import eventually

pytestmark = pytest.mark.anyio

FOR_EVER = {"alarm_log_days": 36_500, "resolved_alarm_days": 36_500}


@pytest.fixture(params=["backup", "rdb"])
async def opened(request, version, open_fleet, started, tmp_path):
    path = FOLDER / f"format-{version}.{request.param}"
    if request.param == "rdb":
        shutil.copy(path, tmp_path / "dump.rdb")
        return await open_fleet(started(RedisServer(tmp_path)).url, **FOR_EVER)
    fleet = await open_fleet(**FOR_EVER)
    async for _, written in backup.restore(fleet.store, backup_file.read(path), replace=False):
        assert written
    return fleet


@pytest.mark.parametrize("version", range(1, FORMAT_VERSION + 1))
async def test_it_is_all_there_and_goes_on(opened, version):
    rebuilt = REGISTRY.get_sample_value("offbeat_snapshots_rebuilt_total")
    listed = [(each.name, each.status, each.points) for each in (await opened.catalog.list()).items]
    mill = [(name, "ready", MILL_ROWS) for name in MEMBERS if version > 1]
    assert listed == [*mill, (YOUNG, "warming", 3), (PUMP, "ready", COUNT)]
    assert (await opened.describe(PUMP)).config.labels == {"site": "north"}
    points = await opened.points.read(PUMP, limit=None)
    assert points.values[points.indexes >= 0].tolist() == [
        *pump_values(COUNT - HISTORY, COUNT - 1),
        99,
    ]
    assert points.values[points.indexes < 0].tolist() == [7]
    alarms = (await opened.store.alarms.list(glob="pump*"))[0]
    alarms = [each for each in alarms if each.kind == "out_of_range"]
    assert [(each.state, each.feedback) for each in alarms] == [
        ("firing", None),
        ("resolved", "real"),
    ]
    assert {each.severity for each in alarms} == {"critical"}
    assert alarms[0].updated_index == COUNT - 1
    sent = [json.loads(each.text)["alarm"] for each in (await opened.store.log.read("0")).events]
    assert "critical" in {alarm["severity"] for alarm in sent}
    assert all(alarm["updated_index"] >= alarm["raised_index"] for alarm in sent)
    assert {event.alarm.id for event in await logged(opened)} >= {each.id for each in alarms}
    assert [each.comment for each in await opened.store.silences.list(time.time_ns())] == [
        "For good"
    ]

    summarised = (await opened.points.summary(PUMP))["count"].sum()
    assert summarised >= points.values.size
    assert (await opened.points.summary(PUMP))["max"].max() == 99

    values = pump_values(COUNT, COUNT + 600)
    values[-5:] = [49] * 5
    events = await feed(opened, PUMP, values, nanoseconds(600, first=COUNT))
    assert ("resolved", alarms[0].id) in {(event.type, event.alarm.id) for event in events}
    assert (await opened.describe(PUMP)).summary.firing == ("anomaly",)
    assert (await opened.points.summary(PUMP))["count"].sum() == summarised + 600
    # If the snapshot's layout has changed, the old one must still be read.
    assert REGISTRY.get_sample_value("offbeat_snapshots_rebuilt_total") == rebuilt


@pytest.mark.parametrize("version", [1])
async def test_an_earlier_format_goes_on_in_a_request_for_many_series(opened):
    before = await opened.points.read(YOUNG)
    others, times = [f"new/{at}" for at in range(FEWEST_SERIES)], nanoseconds(12, first=3)
    await opened.ingest(one_each(others, 0, times[0] - 1))
    for value, stamp in enumerate(times):
        await opened.ingest(one_each([YOUNG, *others], value, stamp))
    after = await opened.points.read(YOUNG)
    np.testing.assert_array_equal(after.values, [*before.values, *range(12)])
    np.testing.assert_array_equal(after.times, [*before.times, *times])


@pytest.mark.parametrize("version", range(2, FORMAT_VERSION + 1))
async def test_a_group_and_its_incident_are_there_and_go_on(opened):
    async def listed():
        return (await incidents.reader.page())[0]

    async with following(opened.store) as (groups, incidents):
        status = await groups.describe(MILL)
        assert (status.members, status.train, status.firing) == (MEMBERS, 300, True)
        [incident] = await incidents.triaged(await eventually(listed, "the incident"))
        assert (incident.group, incident.series_count, incident.state) == (MILL, 2, "firing")
        assert (incident.acknowledged.by, incident.notes[0].text) == ("night shift", "The belt")
        [alarm], _ = await opened.store.alarms.list(glob=MILL)
        assert (alarm.raised_index, len(alarm.members)) == (MILL_FAULT, 2)

        await feed_mill(opened, MILL_ROWS, end := MILL_ROWS + 400)
        await until_rows(groups, end)
        # A group that could not read its snapshot would train again, and give no scores meanwhile.
        run, _ = await groups.rows(MILL, None, None, end, None, False)
        assert np.isfinite(run.rows["score"]).tolist() == [False] * 300 + [True] * (end - 300)
        await incidents.reader.catch_up()
        assert (await incidents.reader.get(alarm.id)).id == incident.id
        assert not (await groups.describe(MILL)).firing
