import contextlib
import time

import pytest

from service.series.config import SeriesLimits
from service.series.fleet import Fleet
from service.store.settings import StoreSettings
from service.store.store import Store
from tests.support.waiting import eventually


@pytest.fixture
async def open_fleet(redis_url):
    """Opens another replica, by default on the test's Redis. Options are store settings."""
    async with contextlib.AsyncExitStack() as stack:

        async def open_one(url=redis_url, *, limits=None, rules=(), **options):
            store = Store(url, StoreSettings(**{"timeout_seconds": 30} | options))
            return await stack.enter_async_context(
                Fleet(store, SeriesLimits(**limits or {}), rules)
            )

        yield open_one


@pytest.fixture
async def fleet(open_fleet):
    return await open_fleet()


@pytest.fixture
def skip(monkeypatch):
    """Moves the clock on by some seconds, and lets a fleet's timer do what is then due."""

    async def skip_ahead(fleet, seconds):
        clock = time.time_ns
        monkeypatch.setattr(time, "time_ns", lambda: clock() + seconds * 10**9)

        async def is_idle():
            return not await fleet.store.series.overdue(time.time_ns())

        await eventually(is_idle)

    return skip_ahead
