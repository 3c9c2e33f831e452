"""What the keys of a JSON record say about its members."""

import re
from enum import Enum, auto
from functools import lru_cache

from service.formats.json_times import LIKELY_TIME_KEYS, TIME_KEYS
from service.formats.tables import headings

_CAMEL_HUMP = re.compile(r"(?<=[a-z])(?=[A-Z])")
_LONGEST_KNOWN = 64
_RANKS = {key: rank for rank, key in enumerate((*TIME_KEYS, *LIKELY_TIME_KEYS))}
_WRAPPERS = frozenset(
    {"data", "points", "metrics", "records", "readings", "measurements", "samples", "values"}
    | {"result", "results", "items", "rows", "entries", "feeds", "history", "observations"}
)
_NEVER_READINGS = frozenset({"entry id", "last seen"})
# What Zigbee2MQTT says of a device's firmware.
_FIRMWARE = re.compile(r"update(?:\.(?:\w+_version|progress|remaining)|_available)")
_NUMBERINGS = frozenset({"id", "index", "idx", "row", "record"})


class Role(Enum):
    READING = auto()
    TIME = auto()
    LIKELY_TIME = auto()
    # Says whose record it is, as `device` or `room` does.
    SOURCE = auto()
    # The same, even if it is a number, as `device_id`.
    SOURCE_ID = auto()
    # Counts or identifies, as `id` or `user_id`.
    NUMBERING = auto()
    NO_READING = auto()


def role_of(key: str) -> Role:
    return _role(key) if len(key) <= _LONGEST_KNOWN else Role.READING


def time_rank(key: str) -> int:
    """Of several members that hold a time, the one of lowest rank is the record's."""
    return _RANKS[_plain(key)]


def is_wrapper(key: str) -> bool:
    """Whether the key only says that records follow, and so adds nothing to their names."""
    return len(key) <= _LONGEST_KNOWN and _plain(key) in _WRAPPERS


@lru_cache(maxsize=4096)
def _plain(key: str) -> str:
    return " ".join(headings.words(_CAMEL_HUMP.sub(" ", key))).removesuffix(" utc")


@lru_cache(maxsize=4096)
def _role(key: str) -> Role:
    plain = _plain(key)
    if plain in _RANKS:
        return Role.TIME if plain in TIME_KEYS else Role.LIKELY_TIME
    if plain in _NEVER_READINGS or _FIRMWARE.fullmatch(key):
        return Role.NO_READING
    source = plain.removesuffix(" id")
    if any(known in headings.SERIES or known in headings.SOURCES for known in (plain, source)):
        return Role.SOURCE if source == plain else Role.SOURCE_ID
    return Role.NUMBERING if plain in _NUMBERINGS or source != plain else Role.READING
