"""Messages on their way from paho's thread to the event loop."""

import asyncio
import math
import threading
import time
from typing import NamedTuple

import numpy as np

from service.errors import OffbeatError
from service.formats.batch import NO_TIME, Batch
from service.formats.builder import BatchBuilder
from service.formats.mqtt_payload import may_be_of_text, parse_message
from service.formats.settings import IngestLimits
from service.mqtt.connection import Receipt
from service.mqtt.exclusions import Exclusions
from service.series.admit import ARRIVAL_STEP, first_arrival

_CAPACITY = 20_000


class Delivery(NamedTuple):
    """One that `may_be_of_text` is a missing reading only if its series is known."""

    topic: str
    points: Batch
    receipt: Receipt
    may_be_of_text: bool


class Inbox:
    """When it is full, the connection stops reading, and the broker has to hold what follows."""

    def __init__(self, limits: IngestLimits, exclusions: Exclusions) -> None:
        self._limits, self._exclusions = limits, exclusions
        self._capacity: float = _CAPACITY
        self._loop = asyncio.get_running_loop()
        self._filled = asyncio.Event()
        self._room = threading.Condition()
        self._waiting: list[Delivery] = []
        self._load = 0
        self._newest = 0
        self._closed = False

    def put(self, topic: str, payload: bytes | None, receipt: Receipt) -> None:
        """Called on paho's thread."""
        points = self._parse(topic, payload)
        self._stamp(points)
        delivery = Delivery(topic, points, receipt, may_be_of_text(payload or b"", points))
        with self._room:
            self._room.wait_for(lambda: self._load < self._capacity or self._closed)
            if self._closed:
                return
            if not self._waiting:
                self._loop.call_soon_threadsafe(self._filled.set)
            self._waiting.append(delivery)
            self._load += max(len(points.values) + len(points.rejected), 1)

    async def take(self) -> list[Delivery]:
        """Everything that is waiting, once there is something."""
        await self._filled.wait()
        return self.drain()

    def drain(self) -> list[Delivery]:
        with self._room:
            self._filled.clear()
            deliveries, self._waiting, self._load = self._waiting, [], 0
            self._room.notify()
        return deliveries

    def lift_limit(self) -> None:
        """Take whatever the broker has sent already."""
        with self._room:
            self._capacity = math.inf
            self._room.notify()

    def close(self) -> None:
        with self._room:
            self._closed = True
            self._room.notify()

    def _parse(self, topic: str, payload: bytes | None) -> Batch:
        nothing = BatchBuilder(self._limits)
        if payload is not None and self._exclusions.has_topic(topic):
            nothing.skip()
        elif payload is not None:
            try:
                return self._exclusions.applied_to(parse_message(topic, payload, self._limits))
            except OffbeatError as error:
                nothing.reject(0, error)
        return nothing.build()

    def _stamp(self, points: Batch) -> None:
        """Points get their time now, so that a commit can be tried again without doubling them."""
        untimed = np.flatnonzero(points.times == NO_TIME)
        if untimed.size:
            first = first_arrival(self._newest, time.time_ns())
            points.times[untimed] = first + ARRIVAL_STEP * np.arange(untimed.size)
            self._newest = int(points.times[untimed[-1]])
