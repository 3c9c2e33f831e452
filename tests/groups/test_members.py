"""Members that fall silent, come back, join and leave, and groups that are changed or damaged."""

import asyncio
import time

import numpy as np
import pytest

from service import kernels
from service.formats.timestamps import format_timestamp
from service.groups import waiting
from service.groups.clocks import Clocks
from service.groups.config import GroupConfig, GroupRule
from service.groups.groups import Groups
from service.groups.records import GroupRecord
from service.groups.scoring import warm_up
from service.series.config import SeriesConfig
from service.series.fleet import Fleet
from service.store.encoding import Head
from service.store.groups import Unread
from service.store.keys import Address, GroupAddress
from service.store.store import Store
from tests.groups.machines import NAMES, as_backtest, assert_scores_equal, faulty_pump
from tests.series.feeding import batch
from tests.support.signals import nanoseconds
from tests.support.waiting import eventually

pytestmark = pytest.mark.anyio

VALUES, TIMES = faulty_pump(), nanoseconds(2000)


class Plant:
    """A fleet and its groups, with a group called pump."""

    def __init__(self, fleet, groups):
        self.fleet, self.groups = fleet, groups

    async def send(self, rows, sensors=NAMES):
        for sensor in sensors:
            values = VALUES[rows, NAMES.index(sensor)]
            await self.fleet.ingest(batch(f"pump/{sensor}", values, TIMES[rows]))

    async def until(self, **wanted):
        async def is_so():
            status = await self.groups.describe("pump")
            return status if wanted.items() <= dict(status).items() else None

        return await eventually(is_so, str(wanted))

    async def scores(self):
        return (await self.groups.rows("pump", None, None, 10**6, None, False))[0].rows["score"]

    async def blamed(self):
        alarms, _ = await self.fleet.store.alarms.list(glob="pump")
        return [alarm.members[0].series for alarm in alarms]


@pytest.fixture
async def plant(redis_url, monkeypatch):
    monkeypatch.setattr(waiting, "PATIENCE", 10**9)
    store = Store(redis_url)
    groups = Groups(store, [GroupRule(match="meter*", by="house")])
    async with Fleet(store) as fleet, groups.running():
        plant = Plant(fleet, groups)
        await plant.send(slice(600), NAMES[:3])
        await groups.configure("pump", GroupConfig(series="pump/*"))
        await plant.until(rows=600, status="ready")
        yield plant


async def test_a_silent_member_is_waited_for_once_and_taken_back_when_it_returns(plant):
    await plant.send(slice(600, 700), NAMES[:2])
    await plant.until(rows=700, silent=("pump/current",))
    await plant.send(slice(700, 800), NAMES[:2])
    await plant.until(rows=800)
    await plant.send(slice(600, 2000), ["current"])
    await plant.until(silent=())
    await plant.send(slice(800, 2000), NAMES[:2])
    await plant.until(rows=2000)
    assert await plant.blamed() == ["pump/current"]


class LivePlant(Plant):
    """Its rows arrive as they are measured, by a clock that it turns."""

    def __init__(self, fleet, groups, monkeypatch):
        super().__init__(fleet, groups)
        self.ahead, real = 0, time.time_ns
        self.times = TIMES - TIMES[0] + real()
        monkeypatch.setattr(time, "time_ns", lambda: real() + self.ahead)

    async def run(self, first, end, step, hours_behind):
        for start in range(first, end, step):
            rows = slice(start, start + step)
            self.ahead += int(self.times[rows][-1]) - time.time_ns()
            for at, sensor in enumerate(NAMES):
                lag = hours_behind * 3600 * 10**9 * (sensor == "current")
                await self.fleet.ingest(
                    batch(f"pump/{sensor}", VALUES[rows, at], self.times[rows] - lag)
                )

    async def run_until(self, first, hours_behind, **wanted):
        """Returns the next row."""
        for start in range(first, first + 400, 20):
            await self.run(start, start + 20, 20, hours_behind)
            await asyncio.sleep(0.1)
            if wanted.items() <= dict(await self.groups.describe("pump")).items():
                return start + 20
        raise AssertionError(f"never {wanted}")


@pytest.fixture
async def live_plant(redis_url, monkeypatch):
    await kernels.load(warm_up, "groups")
    store = Store(redis_url)
    groups = Groups(store, [])
    async with Fleet(store) as fleet, groups.running():
        names = tuple(f"pump/{sensor}" for sensor in NAMES)
        await groups.configure("pump", GroupConfig(series=names, quiet_members=True))
        yield LivePlant(fleet, groups, monkeypatch)


@pytest.mark.parametrize("history", [0, 500])
async def test_a_member_stamped_five_hours_behind_is_lined_up(live_plant, history):
    plant = live_plant
    await plant.run(0, history, 500, 5)
    row = await plant.run_until(history, 5, behind={"pump/current": 5 * 3600})
    await plant.run(row, 2000, 100, 5)
    await plant.until(timestamp=format_timestamp(plant.times[-1]))
    assert await plant.blamed() == ["pump/current"]


