"""The MQTT bridge in the test's own event loop."""

import asyncio
import contextlib
from types import SimpleNamespace

from service.errors import TooLargeError, UnavailableError
from service.formats.settings import IngestLimits, MqttSettings
from service.mqtt.bridge import run_bridge
from tests.formats.reading import points
from tests.support.waiting import eventually


class Sink:
    """Takes the bridge's batches, and can be made to fail as the store does."""

    def __init__(self):
        self.available = True
        self.attempts = []
        self.stored = []

    async def ingest(self, batch):
        self.attempts.append(points(batch))
        if not self.available:
            raise UnavailableError("Redis is away")
        if "full" in batch.names:
            raise TooLargeError("too many series")
        self.stored += [(name, value) for name, value, _ in points(batch)]
        return SimpleNamespace(rejected=batch.rejected)


@contextlib.asynccontextmanager
async def bridged(broker, sink, url=None, lock_path=None, database=None, **settings):
    before = broker.subscriptions
    settings = MqttSettings(url=url or broker.url, **settings)
    task = asyncio.create_task(
        run_bridge(settings, IngestLimits(), sink.ingest, lock_path, database)
    )
    try:
        await eventually(lambda: broker.subscriptions > before, "the subscription")
        yield
    finally:
        task.cancel()
        with contextlib.suppress(asyncio.CancelledError):
            await task
