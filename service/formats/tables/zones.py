"""The time zone that a column's name states, as in `Date-Time (EDT)`."""

import re
from datetime import timedelta, timezone, tzinfo
from zoneinfo import ZoneInfo

from service.errors import InvalidError
from service.formats.date_layouts import ZONE_HOURS
from service.formats.options import is_timezone, spell
from service.formats.quoting import quote

_OFFSET = re.compile(
    r"(?:(?:UTC|GMT) ?|[(\[](?=.\d\d:))([+-])([01]?\d)(?::?([0-5]\d))?(?!\d)", re.I
)
_NAME = re.compile(r"[A-Za-z]+(?:/[A-Za-z_-]+)+")
_ABBREVIATION = re.compile(r"(?<![A-Za-z])[A-Z]{3,5}(?![A-Za-z])")
_UNCLEAR = re.compile(r"[(\[]([A-Z]{1,2}[SD]T)[)\]]|\b(CST|IST|BST)\b")
# A pair stands for clocks that change with the season.
_SEASONAL = {
    frozenset(pair.split()): name
    for pair, name in (
        ("EST EDT", "America/New_York"),
        ("CST CDT", "America/Chicago"),
        ("MST MDT", "America/Denver"),
        ("PST PDT", "America/Los_Angeles"),
        ("GMT BST", "Europe/London"),
        ("CET CEST", "Europe/Berlin"),
        ("MEZ MESZ", "Europe/Berlin"),
        ("EET EEST", "Europe/Helsinki"),
        ("AEST AEDT", "Australia/Sydney"),
        ("NZST NZDT", "Pacific/Auckland"),
    )
}


def zone_of(heading: str, stated: str | None) -> tzinfo | None:
    """The `stated` option wins over the heading. None if neither names a zone."""
    if stated:
        return ZoneInfo(stated)
    if offset := _OFFSET.search(heading):
        sign, hours, minutes = offset.groups("0")
        return timezone(int(sign + "1") * timedelta(hours=int(hours), minutes=int(minutes)))
    abbreviations = frozenset(_ABBREVIATION.findall(heading))
    for pair, name in _SEASONAL.items():
        if pair <= abbreviations:
            return ZoneInfo(name)
    if named := next(filter(is_timezone, _NAME.findall(heading[:200])), None):
        return ZoneInfo(named)
    if known := sorted(ZONE_HOURS.keys() & map(str.lower, abbreviations)):
        return timezone(timedelta(hours=ZONE_HOURS[known[0]]))
    if unclear := _UNCLEAR.search(heading):
        raise unknown_zone(unclear[1] or unclear[2])
    return None


def unknown_zone(abbreviation: str) -> InvalidError:
    return InvalidError(
        f"the zone {quote(abbreviation)} is unknown, or stands for several: "
        f"name it, as in {spell('timezone', 'Europe/London')}"
    )
