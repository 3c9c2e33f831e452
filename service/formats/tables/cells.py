"""What one cell holds, judged by its spelling."""

import re
import unicodedata
from collections import Counter
from collections.abc import Iterable
from enum import Enum, auto

from service.formats.date_layouts import is_clock, is_date
from service.formats.readings import BOOLEANS, MISSING, UNAVAILABLE

_BLANKS = {"-", "--", "---", "?", ".", "#n/a", "\\n", "nil", "<na>", "\u2014"}
MISSING_CELLS = MISSING | UNAVAILABLE | _BLANKS

_LONGEST_NUMBER = 400
_RESPELLED = str.maketrans({"\u2212": "-", "\u2013": "-", "\u2019": "'", "\u200b": None})
_UNIT = r"[%‰$€£¥]|°[CF]?|(?<= )[^\W\d_][^\s\d]{0,7}\d?"
_AFFIXED = re.compile(rf"([+-]?)([$€£¥]?) ?(.*?[\d)-]) ?({_UNIT})?")


def _number_pattern(decimal: str, group: str) -> re.Pattern[str]:
    grouped = rf"[1-9]\d{{0,2}}(?:(?:[{group}]\d\d\d)++|(?:[ ']\d\d\d)++)"
    lakhs = rf"[1-9]\d?(?:[{group}]\d\d(?!\d))++[{group}]\d\d\d"
    digits = rf"(?:{lakhs}|{grouped}|\d++)(?:[{decimal}]\d*+)?|[{decimal}]\d++"
    return re.compile(rf"[+-]?(?:{digits})(?:[eE][+-]?\d++)?", re.ASCII)


NUMBER_PATTERNS = {"point": _number_pattern(".", ","), "comma": _number_pattern(",", ".")}


class Kind(Enum):
    MISSING = auto()
    NUMBER = auto()
    DATE = auto()
    CLOCK = auto()
    TEXT = auto()


TYPED = (Kind.NUMBER, Kind.DATE, Kind.CLOCK)


def kind_of(cell: str) -> Kind:
    cell = cell.strip()
    if is_number(cell):
        return Kind.NUMBER
    if cell.lower() in MISSING_CELLS:
        return Kind.MISSING
    if is_date(cell):
        return Kind.DATE
    if is_clock(cell):
        return Kind.CLOCK
    if cell.lower() in BOOLEANS or is_number(split_unit(cell)[0]):
        return Kind.NUMBER
    return Kind.TEXT


def common_kind(kinds: Iterable[Kind]) -> Kind:
    """A column's kind. Text wins only with two cells in three, as the rest may be readings."""
    counts = Counter(kinds)
    typed = max(TYPED, key=counts.__getitem__)
    if counts[Kind.TEXT] > 2 * counts[typed]:
        return Kind.TEXT
    return typed if counts[typed] else Kind.MISSING


def is_number(text: str) -> bool:
    """Whether the text is a number with either decimal mark."""
    return bool(
        NUMBER_PATTERNS["point"].fullmatch(text) or NUMBER_PATTERNS["comma"].fullmatch(text)
    )


def split_unit(cell: str) -> tuple[str, str]:
    """The number in plain characters with its sign in front, and the unit or currency beside it."""
    if len(cell) > _LONGEST_NUMBER:
        return cell, ""
    # Compatibility forms would turn 10² into 102.
    if not cell.isascii() and not any(mark in cell for mark in "⁰¹²³⁴⁵⁶⁷⁸⁹"):
        cell = unicodedata.normalize("NFKC", cell)
    cell = cell.translate(_RESPELLED).strip()
    if not (match := _AFFIXED.fullmatch(cell)):
        return cell, ""
    sign, currency, number, unit = match.groups("")
    if number.startswith("(") and number.endswith(")"):
        number = "-" + number[1:-1]
    elif number.endswith("-"):
        number = "-" + number[:-1]
    return sign + number, currency + unit
