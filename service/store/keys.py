"""Every key's name. The hash tag comes first, so braces in a series name cannot move a key."""

import zlib

SHARD_COUNT = 64

_SHARED = b"offbeat:{shared}:"


def shared(name: str) -> bytes:
    """A key that belongs to no series. All of these lie in one Cluster slot."""
    return _SHARED + name.encode()


FORMAT = shared("format")
ALARM_LOG = shared("alarm-log")
RELAYED = shared("relayed")
RESTORED = shared("restored")
SILENCES = shared("silences")
WORKERS = shared("workers")


class Shard:
    """The keys that a sixty-fourth of the series have in common.

    Groups are stored as series are, under keys whose `family` is "group-". They share the alarms'.
    """

    def __init__(self, number: int, family: bytes = b"") -> None:
        self.number = number
        self.prefix = prefix = b"offbeat:{%d}:" % number
        self.own_prefix = own = prefix + family
        self.heads = own + b"heads"
        self.configs = own + b"configs"
        self.names = own + b"names"
        self.warming = own + b"warming"
        self.deadlines = own + b"deadlines"
        self.events = prefix + b"events"
        self.alarm_entries = prefix + b"alarm-entries"
        self.firing = prefix + b"firing"
        self.resolved = prefix + b"resolved"
        self.expiry = prefix + b"expiry"

    def writer(self, writer: str) -> bytes:
        return self.prefix + b"writer:" + writer.encode()

    def claim(self, digest: str) -> bytes:
        return self.prefix + b"claim:" + digest.encode()

    def receipts(self, digest: str) -> bytes:
        return self.prefix + b"receipts:" + digest.encode()


SHARDS = tuple(Shard(number) for number in range(SHARD_COUNT))
GROUP_SHARDS = tuple(Shard(number, b"group-") for number in range(SHARD_COUNT))


def shard_of(checksum: int) -> Shard:
    return SHARDS[checksum % SHARD_COUNT]


def shard_numbers(names: list[str]) -> list[int]:
    """Of series or groups, by their names."""
    return [zlib.crc32(name.encode()) % SHARD_COUNT for name in names]


def fence(key: bytes) -> bytes:
    """A key with nothing in it, in the same slot as `key`."""
    return key[: key.index(b"}") + 2] + b"fence"


def field_of(name: str) -> bytes:
    """A name as hashes and keys have it."""
    return name.encode(errors="replace")


class Address:
    """Where one series lives."""

    __slots__ = ("checksum", "field", "name", "shard")

    is_group = False
    _shards = SHARDS

    def __init__(self, name: str) -> None:
        self.name = name
        self.field = field_of(name)
        self.checksum = zlib.crc32(self.field)
        self.shard = self._shards[self.checksum % SHARD_COUNT]

    @property
    def tail(self) -> bytes:
        return self._key(b"tail:")

    @property
    def chunks(self) -> bytes:
        return self._key(b"chunks:")

    @property
    def older_chunks(self) -> bytes:
        return self._key(b"older-chunks:")

    @property
    def late(self) -> bytes:
        return self._key(b"late:")

    @property
    def summary(self) -> bytes:
        return self._key(b"summary:")

    @property
    def snapshot(self) -> bytes:
        return self._key(b"snapshot:")

    @property
    def alarm_state(self) -> bytes:
        return self._key(b"incidents:")

    @property
    def alarms(self) -> bytes:
        return self._key(b"alarms:")

    def _key(self, kind: bytes) -> bytes:
        return self.shard.own_prefix + kind + self.field


class GroupAddress(Address):
    """Where one group lives. A series may have the same name."""

    __slots__ = ()

    is_group = True
    _shards = GROUP_SHARDS
