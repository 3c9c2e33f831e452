"""The labels of a batch's series. They are read only to create one, so they may stay packed."""

from collections.abc import Iterable, Iterator, Mapping
from typing import TypeAlias

import msgspec

Held: TypeAlias = dict[str, str] | bytes

pack_labels = msgspec.msgpack.Encoder().encode
_unpack = msgspec.msgpack.Decoder(dict[str, str]).decode


class Labels(Mapping[str, dict[str, str]]):
    """By series. `held` has each one's labels as they are, or from `pack_labels`."""

    __slots__ = ("held",)

    def __init__(self, held: dict[str, Held]) -> None:
        self.held = held

    def __getitem__(self, name: str) -> dict[str, str]:
        labels = self.held[name]
        return _unpack(labels) if isinstance(labels, bytes) else labels

    def __contains__(self, name: object) -> bool:
        return name in self.held

    def __iter__(self) -> Iterator[str]:
        return iter(self.held)

    def __len__(self) -> int:
        return len(self.held)

    def __repr__(self) -> str:
        return repr(dict(self))


def held_labels(labels: Mapping[str, dict[str, str]]) -> Mapping[str, Held]:
    """Without unpacking any."""
    return labels.held if isinstance(labels, Labels) else labels


def labels_of(names: Iterable[str], held: Iterable[Held | None]) -> Labels:
    return Labels({name: labels for name, labels in zip(names, held, strict=True) if labels})
