"""The one kind of pattern over series names."""

import fnmatch
import re
from collections.abc import Mapping
from functools import lru_cache

MAX_GLOB_LENGTH = 512


def matches(glob: str, name: str) -> bool:
    """Whether all of `name` fits `glob`, where `*` is any run of characters and `?` any one.

    Everything else, brackets and braces included, stands for itself, so a name matches itself.
    """
    return glob == "*" or _compile(glob).match(name) is not None


def has_labels(own: Mapping[str, str], wanted: Mapping[str, str] | None) -> bool:
    """Whether `own` has each of the labels, with a value that fits its glob."""
    return all(key in own and matches(glob, own[key]) for key, glob in (wanted or {}).items())


@lru_cache(maxsize=64)
def any_of(globs: tuple[str, ...]) -> re.Pattern[str]:
    """Its `match` succeeds for a name that fits one of the globs."""
    return re.compile("|".join(map(as_regex, globs)) or "(?!)")


def as_regex(glob: str) -> str:
    # fnmatch builds atomic groups, so many stars cannot make matching take exponential time.
    return fnmatch.translate(glob.replace("[", "[[]"))


@lru_cache(maxsize=1024)
def _compile(glob: str) -> re.Pattern[str]:
    return re.compile(as_regex(glob))
