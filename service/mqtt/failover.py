"""Replicas that take turns at one session: one subscribes, and the others stand by."""

import asyncio
import contextlib
import logging
from collections.abc import Callable, Coroutine

from service.errors import UnavailableError
from service.metrics import MQTT_CONNECTED
from service.store.lease import RENEW_SECONDS
from service.store.mqtt import MqttSession
from service.store.outbox import LEASE_SECONDS

logger = logging.getLogger(__name__)


async def run_in_turn(
    session: MqttSession, consume: Callable[[], Coroutine[None, None, None]]
) -> None:
    """Run `consume` whenever this process has the session's lease, until cancelled."""
    while True:
        await _stand_by(session)
        if await session.lease.keep_during(consume):
            return
        logger.warning("Another replica has taken over the MQTT session")


async def _stand_by(session: MqttSession) -> None:
    was_told = False
    try:
        while True:
            try:
                if await session.lease.hold():
                    return
            except UnavailableError:
                # When Redis is back, the holder must have time to renew its lease.
                await _until_answered(session)
                await asyncio.sleep(LEASE_SECONDS if was_told else 0)
                continue
            if not was_told:
                logger.info("Another replica has the MQTT session. Standing by")
            was_told = True
            # A replica that stands by has lost no broker, and must not be alerted on.
            MQTT_CONNECTED.set(1)
            await asyncio.sleep(RENEW_SECONDS)
    finally:
        MQTT_CONNECTED.set(0)


async def _until_answered(session: MqttSession) -> None:
    while True:
        await asyncio.sleep(RENEW_SECONDS)
        with contextlib.suppress(UnavailableError):
            await session.note_filters([])
            return
