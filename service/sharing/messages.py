"""What workers say to each other. Each message is signed with the secret of the work's taker."""

import hmac
from collections.abc import Callable
from typing import Self, TypeAlias

import msgspec
import numpy as np

from service.alarms.models import AlarmEvent
from service.formats.batch import Rejection
from service.formats.labels import held_labels, labels_of, pack_labels
from service.formats.scrapes import ScrapeBatch
from service.series.results import Ingested

# Raise it with any change here. Workers share only with those of the same version.
VERSION = 2
_SIGNATURE_BYTES = 32


class _Message(msgspec.Struct, tag=True, array_like=True):
    """`number` tells the sender's hand-overs apart."""

    number: int


class Points(msgspec.Struct, array_like=True):
    """Some series of a batch. The columns are its arrays' bytes, and `labels` are packed."""

    names: list[str]
    labels: list[bytes]
    columns: tuple[bytes, bytes, bytes, bytes]
    counters: set[str]
    gauges: set[str]
    up_series: set[str]
    unasked: set[str]
    scraper: int

    @classmethod
    def of(cls, batch: ScrapeBatch) -> Self:
        labels = [
            each if isinstance(each, bytes) else pack_labels(each) if each else b""
            for each in map(held_labels(batch.labels).get, batch.names)
        ]
        series, times, origins = (
            np.asarray(each, "<i8").tobytes() for each in (batch.series, batch.times, batch.origins)
        )
        columns = series, np.asarray(batch.values, "<f8").tobytes(), times, origins
        counters, gauges, up_series, unasked = (
            each.intersection(batch.names)
            for each in (batch.counters, batch.gauges, batch.up_series, batch.unasked)
        )
        return cls(
            batch.names, labels, columns, counters, gauges, up_series, unasked, batch.scraper
        )

    @property
    def nbytes(self) -> int:
        return sum(sum(map(len, each)) for each in (self.names, self.labels, self.columns))

    def to_batch(self) -> ScrapeBatch:
        series, values, times, origins = map(bytearray, self.columns)
        return ScrapeBatch(
            self.names,
            np.frombuffer(series, "<i8"),
            np.frombuffer(values, "<f8"),
            np.frombuffer(times, "<i8"),
            np.frombuffer(origins, "<i8"),
            labels=labels_of(self.names, self.labels),
            counters=self.counters,
            gauges=self.gauges,
            up_series=self.up_series,
            unasked=self.unasked,
            scraper=self.scraper,
        )


class Work(_Message):
    """`clock` is when it was sent, by the taker's own clock."""

    sender: str
    clock: float
    notify: bool
    points: Points


class Busy(_Message):
    """The work is in hand."""


class Failed(_Message):
    """The work was not done, or not all of it."""


class Done(_Message):
    """The points are committed. `events` are JSON."""

    counts: tuple[int, int, int]
    rejected: list[tuple[int, str]]
    events: list[str]

    @classmethod
    def of(cls, number: int, result: Ingested) -> Self:
        counts = int(result.accepted), int(result.duplicates), int(result.late)
        events = [event.model_dump_json() for event in result.events]
        return cls(number, counts, [*result.rejected], events)

    def to_result(self) -> Ingested:
        rejected = [Rejection(*each) for each in self.rejected]
        return Ingested(*self.counts, rejected, [*map(AlarmEvent.model_validate_json, self.events)])


Answer: TypeAlias = Busy | Failed | Done
_decode = msgspec.msgpack.Decoder(Work | Answer).decode


def encode(message: Work | Answer, secret: bytes) -> bytes:
    body = msgspec.msgpack.encode(message)
    return hmac.digest(secret, body, "sha256") + body


def decode(
    signed: bytes, secret_of: Callable[[Work | Answer], bytes | None]
) -> Work | Answer | None:
    """None for anything that is unreadable, unexpected or wrongly signed."""
    body = memoryview(signed)[_SIGNATURE_BYTES:]
    try:
        message: Work | Answer = _decode(body)
    except (msgspec.DecodeError, ValueError):
        return None
    secret = secret_of(message)
    if secret and hmac.compare_digest(
        hmac.digest(secret, body, "sha256"), signed[:_SIGNATURE_BYTES]
    ):
        return message
    return None
