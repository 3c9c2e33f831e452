"""A reading and its labels, as any JSON format may spell them."""

import math
import re

from service.errors import InvalidError
from service.formats.quoting import quote

DECIMAL = re.compile(r"[+-]?(?:\d++\.?\d*+|\.\d++)(?:[eE][+-]?\d++)?", re.ASCII)
BOOLEANS = {"true": 1.0, "false": 0.0, "on": 1.0, "off": 0.0, "yes": 1.0, "no": 0.0}
MISSING = frozenset({"", "nan", "-nan", "+nan", "null", "none", "na", "n/a"})
# What Home Assistant and openHAB write for a sensor that does not answer.
UNAVAILABLE = frozenset({"unavailable", "unknown", "undef", "undefined"})


def parse_reading(raw: object) -> float:
    """A finite number, or NaN for a missing one. True and "on" are 1; a number may be in quotes."""
    if raw is None or (isinstance(raw, str) and is_missing(raw)):
        return math.nan
    if isinstance(raw, str):
        raw = BOOLEANS.get(raw.strip().lower(), raw)
    if not (isinstance(raw, int | float) or (isinstance(raw, str) and is_decimal(raw))):
        raise InvalidError(
            f"the value {quote(raw)} is not a number: send one such as 1.5, or null if missing"
        )
    try:
        value = float(raw.strip() if isinstance(raw, str) else raw)
    except OverflowError:
        value = math.inf
    if math.isinf(value):
        raise InvalidError("the value is infinite or too large: send a finite number, or null")
    return value


def is_missing(text: str) -> bool:
    word = text.strip().lower()
    return word in MISSING or word in UNAVAILABLE


def is_decimal(text: str) -> bool:
    return DECIMAL.fullmatch(text.strip()) is not None


def parse_labels(raw: object) -> dict[str, str]:
    """An object of labels. Numbers and booleans become text; empty ones are dropped."""
    if raw is None:
        return {}
    if not isinstance(raw, dict) or any(isinstance(value, list | dict) for value in raw.values()):
        raise InvalidError(f'the labels are {quote(raw)}: write them as {{"site": "north"}}')
    return {
        key: value if isinstance(value, str) else str(value).lower()
        for key, value in raw.items()
        if value not in (None, "")
    }
