"""The one kind of pattern over series names."""

import fnmatch
import re
from functools import lru_cache

MAX_GLOB_LENGTH = 512


def matches(glob: str, name: str) -> bool:
    """Whether all of `name` fits `glob`, where `*` is any run of characters and `?` any one.

    Everything else, brackets and braces included, stands for itself, so a name matches itself.
    """
    return glob == "*" or _compile(glob).match(name) is not None


def as_regex(glob: str) -> str:
    # fnmatch builds atomic groups, so many stars cannot make matching take exponential time.
    return fnmatch.translate(glob.replace("[", "[[]"))


@lru_cache(maxsize=1024)
def _compile(glob: str) -> re.Pattern[str]:
    return re.compile(as_regex(glob))
