"""Sends the simulated sensors' history, and then a reading from each every second."""

import asyncio
import contextlib
import itertools
import time
from pathlib import Path

import numpy as np

from service.demo.sensors import MACHINE, SENSORS, Seconds
from service.errors import NotFoundError, UnavailableError
from service.formats.batch import Batch
from service.formats.dates import SECOND
from service.groups.config import GroupConfig
from service.groups.groups import Groups
from service.locks import try_lock
from service.series.fleet import Fleet

HISTORY_SECONDS = 3600
_HEALTHY_SECONDS = 1500
_SECONDS_BETWEEN_FAULTS = 30
_SECONDS_A_BATCH = 600
_MACHINE_GROUP = GroupConfig(
    series=tuple(each.name for each in SENSORS if each.name.startswith(MACHINE))
)


async def run_demo(fleet: Fleet, lock_path: Path | None, groups: Groups | None = None) -> None:
    """Feed until cancelled, unless another worker holds `lock_path`."""
    with contextlib.ExitStack() as stack:
        if lock_path and not try_lock(stack.enter_context(lock_path.open("w"))):
            return
        while True:
            with contextlib.suppress(UnavailableError):
                if groups:
                    await groups.configure(MACHINE, _MACHINE_GROUP)
                await _feed(fleet)
            await asyncio.sleep(1)


async def _feed(fleet: Fleet) -> None:
    began = int(time.time())
    sent = began - HISTORY_SECONDS
    try:
        newest = (await fleet.describe(SENSORS[0].name)).summary.time
        sent, healthy_until = max(sent, (newest or 0) // SECOND), 0
    except NotFoundError:
        healthy_until = sent + _HEALTHY_SECONDS
    while True:
        until = min(int(time.time()), sent + _SECONDS_A_BATCH)
        if until > sent:
            await fleet.ingest(_readings(np.arange(sent + 1, until + 1), began, healthy_until))
            sent = until
        else:
            await asyncio.sleep(1 - time.time() % 1)


def _readings(seconds: Seconds, began: int, healthy_until: int) -> Batch:
    """The sensors fail in turn from when the feed `began`, so a visitor soon sees an alarm."""
    turns = itertools.count(began, _SECONDS_BETWEEN_FAULTS)
    values = np.array(
        [
            sensor.read(seconds, fails_at=next(turns), healthy_until=healthy_until)
            for sensor in SENSORS
        ]
    )
    series, moments = np.nonzero(~np.isnan(values))
    return Batch(
        names=[sensor.name for sensor in SENSORS],
        series=series.astype(np.int64),
        values=values[series, moments],
        times=seconds[moments] * SECOND,
        origins=np.arange(len(series), dtype=np.int64),
        labels={
            sensor.name: {"site": sensor.name.partition("/")[0], "unit": sensor.unit}
            for sensor in SENSORS
        },
    )
