"""Writes a backup and a raw dump in the current format: `python -m tests.store.make_fixtures`.

Run it once for each new format version. The files of a released version never change.
"""

import asyncio
import contextlib
import shutil
import tempfile
import time
from pathlib import Path

import numpy as np

from service.alarms.silences import SilenceRequest
from service.groups.config import GroupConfig
from service.groups.groups import Groups
from service.incidents.incidents import Incidents
from service.incidents.triage import NoteRequest
from service.series.config import SeriesConfig
from service.series.fleet import Fleet
from service.store import backup, backup_file
from service.store.encoding import FORMAT_VERSION
from service.store.store import Store
from tests.series.feeding import batch, feed
from tests.support.processes import require_program
from tests.support.redis_server import RedisServer
from tests.support.signals import SECOND, nanoseconds
from tests.support.waiting import eventually

FOLDER = Path(__file__).parent / "fixtures"
PUMP, YOUNG = 'pump{site="north"}', "plant/3/température"
COUNT, HISTORY = 1000, 512
# Since format 2: a group whose alarm is firing, in an incident with those of its members.
MILL, MEMBERS, MILL_ROWS, MILL_FAULT = "mill", ("mill/power", "mill/speed"), 600, 590


def pump_values(first, end):
    """Exact arithmetic, so that any machine and any NumPy make the same values."""
    return [abs(index % 40 - 20) + index * 7919 % 13 / 16 for index in range(first, end)]


async def fill(fleet):
    config = SeriesConfig(
        train=256, history=HISTORY, valid_range=(-5, 50), labels={"site": "north"}
    )
    await fleet.configure(PUMP, config, replace=True)
    values, times = pump_values(0, COUNT), nanoseconds(COUNT)
    values[400] = values[-1] = 99
    events = await feed(fleet, PUMP, values, times, 10)
    first = next(event.alarm for event in events if event.alarm.kind == "out_of_range")
    await fleet.give_feedback(first.id, "real")
    await fleet.ingest(batch(PUMP, [7], [times[900] + SECOND // 2]))
    await fleet.ingest(batch(YOUNG, [1, float("nan"), 3], nanoseconds(3)))
    silence = SilenceRequest(series="plant/*", end="2199-01-01T00:00:00Z", comment="For good")
    await fleet.store.silences.create(silence, time.time_ns())


async def feed_mill(fleet, first, end):
    for place, name in enumerate(MEMBERS):
        values = np.array(pump_values(first + 120 * place, end + 120 * place))
        indexes = np.arange(first, end)
        values[(indexes >= MILL_FAULT) & (indexes < MILL_ROWS)] = (-40, 90)[place]
        await feed(fleet, name, values, nanoseconds(end - first, first=first))


@contextlib.asynccontextmanager
async def following(store):
    """Groups and incidents, at work. It leaves no lease behind."""
    groups, incidents = Groups(store), Incidents(store)
    async with groups.running():
        tracking = asyncio.create_task(incidents.track())
        try:
            yield groups, incidents
        finally:
            tracking.cancel()
            await asyncio.wait([tracking])


async def until_rows(groups, rows):
    async def has_them():
        return (await groups.describe(MILL)).rows == rows

    await eventually(has_them, "the group's rows")


async def fill_mill(fleet):
    for name in MEMBERS:
        config = SeriesConfig(train=256, valid_range=(-5, 50), no_data_after=0)
        await fleet.configure(name, config, replace=True)
    async with following(fleet.store) as (groups, incidents):
        await groups.configure(MILL, GroupConfig(series=MEMBERS, train=300))
        # In two steps, so that the group has a tail as well as a snapshot.
        for first, end in ((0, 550), (550, MILL_ROWS)):
            await feed_mill(fleet, first, end)
            await until_rows(groups, end)
        await incidents.reader.catch_up()
        [incident], _ = await incidents.reader.page()
        await incidents.triage.acknowledge(incident, "night shift", time.time_ns())
        await incidents.triage.add_note(incident, NoteRequest(text="The belt"), time.time_ns())


async def write(server, stem):
    async with Fleet(Store(server.url)) as fleet:
        await fill(fleet)
        await fill_mill(fleet)
        with backup_file.writing(stem.with_suffix(".backup")) as add:
            async for record in backup.dump(fleet.store):
                add(record)
    server.client.save()


def main():
    stem = FOLDER / f"format-{FORMAT_VERSION}"
    # Redis 7.0 writes a dump that every later Redis and Valkey can load.
    program = require_program("redis-server")
    with tempfile.TemporaryDirectory() as folder, RedisServer(folder, program=program) as server:
        asyncio.run(write(server, stem))
        shutil.copy(Path(folder, "dump.rdb"), stem.with_suffix(".rdb"))


if __name__ == "__main__":
    main()
