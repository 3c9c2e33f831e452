import numpy as np
import pytest

from service.series.config import SeriesConfig, SeriesRule
from service.store import backup
from service.store.keys import Address
from service.store.summary import HOUR, MINUTE
from tests.series.feeding import batch, feed
from tests.support.signals import SECOND, START, sine

pytestmark = pytest.mark.anyio

SHORT_RING = [SeriesRule(match="*", history=256)]


def every(step, count):
    return START * SECOND + step * np.arange(count)


def assert_summarises(buckets, values, times):
    hours = times // HOUR
    assert buckets["hour"].tolist() == np.unique(hours).tolist()
    groups = [values[hours == hour] for hour in buckets["hour"]]
    assert buckets["count"].tolist() == [np.isfinite(group).sum() for group in groups]
    for name, figure in [("min", np.nanmin), ("mean", np.nanmean), ("max", np.nanmax)]:
        np.testing.assert_allclose(buckets[name], [figure(each) for each in groups], atol=1e-5)


async def test_five_weeks_outlast_the_ring_across_replicas(open_fleet, shared_redis):
    replicas = [await open_fleet(rules=SHORT_RING) for _ in range(2)]
    values, times = sine(7200), every(8 * MINUTE, 7200)
    values[::97] = np.nan
    for turn, start in enumerate(range(0, 7200, 170)):
        await feed(replicas[turn % 2], "s", values[start : start + 170], times[start : start + 170])
    buckets = await replicas[0].points.summary("s")
    kept = times // HOUR >= buckets["hour"][0]
    assert times[-1] - times[kept][0] > 35 * 24 * HOUR
    assert_summarises(buckets, values[kept], times[kept])
    assert shared_redis.client.strlen(Address("s").summary) < 13_000


async def test_late_points_count_once_however_old(open_fleet):
    fleet = await open_fleet(rules=SHORT_RING)
    values, times = sine(1500), every(MINUTE, 1500)
    is_late = np.isin(np.arange(1500) // 100, [1, 13])
    for _ in range(2):
        await feed(fleet, "s", values[~is_late], times[~is_late])
        await feed(fleet, "s", values[is_late], times[is_late])
        assert_summarises(await fleet.points.summary("s"), values, times)


async def test_it_is_backed_up_and_deleted_with_its_series(open_fleet):
    fleet = await open_fleet(rules=SHORT_RING)
    values, times = sine(1500), every(MINUTE, 1500)
    await feed(fleet, "s", values, times, 100)
    records = [record async for record in backup.dump(fleet.store)]
    await fleet.delete("s")
    await fleet.ingest(batch("s", [1], [1]))
    await fleet.configure("s", SeriesConfig(sigmas=4), replace=False)
    assert (await fleet.points.summary("s"))["count"].tolist() == [1]
    async for _ in backup.restore(fleet.store, records, replace=True):
        pass
    assert_summarises(await fleet.points.summary("s"), values, times)


async def test_a_damaged_summary_starts_again_from_the_ring(fleet, shared_redis):
    values, times = sine(4400), every(SECOND, 4400)
    await feed(fleet, "s", values[:600], times[:600])
    shared_redis.client.set(Address("s").summary, "junk")
    assert_summarises(await fleet.points.summary("s"), values[:600], times[:600])
    await feed(fleet, "s", values[600:], times[600:], 500)
    shared_redis.client.delete(Address("s").chunks)
    assert_summarises(await fleet.points.summary("s"), values, times)
