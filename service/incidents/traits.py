"""What series can have in common: a group, a label or the start of their names."""

import re
from collections import Counter
from collections.abc import Iterable, Mapping
from typing import Literal, NamedTuple

_SEPARATOR = re.compile(r"[/.:{]")
_WEAK_SEPARATOR = re.compile(r"[-_ ]")
_MOST_PREFIXES = 8


class Trait(NamedTuple):
    """Only a label has a `value`."""

    kind: Literal["group", "label", "prefix"]
    name: str
    value: str = ""


def prefixes_of(name: str) -> list[str]:
    """Shortest first, each with its separator. Labels in braces are no part of any."""
    stem, brace, _ = name.partition("{")
    path = stem + brace
    cuts = list(_SEPARATOR.finditer(path)) or list(_WEAK_SEPARATOR.finditer(path))
    return [path[: cut.end()] for cut in cuts if cut.start()][:_MOST_PREFIXES]


def traits_of(name: str, labels: Mapping[str, str], groups: Iterable[str] = ()) -> list[Trait]:
    return [
        *(Trait("group", group) for group in groups),
        *(Trait("label", key, value) for key, value in labels.items()),
        *(Trait("prefix", prefix) for prefix in prefixes_of(name)),
    ]


class Census:
    """How many of a fleet's `total` series have each trait, going by all of them or a sample."""

    def __init__(self, sample: Mapping[str, Mapping[str, str]], total: int) -> None:
        self.sample: dict[str, Mapping[str, str]] = {}
        self.total = total
        self._counts: Counter[Trait] = Counter()
        self.add(sample)

    def add(self, more: Mapping[str, Mapping[str, str]]) -> None:
        """The labels of further series of the sample, by name."""
        self.sample.update(more)
        self._counts.update(
            trait for name, labels in more.items() for trait in traits_of(name, labels)
        )

    def size(self, trait: Trait) -> int:
        return round(self._counts[trait] * (self.total / max(1, len(self.sample))))
