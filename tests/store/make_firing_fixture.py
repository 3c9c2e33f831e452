"""Writes a dump in which anomalies are firing: `python make_firing_fixture.py OUT.rdb`.

`fixtures/firing-1.rdb` was written by running this in the tree of the release of format 1.
"""

import asyncio
import shutil
import sys
import tempfile
from pathlib import Path

from service.series.config import SeriesConfig
from service.series.fleet import Fleet
from service.store.store import Store
from tests.series.feeding import feed
from tests.store.make_fixtures import pump_values
from tests.support.processes import require_program
from tests.support.redis_server import RedisServer
from tests.support.signals import nanoseconds

COUNT, FAULT = 1210, 1200
# By name, the count of points at the last snapshot: before the alarm was raised, or after.
SNAPSHOTS = {"raised in the tail": FAULT - 5, "raised in the snapshot": FAULT + 5}


async def write(server):
    values, times = pump_values(0, COUNT), nanoseconds(COUNT)
    values[FAULT : FAULT + 3] = [70] * 3
    async with Fleet(Store(server.url)) as fleet:
        for name, count in SNAPSHOTS.items():
            await feed(fleet, name, values[:count], times[:count])
            await fleet.configure(name, SeriesConfig(no_data_after=0, history=256), replace=True)
            await feed(fleet, name, values[count:], times[count:])
        await fleet.store.log.newest()
    server.client.save()


if __name__ == "__main__":
    program = require_program("redis-server")
    with tempfile.TemporaryDirectory() as folder, RedisServer(folder, program=program) as server:
        asyncio.run(write(server))
        shutil.copy(Path(folder, "dump.rdb"), sys.argv[1])
