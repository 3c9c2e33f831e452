"""Agents send the same series in every request, so each is named and checked only once."""

from collections.abc import Callable, Hashable, Sequence
from typing import Generic, NamedTuple, TypeVar, cast

from service.formats.histograms import Part
from service.formats.labels import pack_labels
from service.formats.names import check_labels
from service.formats.settings import IngestLimits

Key = TypeVar("Key", bound=Hashable)

# The objects around an entry's text, and its place in the dictionary.
_ENTRY_BYTES = 400
# A full cache starts afresh once it has had no room for this many times what it holds.
_MISSES_TO_RENEW = 8


class Named(NamedTuple):
    """A series as a parser knows it. `labels` are packed, and `traits` are the parser's own bits.

    fault: why it cannot be used, if it cannot.
    target, replica: where Prometheus scraped it, and which server of a pair did, if these matter.
    """

    name: str
    labels: bytes = b""
    traits: int = 0
    fault: str = ""
    target: str = ""
    replica: str = ""
    part: Part | None = None


def checked_labels(labels: dict[str, str], limits: IngestLimits) -> bytes:
    """Packed. Raises InvalidError for bad ones."""
    check_labels(labels, limits)
    return pack_labels(labels) if labels else b""


class NameCache(Generic[Key]):
    """When it is full it keeps what it has. Senders go round all their series in turn, so to drop
    the oldest would be to drop each just before it is needed.

    Threads share it without a lock: a race costs only a second look at a series.
    """

    def __init__(
        self, limits: IngestLimits, read: Callable[[Key], Named], size_of: Callable[[Key], int]
    ) -> None:
        self._capacity = limits.name_cache_megabytes * 2**20
        self._read, self._size_of = read, size_of
        self._known: dict[Key, Named] = {}
        self._turned_away = 0
        self.nbytes = 0

    def find(self, keys: Sequence[Key]) -> list[Named]:
        found = list(map(self._known.get, keys))
        if all(found):
            return cast(list[Named], found)
        return [named or self.get(key) for key, named in zip(keys, found, strict=True)]

    def get(self, key: Key) -> Named:
        if named := self._known.get(key):
            return named
        named = self._read(key)
        text = named.name + named.fault + named.target + named.replica
        text += named.part.histogram if named.part else ""
        size = _ENTRY_BYTES + self._size_of(key) + len(named.labels)
        size += len(text) if text.isascii() else 4 * len(text)
        if self.nbytes + size <= self._capacity:
            self._known[key] = named
            self.nbytes += size
        else:
            self._turned_away += 1
            if self._turned_away > _MISSES_TO_RENEW * len(self._known):
                self._known, self._turned_away, self.nbytes = {}, 0, 0
        return named
