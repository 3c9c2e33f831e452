"""What a request with an idempotency key has done so far, so that its retry does only the rest."""

import hashlib
import zlib
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import msgspec

from service.alarms.models import AlarmEvent
from service.errors import InvalidError
from service.records import versioned
from service.store.database import Database
from service.store.encoding import unversioned
from service.store.keys import Address, shard_of
from service.store.links import Command
from service.store.settings import StoreSettings


class Claim(NamedTuple):
    """`digest` names the request; `arrival` is when it first came."""

    digest: str
    arrival: int


class Slice(NamedTuple):
    """The points of a request from `start` on, for one series."""

    digest: str
    start: int


@dataclass(slots=True)
class Receipt:
    """What became of one slice. `scores` are 32-bit floats, if they were asked for."""

    accepted: int
    duplicates: int
    late: int
    scores: bytes
    events: list[AlarmEvent]


class Receipts:
    def __init__(self, database: Database, settings: StoreSettings) -> None:
        self._database = database
        self._seconds = settings.idempotency_seconds

    async def claim(self, key: str, fingerprint: str, now: int) -> Claim:
        """Tie `key` to one request's content."""
        name = hashlib.blake2b(key.encode(errors="replace"), digest_size=16).hexdigest()
        stored = shard_of(zlib.crc32(name.encode())).claim(name)
        claim = Claim(name + fingerprint, now)
        encoded = versioned(msgspec.json.encode(claim._asdict()))
        first = await self._database.call(
            "claim", "SET", stored, encoded, "NX", "GET", "EX", self._seconds
        )
        if first is None:
            return claim
        earlier = Claim(**msgspec.json.decode(unversioned(first, "an idempotency key")))
        if earlier.digest != claim.digest:
            raise InvalidError(
                "This Idempotency-Key came with another request before: use a new key for each."
            )
        return earlier

    async def find(self, wanted: Sequence[tuple[Address, Slice]]) -> list[Receipt | None]:
        commands = [("HGET", at.shard.receipts(part.digest), part.start) for at, part in wanted]
        replies = await self._database.find_durable("claim", commands)
        return [reply and _DECODER.decode(unversioned(reply, "a receipt")) for reply in replies]

    def writes(self, address: Address, part: Slice, receipt: Receipt) -> list[Command]:
        """To be committed with the slice."""
        key = address.shard.receipts(part.digest)
        encoded = versioned(msgspec.json.encode(receipt, enc_hook=AlarmEvent.model_dump))
        return [("HSET", key, part.start, encoded), ("EXPIRE", key, self._seconds)]


_DECODER = msgspec.json.Decoder(Receipt, dec_hook=lambda _, event: AlarmEvent.model_validate(event))
