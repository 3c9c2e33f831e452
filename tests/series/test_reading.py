import asyncio

import numpy as np
import pytest

from service.errors import InvalidError
from service.series.config import SeriesConfig
from tests.series.feeding import batch, faulty, feed, one_each
from tests.support.signals import nanoseconds, sine

pytestmark = pytest.mark.anyio


async def test_pages_of_points_miss_and_repeat_nothing(fleet):
    await fleet.ingest(batch("s", np.arange(600), 10 * np.arange(600)))
    await fleet.ingest(batch("s", [-1, -2, -3, -4], [60, 60, 60, 3000]))
    values, cursor = [], None
    while True:
        page = await fleet.points.read("s", since=30, until=4000, limit=5, cursor=cursor)
        values += page.values.tolist()
        if not (cursor := page.next):
            break
    assert values == [3, 4, 5, 6, -1, -2, -3, *range(7, 301), -4, *range(301, 401)]


async def test_the_last_points_can_be_read_alone(fleet):
    await feed(fleet, "s", np.arange(900.0), 10 * np.arange(900), 100)
    await fleet.ingest(batch("s", [-1, -2], [50, 8980]))
    assert (await fleet.points.read("s", limit=3, last=True)).values.tolist() == [898, -2, 899]
    newest = await fleet.points.read("s", limit=500, last=True, late=False)
    assert newest.values.tolist() == list(range(400, 900))
    assert (await fleet.points.read("s", until=90, limit=2, last=True)).values.tolist() == [8, 9]


@pytest.mark.parametrize("cursor", ["%", "é", "9" * 19 + ".0"])
async def test_a_made_up_cursor_is_refused(fleet, cursor):
    await fleet.ingest(batch("s", [1]))
    for call in (fleet.catalog.list, fleet.store.alarms.list):
        with pytest.raises(InvalidError, match="cursor"):
            await call(cursor=cursor)
    with pytest.raises(InvalidError, match="cursor"):
        await fleet.points.read("s", cursor=cursor)


async def test_a_series_is_followed_across_replicas_from_before_it_exists(open_fleet):
    writer, reader = await open_fleet(), await open_fleet()
    stream = await reader.points.follow("s")
    sending = asyncio.create_task(feed(writer, "s", np.arange(700.0), nanoseconds(700), 70))
    seen = []
    while len(seen) < 700:
        seen += (await anext(stream)).values.tolist()
    await sending
    assert seen == list(range(700))
    resumed = await reader.points.follow("s", after=697)
    assert (await anext(resumed)).indexes.tolist() == [698, 699]
    await writer.delete("s")
    await writer.ingest(batch("s", [7]))
    assert (await anext(stream)).indexes.tolist() == [0]
    await stream.aclose()
    await resumed.aclose()


async def test_series_are_listed_by_name_with_filters(fleet):
    names = [f"plant/{number:04}" for number in range(2600)]
    await fleet.ingest(one_each([*names, "plan", "plants"], 1, 1))
    await fleet.configure(names[2500], SeriesConfig(labels={"site": "north"}), replace=False)
    await feed(fleet, names[2550], sine(1000), nanoseconds(1000))
    listed, cursor = [], None
    while True:
        page = await fleet.catalog.list(glob="plant/*", limit=999, cursor=cursor)
        listed += [each.name for each in page.items]
        if not (cursor := page.next):
            break
    assert listed == names
    for wanted, name in [({"labels": {"site": "n*"}}, 2500), ({"status": "ready"}, 2550)]:
        assert [each.name for each in (await fleet.catalog.list(**wanted)).items] == [names[name]]
        assert [each.name for each in (await fleet.catalog.overview(**wanted)).series] == [
            names[name]
        ]
    assert await fleet.catalog.counts() == {"warming": 2601, "ready": 1}


async def test_the_overview_puts_the_worst_first(fleet):
    values, times = faulty()
    await feed(fleet, "calm", values[:700], times[:700])
    await feed(fleet, "failing", values[:803], times[:803], 100)
    await feed(fleet, "a-new-one", values[:10], times[:10])
    overview = await fleet.catalog.overview(sparkline=300)
    failing, _, new = overview.series
    assert [each.name for each in overview.series] == ["failing", "calm", "a-new-one"]
    assert (overview.total, overview.warming, overview.firing) == (3, 1, 1)
    assert (failing.firing, failing.value) == (("anomaly",), values[802])
    np.testing.assert_array_equal(failing.sparkline, values[503:803])
    assert new.points_needed == (await fleet.describe("a-new-one")).status.points_needed > 0
    assert (await fleet.catalog.overview(offset=1, limit=1)).series[0].name == "calm"


async def test_the_overview_is_searched_by_words_in_any_case(fleet):
    await fleet.ingest(one_each(["North/Pump", "north/fan", "south/pump"], 1, 1))
    found = await fleet.catalog.overview(search=" PUMP n*th ")
    assert ([each.name for each in found.series], found.total) == (["North/Pump"], 1)
