"""Units that scale with the number, as when a dashboard writes 1.18 s after 840 ms."""

import re
from decimal import Decimal
from functools import lru_cache

from service.formats.tables.cells import is_number, split_unit

_TEN = Decimal(10)
_PREFIXES = {
    **{prefix: _TEN**-power for prefix, power in (("p", 12), ("n", 9), ("μ", 6), ("u", 6))},
    **{"m": _TEN**-3, "c": _TEN**-2, "": _TEN**0, "h": _TEN**2, "k": _TEN**3},
    **{prefix: _TEN ** (3 * step) for step, prefix in enumerate("KMGTP", 1)},
    **{f"{prefix}i": Decimal(1024**step) for step, prefix in enumerate("KMGTP", 1)},
}
_BASE = re.compile(
    r"(?:[Bb]|bit|[Bb]ytes?)(?:ps)?|W|Wh|VA|VAr|var|V|A|Ah|J|Hz|Ω|Pa|bar|N|g|m|[lL]|lx|Sv"
    r"|pps|ops|\w+/\w+"
)
_SECONDS = {
    spelling: seconds
    for spellings, seconds in (
        ("ns", _TEN**-9),
        ("μs us", _TEN**-6),
        ("ms", _TEN**-3),
        ("s sec secs second seconds", Decimal(1)),
        ("m min mins minute minutes", Decimal(60)),
        ("h hr hrs hour hours", Decimal(3600)),
        ("d day days", Decimal(86_400)),
        ("week weeks", Decimal(604_800)),
    )
    for spelling in spellings.split()
}
_MULTIPLES = {"": 0, "k": 3, "K": 3, "M": 6, "Mil": 6, "Bil": 9, "Tri": 12}
_COUNT = re.compile(rf"([$€£¥]?)({'|'.join(_MULTIPLES)})(?: (\S+))?")
_LOOSE_UNIT = re.compile(r"(.{0,40}\d) ?([^\W\d_]\D{0,15})")
# 12A and 3B are more often the names of things than amperes and bytes.
_LETTERS_AS_UNITS = "sWVkKM"


def split_quantity(cell: str) -> tuple[str, str]:
    """`split_unit`, but a unit that scales may also touch its number, as in 840ms or 1.2K req/s."""
    number, unit = split_unit(cell)
    if is_number(number) or not (loose := _LOOSE_UNIT.fullmatch(cell.strip())):
        return number, unit
    suffix = loose[2].replace("\u00b5", "μ")
    if not _sizes(suffix) or (len(suffix) == 1 and suffix not in _LETTERS_AS_UNITS):
        return number, unit
    number, currency = split_unit(loose[1])
    return number, currency + suffix


def convert(value: float, unit: str, wanted: str) -> float | None:
    """The value in the wanted unit, or None if the two measure different things."""
    own, other = ({name: Decimal(1)} | _sizes(name) for name in (unit, wanted))
    shared = own.keys() & other.keys()
    if not shared:
        return None
    return float(Decimal(repr(value)) * own[min(shared)] / other[min(shared)])


@lru_cache(maxsize=256)
def _sizes(unit: str) -> dict[str, Decimal]:
    """The unit's size in each base unit that it may stand for: m is a metre or a minute."""
    sizes = {
        unit.removeprefix(prefix): size
        for prefix, size in _PREFIXES.items()
        if unit.startswith(prefix) and _BASE.fullmatch(unit.removeprefix(prefix))
    }
    if unit in _SECONDS:
        sizes["s"] = _SECONDS[unit]
    if count := _COUNT.fullmatch(unit):
        sizes[count[1] + (count[3] or "")] = _TEN ** _MULTIPLES[count[2]]
    return sizes
