import asyncio
import gzip
import time

import numpy as np
import pytest

from service.alarms.silences import SilenceRequest
from service.errors import UnreadableError
from service.series.config import SeriesConfig
from service.store import backup, backup_file
from service.store.encoding import NewerFormatError
from tests.series.feeding import assert_as_backtest, batch, faulty, feed, logged
from tests.support.processes import require_program, run_offbeat
from tests.support.redis_server import RedisServer
from tests.support.signals import seconds

pytestmark = pytest.mark.anyio


async def dump(fleet):
    return [record async for record in backup.dump(fleet.store)]


async def restore(fleet, records, replace=False):
    return [done async for _, done in backup.restore(fleet.store, records, replace=replace)]


async def test_everything_goes_from_valkey_to_redis_and_carries_on(open_fleet, started, tmp_path):
    source = await open_fleet()
    target = await open_fleet(
        started(RedisServer(tmp_path, program=require_program("redis-server"))).url
    )
    values, times = faulty()
    await feed(source, "s", values[:1153], times[:1153], 100)
    await source.configure("other", SeriesConfig(labels={"site": "north"}), replace=True)
    for stamp in (50, 5):
        await source.ingest(batch("other", [1], [stamp]))
    now = time.time_ns()
    silence = await source.store.silences.create(SilenceRequest(series="x", duration=999), now)
    with backup_file.writing(tmp_path / "backup") as write:
        for record in await dump(source):
            write(record)
    assert all(await restore(target, backup_file.read(tmp_path / "backup")))
    assert await target.store.silences.list(now) == [silence]
    assert await target.store.alarms.list() == await source.store.alarms.list()
    assert await logged(target) == await logged(source)
    assert all(each.restored for each in (await target.store.log.read("0")).events)
    assert await target.catalog.counts() == {"warming": 1, "ready": 1}
    assert (await target.describe("other")).config.labels == {"site": "north"}
    assert (await target.points.read("other")).indexes.tolist() == [-1, 0]
    await feed(target, "s", values[1153:], times[1153:])
    await assert_as_backtest(target, "s", values, times)


async def test_a_backup_taken_during_writes_holds_a_whole_prefix(fleet):
    values, times = faulty()
    await feed(fleet, "s", values[:10], times[:10])
    _, records = await asyncio.gather(feed(fleet, "s", values, times, 20), dump(fleet))
    await restore(fleet, records, replace=True)
    points = await fleet.points.read("s", limit=None)
    assert 10 <= points.values.size == (await fleet.describe("s")).summary.points < 1500
    np.testing.assert_array_equal(points.values, values[: points.values.size])


async def test_newer_points_are_kept_unless_replacing(fleet):
    values, times = faulty()
    await feed(fleet, "s", values[:700], times[:700])
    records = await dump(fleet)
    await feed(fleet, "s", values[700:803], times[700:803])
    assert not any(await restore(fleet, records))
    assert (await fleet.describe("s")).summary.points == 803
    await restore(fleet, records, replace=True)
    assert (await fleet.describe("s")).summary.points == 700
    assert (await fleet.store.alarms.list(state="firing"))[0] == []
    assert (await logged(fleet))[-1].type == "resolved"


def test_a_damaged_or_newer_file_is_refused(tmp_path):
    path = tmp_path / "backup"
    with backup_file.writing(path) as write:
        write(backup_file.SilenceRecord(b"id", b"x" * 100))
    whole = path.read_bytes()
    for content in (b"", b"text", whole[:-5], whole[:-8] + bytes(8), gzip.compress(b"text")):
        path.write_bytes(content)
        with pytest.raises(UnreadableError, match="another copy"):
            list(backup_file.read(path))
    path.write_bytes(gzip.compress(b"offbeat backup 99\n"))
    with pytest.raises(NewerFormatError):
        list(backup_file.read(path))


def test_a_failed_backup_leaves_the_last_one(tmp_path):
    (tmp_path / "backup").write_text("last")
    with pytest.raises(KeyboardInterrupt), backup_file.writing(tmp_path / "backup"):
        raise KeyboardInterrupt
    assert [path.read_text() for path in tmp_path.iterdir()] == ["last"]


def test_the_commands_work_beside_a_running_service_and_without_one(start_service, tmp_path):
    service, file = start_service(), tmp_path / "backup"
    service.send("s", faulty()[0], seconds(1500))
    before = service.points("s"), service.alarms()
    assert "no data" in run_offbeat("backup", file, "--data-dir", tmp_path / "absent").stderr
    service.http.post("/v1/silences", json={"series": "other", "duration": 600}).raise_for_status()
    written = run_offbeat("backup", file, "--data-dir", service.data_dir).stdout
    assert "1 series" in written
    assert "and 1 silence to" in written
    service.http.delete("/v1/series/s").raise_for_status()
    for folder in (service.data_dir, tmp_path / "new"):
        assert "Restored 1 series" in run_offbeat("restore", file, "--data-dir", folder).stdout
    assert (service.points("s"), service.alarms()) == before