async def test_a_clock_that_is_put_right_is_followed_and_its_member_is_loud_meanwhile(live_plant):
    async def is_quiet():
        [head] = await plant.fleet.store.series.heads([Address("pump/current")])
        [membership] = plant.fleet.store.memberships.of("pump/current", Head.decode(head))
        return membership.quiet_from is not None

    async def is_loud():
        return not await is_quiet()

    plant = live_plant
    row = await plant.run_until(0, 5, behind={"pump/current": 5 * 3600})
    await plant.run(row, 700, 20, 5)
    await plant.until(timestamp=format_timestamp(plant.times[699]))
    row = await plant.run_until(700, 0, behind={})
    await eventually(is_loud)
    await plant.run(row, 2000, 100, 0)
    await plant.until(timestamp=format_timestamp(plant.times[-1]))
    await eventually(is_quiet)
    assert await plant.blamed() == ["pump/current"]


@pytest.mark.parametrize(("speed", "lag", "wanted"), [(1, 7000, 7000), (1, 180, 0), (50, 7000, 0)])
async def test_a_short_delay_or_an_upload_is_no_wrong_clock(speed, lag, wanted):
    record, seen = GroupRecord(config=GroupConfig(series="*")).with_members("ab"), Clocks()
    for second in range(100):
        newest = (speed * second - np.array([0, lag])) * 10**9
        heads = [Head(count=1, arrived=(10**6 + second) * 10**9, newest=int(x)) for x in newest]
        record = seen.review(record, heads)
    assert record.lags.get("b", 0) == wanted * 10**9


async def test_members_join_and_leave_without_a_pause_in_the_scores(plant):
    await plant.fleet.delete("pump/flow")
    await plant.send(slice(600, 2000), ["pressure"])
    await plant.groups.configure("pump", GroupConfig(series="pump/*"))
    await plant.send(slice(600, 2000), ["speed", "current"])
    status = await plant.until(rows=2000)
    assert status.members == ("pump/current", "pump/pressure", "pump/speed")
    assert np.isfinite((await plant.scores())[256:]).all()
    assert await plant.blamed() == ["pump/current"]


async def test_the_same_configuration_again_changes_nothing_and_a_new_train_relearns(plant):
    await plant.groups.configure("pump", GroupConfig(series="pump/*"))
    await plant.send(slice(600, 1000), NAMES[:3])
    await plant.until(rows=1000)
    assert_scores_equal(await plant.scores(), as_backtest("pump", VALUES[:1000, :3]))
    await plant.groups.configure("pump", GroupConfig(series="pump/*", train=300))
    await plant.until(status="warming", rows_needed=300)
    await plant.send(slice(1000, 2000), NAMES[:3])
    await plant.until(rows=2000, status="ready")
    assert np.isnan((await plant.scores())[1000:]).tolist() == [True] * 300 + [False] * 700
    assert await plant.blamed() == ["pump/current"]


@pytest.mark.parametrize("part", ["snapshot", "tail"])
async def test_a_damaged_group_trains_again(plant, shared_redis, part):
    shared_redis.client.set(getattr(GroupAddress("pump"), part), b"damage")
    await plant.groups.configure("pump", GroupConfig(series="pump/*", quiet_members=True))
    await plant.send(slice(600, 2000), NAMES[:3])
    await plant.until(rows=2000, status="ready")
    assert await plant.blamed() == ["pump/current"]


async def test_a_rule_by_labels_follows_its_series_and_deletion_leaves_no_key(plant, shared_redis):
    async def listed():
        return {each.name: each.members for each in (await plant.groups.page(None, 9))[0]}

    async def are(*names):
        return [*await listed()] == [*names]

    for number, house in enumerate("aab"):
        config = SeriesConfig(labels={"house": house})
        await plant.fleet.configure(f"meter{number}", config, replace=True)
    await eventually(lambda: are("house=a", "pump"))
    assert (await listed())["house=a"] == ("meter0", "meter1")
    await plant.fleet.delete("meter0")
    await plant.fleet.delete("meter1")
    await plant.groups.delete("pump")
    await eventually(are)
    assert shared_redis.client.keys("*}:group-*") == []


@pytest.mark.parametrize(
    ("rule", "series", "group"),
    [
        ({}, "plant/3/pump.flow", "plant/3"),
        ({}, 'pump3.flow{unit="l/s"}', "pump3"),
        ({}, "flow", None),
        ({"depth": 1}, "plant/3/flow", "plant"),
        ({"depth": 3}, "plant/3/flow", None),
        ({"by": ["site", "pump"]}, "flow", "site=north,pump=3"),
        ({"by": "host"}, "flow", None),
    ],
)
async def test_what_a_rule_calls_a_group(rule, series, group):
    assert GroupRule(**rule).group_of(series, {"pump": "3", "site": "north"}) == group


async def test_a_members_history_adds_no_row_and_loses_none(plant):
    earlier = TIMES[:500] - (TIMES[500] - TIMES[0])
    result = await plant.fleet.ingest(batch(f"pump/{NAMES[0]}", VALUES[:500, 0], earlier))
    assert result.accepted == 500
    await plant.send(slice(600, 700), NAMES[:3])
    await plant.until(rows=700, silent=())
    rows = (await plant.groups.rows("pump", None, None, 10**6, None, False))[0].rows
    assert rows["time"].tolist() == TIMES[:700].tolist()
    assert await plant.blamed() == []


async def test_points_are_not_read_by_the_indexes_of_an_earlier_head(plant):
    fleet, address = plant.fleet, Address("s")
    await fleet.ingest(batch("s", VALUES[500:600, 0], TIMES[500:600]))
    (before,) = await fleet.store.series.heads([address])
    await fleet.ingest(batch("s", VALUES[:500, 0], TIMES[:500]))
    unread = Unread(address, Head.decode(before), b"", 50)
    assert await fleet.store.groups.member_rows([unread], 1024) == [None]
