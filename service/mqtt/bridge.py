"""Commit what the broker delivers, and only then acknowledge it."""

import asyncio
import contextlib
import logging
import time
from collections.abc import AsyncIterator, Awaitable, Callable
from functools import partial
from pathlib import Path

from service.errors import OffbeatError, UnavailableError
from service.formats.batch import Batch, Rejection
from service.formats.builder import join_batches
from service.formats.quoting import quote
from service.formats.renaming import skipping
from service.formats.settings import IngestLimits, MqttSettings
from service.locks import try_lock
from service.metrics import POINTS
from service.mqtt.connection import Connection
from service.mqtt.exclusions import Exclusions
from service.mqtt.failover import run_in_turn
from service.mqtt.inbox import Delivery, Inbox
from service.series.results import Ingested
from service.store.database import Database
from service.store.keys import Address
from service.store.mqtt import MqttSession
from service.store.series import SeriesStore

logger = logging.getLogger(__name__)

Ingest = Callable[[Batch], Awaitable[Ingested]]

_RETRY_SECONDS = 0.5
_QUIET_SECONDS = 60
_FINISH_SECONDS = 5
_LULL_SECONDS = 0.5
_NOTE_SECONDS = 60


async def run_bridge(
    settings: MqttSettings,
    limits: IngestLimits,
    ingest: Ingest,
    lock_path: Path | None = None,
    database: Database | None = None,
) -> None:
    """Run until cancelled. Of the workers that share `lock_path`, one at a time subscribes.

    The `database` knows the series and the session's filters, and lets replicas take turns.
    """
    name = f"{settings.client_id}@{settings.broker}"
    session = MqttSession(database, name) if database else None
    committer = _Committer(ingest, SeriesStore(database) if database else None)
    consume = partial(_consume, settings, limits, committer, session)
    async with _sole_consumer(lock_path):
        await (run_in_turn(session, consume) if session and settings.failover else consume())


async def _consume(
    settings: MqttSettings,
    limits: IngestLimits,
    committer: "_Committer",
    session: MqttSession | None,
) -> None:
    inbox = Inbox(limits, Exclusions(settings))
    connection = Connection(settings, inbox.put, await _note_filters(session, settings))

    async def settle(deliveries: list[Delivery]) -> None:
        await committer.commit(deliveries)
        for delivery in deliveries:
            connection.acknowledge(delivery.receipt)

    async def keep_noting() -> None:
        while True:
            await asyncio.sleep(_NOTE_SECONDS)
            await _note_filters(session, settings)

    settling, noting = None, asyncio.create_task(keep_noting())
    try:
        while True:
            settling = asyncio.create_task(settle(await inbox.take()))
            await asyncio.shield(settling)
    finally:
        noting.cancel()
        if not settings.session_seconds:
            # The session ends with the connection, and with it whatever is still on its way here.
            inbox.lift_limit()
            await asyncio.to_thread(connection.leave_shares)
        else:
            inbox.close()
        # A commit that goes unacknowledged would be delivered again at the next start.
        with contextlib.suppress(TimeoutError):
            async with asyncio.timeout(_FINISH_SECONDS):
                await (settling or asyncio.sleep(0))
                await settle(inbox.drain())
                # A broker holds back the rest of its queue until earlier messages are acknowledged.
                while not settings.session_seconds:
                    await settle(await asyncio.wait_for(inbox.take(), _LULL_SECONDS))
        inbox.close()
        await asyncio.to_thread(connection.close)


async def _note_filters(session: MqttSession | None, settings: MqttSettings) -> set[str]:
    """The session's former filters. Messages do not wait for Redis to say."""
    with contextlib.suppress(UnavailableError):
        if session:
            return await session.note_filters(settings.topics)
    return set()


@contextlib.asynccontextmanager
async def _sole_consumer(lock_path: Path | None) -> AsyncIterator[None]:
    """One consumer keeps each topic's points in order. The lock is freed if its worker dies."""
    with contextlib.ExitStack() as stack:
        file = lock_path and stack.enter_context(lock_path.open("w"))
        while file and not try_lock(file):
            await asyncio.sleep(_RETRY_SECONDS)
        yield


class _Committer:
    def __init__(self, ingest: Ingest, series: SeriesStore | None) -> None:
        self._ingest, self._series = ingest, series
        self._quiet_until: dict[str, float] = {}

    async def commit(self, deliveries: list[Delivery]) -> None:
        """Returns once each point is stored, or turned down for good."""
        if not deliveries:
            return
        batch = join_batches([delivery.points for delivery in deliveries])
        doubtful = {each.topic for each in deliveries if each.may_be_of_text}
        if doubtful:
            doubtful -= {
                name for each in deliveries if not each.may_be_of_text for name in each.points.names
            }
        try:
            rejected = await self._insist(batch, doubtful)
        except OffbeatError as error:
            if len(deliveries) > 1:
                half = len(deliveries) // 2
                await self.commit(deliveries[:half])
                await self.commit(deliveries[half:])
                return
            POINTS.labels("rejected").inc(len(batch.values))
            rejected = [Rejection(0, str(error))]
        if rejected and self._is_due("rejection"):
            topic, reason = quote(deliveries[rejected[0].at].topic), rejected[0].reason
            logger.warning("Left out a point from the MQTT topic %s: %s", topic, reason)

    async def _insist(self, batch: Batch, doubtful: set[str]) -> list[Rejection]:
        """The `doubtful` series are not created."""
        while True:
            try:
                if doubtful and self._series:
                    heads = await self._series.heads([Address(name) for name in doubtful])
                    unknown = {name for name, head in zip(doubtful, heads, strict=True) if not head}
                    batch = skipping(batch, unknown)
                return (await self._ingest(batch)).rejected
            except Exception as error:
                if isinstance(error, OffbeatError) and error.status < 500:
                    raise
                if self._is_due("failure"):
                    unexpected = not isinstance(error, UnavailableError)
                    logger.warning("MQTT messages must wait: %s", error, exc_info=unexpected)
            await asyncio.sleep(_RETRY_SECONDS)

    def _is_due(self, warning: str) -> bool:
        """Each kind of warning is logged at most once a minute."""
        now = time.monotonic()
        if now < self._quiet_until.get(warning, now):
            return False
        self._quiet_until[warning] = now + _QUIET_SECONDS
        return True
