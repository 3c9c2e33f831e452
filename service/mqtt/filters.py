"""Topic filters. A broker lists none of a session's, so those of an earlier start are inferred."""

import zlib
from collections.abc import Collection, Iterable, Iterator
from itertools import combinations

from paho.mqtt.client import topic_matches_sub

_LARGEST_NUMBER = 2**28 - 1
_MOST_LEVELS = 8
_MOST_WILDCARDS = 2
# The group in the manual's examples.
_USUAL_SHARE = "$share/offbeat/"


def number_of(topic_filter: str) -> int:
    """With MQTT 5, the broker marks each message with the number of the filter that it matched."""
    return zlib.crc32(topic_filter.encode()) % _LARGEST_NUMBER + 1


def without_share(topic_filter: str) -> str:
    if topic_filter.startswith("$share/"):
        return topic_filter.split("/", 2)[-1]
    return topic_filter.removeprefix("$queue/")


class Filters:
    """Those that are wanted now."""

    def __init__(self, wanted: Collection[str]) -> None:
        self.wanted = wanted
        self.shared = [each for each in wanted if without_share(each) != each]
        self.numbers = set(map(number_of, wanted))
        self._plain = [without_share(each) for each in wanted]
        shares = (each.removesuffix(without_share(each)) for each in wanted)
        self._shares = dict.fromkeys(("", *shares, _USUAL_SHARE))

    def match(self, topic: str) -> bool:
        return any(topic_matches_sub(each, topic) for each in self._plain)

    def is_twin(self, other: str) -> bool:
        """Whether another filter differs from a wanted one only in how it is shared."""
        return without_share(other) in self._plain

    def likely_former(self) -> set[str]:
        """What the wanted filters may have been before they were narrowed or shared."""
        wider = (each for plain in self._plain for each in _widened(plain.split("/")))
        return self._unwanted(wider)

    def former_behind(self, topic: str, numbers: Collection[int]) -> set[str]:
        """The filters that may have brought a message that no wanted filter asked for."""
        levels = topic.split("/")
        places = range(min(len(levels), _MOST_LEVELS))
        patterns = (
            ["+" if place in wild else level for place, level in enumerate(levels)]
            for count in range(_MOST_WILDCARDS + 1)
            for wild in combinations(places, count)
        )
        possible = self._unwanted(each for pattern in patterns for each in _widened(pattern))
        return {each for each in possible if not numbers or number_of(each) in numbers}

    def _unwanted(self, plain: Iterable[str]) -> set[str]:
        return {share + each for each in plain for share in self._shares} - set(self.wanted)


def _widened(levels: list[str]) -> Iterator[str]:
    yield "/".join(levels)
    for kept in range(min(len(levels) - (levels[-1] == "#"), _MOST_LEVELS) + 1):
        yield "/".join([*levels[:kept], "#"])
