"""Replicas that take turns at one session: one subscribes, and the others stand by."""

import asyncio
import contextlib
import logging
from collections.abc import Callable, Coroutine

from service.errors import UnavailableError
from service.metrics import MQTT_CONNECTED
from service.store.mqtt import MqttSession
from service.store.outbox import LEASE_SECONDS

logger = logging.getLogger(__name__)

_RENEW_SECONDS = 1


async def run_in_turn(
    session: MqttSession, consume: Callable[[], Coroutine[None, None, None]]
) -> None:
    """Run `consume` whenever this process has the session's lease, until cancelled."""
    while True:
        await _stand_by(session)
        consuming = asyncio.create_task(consume())
        try:
            while await _still_holds(session):
                if (await asyncio.wait([consuming], timeout=_RENEW_SECONDS))[0]:
                    return consuming.result()
            logger.warning("Another replica has taken over the MQTT session")
        finally:
            consuming.cancel()
            await asyncio.wait([consuming])
            with contextlib.suppress(UnavailableError):
                await session.release()


async def _stand_by(session: MqttSession) -> None:
    was_told = False
    try:
        while True:
            try:
                if await session.hold():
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
            await asyncio.sleep(_RENEW_SECONDS)
    finally:
        MQTT_CONNECTED.set(0)


async def _until_answered(session: MqttSession) -> None:
    while True:
        await asyncio.sleep(_RENEW_SECONDS)
        with contextlib.suppress(UnavailableError):
            await session.note_filters([])
            return


async def _still_holds(session: MqttSession) -> bool:
    """While Redis is away nobody else can take the lease."""
    try:
        return await session.hold()
    except UnavailableError:
        return True
