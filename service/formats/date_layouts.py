"""Where the parts of a date stand in its text.

A layout is found once for each shape: the text with every digit turned into 0.
"""

import re
from functools import lru_cache
from typing import NamedTuple

LONGEST_DATE = 96

# English, German, French, Spanish, Italian, Dutch and Portuguese.
_MONTH_NAMES = (
    "january januar jänner janvier enero gennaio januari janeiro",
    "february februar février febrero febbraio februari fevereiro",
    "march märz mrz mars marzo maart mrt março",
    "april avril abril aprile",
    "may mai mayo maggio mei maio",
    "june juni juin junio giugno junho",
    "july juli juillet julio luglio julho",
    "august août agosto augustus",
    "september septembre septiembre settembre setembro",
    "october oktober octobre octubre ottobre outubro",
    "november novembre noviembre novembro",
    "december dezember décembre diciembre dicembre dezembro",
)
# Hours east of Greenwich. CST, IST and BST are left out, as each stands for several zones.
ZONE_HOURS = {
    **{"z": 0, "ut": 0, "utc": 0, "gmt": 0, "wet": 0, "west": 1, "cet": 1, "cest": 2, "mez": 1},
    **{"mesz": 2, "eet": 2, "eest": 3, "msk": 3, "sgt": 8, "hkt": 8, "jst": 9, "kst": 9},
    **{"aest": 10, "aedt": 11, "nzst": 12, "nzdt": 13, "edt": -4, "est": -5, "cdt": -5},
    **{"mdt": -6, "mst": -7, "pdt": -7, "pst": -8, "akdt": -8, "akst": -9, "hst": -10, "awst": 8},
}

_WEEKDAY = r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,?\s+)?"
_NAME = r"(?P<name>[^\W\d_]{3,10})\.?"
_DAY = r"(?P<day>00?)(?:st|nd|rd|th|\.)?"
_YEAR = r"(?P<year>0000|00)"
_FRACTION = r"(?:[.,:](?P<fraction>0{1,9})0*)?"
_MERIDIEM = r"\s?(?P<meridiem>[ap])\.?\s?m\.?"
_CLOCK = (
    rf"(?P<hour>00?)(?:[:.h-](?P<minute>00?)(?:[:.]|(?<=-00)-)?"
    rf"(?:(?<!0)(?P<second>00?){_FRACTION})?|(?=\s?[ap]\.?m))(?:{_MERIDIEM})?"
)
_ZONE = (
    r"(?:\s?(?:utc|gmt)?\s?(?P<sign>[+\u2212-])(?P<zone_hour>00?)(?::?(?P<zone_minute>00))?"
    r"(?:\s[a-z]{3,5}|\s?\([^)]*\)|\[[^]]*\])?|\s?\(?(?P<zone>(?![ap]m)[a-z]{3,5}|z|ut)\)?)?"
)
_TIME = rf"(?:(?:[T_:]|,?\s+(?:(?:at|-|@)\s)?|,){_CLOCK}{_ZONE}|\s?(?:Z|UTC))?"
_PATTERNS = [
    re.compile(_WEEKDAY + pattern, re.IGNORECASE)
    for pattern in (
        rf"(?P<year>0000)[-/.年]\s?(?P<month>00?)[-/.月]\s?(?P<day>00?)[.日]?{_TIME}",
        rf"(?P<either>00?)(?P<mark>[-/.])\s?(?P<other>00?)(?P=mark)\s?{_YEAR}{_TIME}",
        rf"{_DAY}[-/\s]?{_NAME}[-/,\s]*{_YEAR}{_TIME}",
        rf"{_NAME}[-/\s]+{_DAY}[-/,\s]+{_YEAR}{_TIME}",
        rf"(?P<year>0000)[-/\s]{_NAME}[-/\s]{_DAY}{_TIME}",
        rf"{_NAME}\s+{_DAY}\s{_CLOCK}{_ZONE}\s(?P<year>0000)",
        rf"(?P<year>0000)(?P<month>00)(?P<day>00){_TIME}",
        r"(?P<year>0000)-?(?P<month>00)-?(?P<day>00)[T_\s-]?(?P<hour>00)"
        rf"(?:(?P<minute>00)(?:(?P<second>00){_FRACTION})?)?{_ZONE}",
        r"(?P<year>0000)[-/](?P<month>00?)",
        r"(?P<month>00?)/(?P<year>0000)",
        rf"{_NAME}[-\s](?P<year>0000)",
    )
]
_CLOCK_ALONE = re.compile(rf"(?=00?:0){_CLOCK}{_ZONE}", re.IGNORECASE)
_TO_SHAPE = str.maketrans("123456789", "000000000")


class Layout(NamedTuple):
    """`spans` says where each number stands. The rest is what the shape's letters spell."""

    spans: dict[str, tuple[int, int]]
    month: int
    meridiem: str
    sign: int
    zone: str
    dotted: bool

    @property
    def zone_hours(self) -> int | None:
        return ZONE_HOURS.get(self.zone)


def shape_of(text: str) -> str:
    return text.translate(_TO_SHAPE)


def is_date(text: str) -> bool:
    """Whether the text is spelled as a date, and not merely as digits."""
    return not text.replace(".", "", 1).isdigit() and layout_of(shape_of(text)) is not None


def is_clock(text: str) -> bool:
    """Whether the text is a time of day with no date."""
    return len(text) <= LONGEST_DATE and _CLOCK_ALONE.fullmatch(shape_of(text)) is not None


def layout_of(shape: str) -> Layout | None:
    return _layout_of(shape) if len(shape) <= LONGEST_DATE and "0" in shape else None


@lru_cache(maxsize=4096)
def _layout_of(shape: str) -> Layout | None:
    match = next(filter(None, (pattern.fullmatch(shape) for pattern in _PATTERNS)), None)
    if match is None:
        return None
    parts = {part: text.lower() for part, text in match.groupdict().items() if text}
    month = _month_named(parts["name"]) if "name" in parts else 1
    if month is None:
        return None
    return Layout(
        spans={part: match.span(part) for part, text in parts.items() if text[0] == "0"},
        month=month,
        meridiem=parts.get("meridiem", ""),
        sign={"": 0, "+": 1}.get(parts.get("sign", ""), -1),
        zone=parts.get("zone", ""),
        dotted=parts.get("mark") == ".",
    )


def _month_named(start: str) -> int | None:
    months = [
        number
        for number, names in enumerate(_MONTH_NAMES, 1)
        if any(name.startswith(start) for name in names.split())
    ]
    return months[0] if len(months) == 1 else None
