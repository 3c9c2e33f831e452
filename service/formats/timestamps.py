"""RFC 3339 and Unix times to nanoseconds, and back."""

import math
import re
from collections.abc import Sequence
from datetime import UTC, datetime, timedelta
from typing import cast

import numpy as np
from numpy.typing import NDArray

from service.errors import InvalidError
from service.formats.batch import NO_TIME
from service.formats.dates import DAY, FIRST_YEAR, LAST_YEAR, SECOND, WrittenDates
from service.formats.options import NANOSECONDS
from service.formats.quoting import quote

# The start of 2262: a little inside int64, so that adding a zone's offset cannot overflow.
TIME_LIMIT = 9_214_646_400 * SECOND
# A smaller number is more likely an uptime or a reading than a Unix time.
YEAR_2001_SECONDS = 10**9

_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_UNIT_BOUNDS = (10**11, 10**14, 10**17)
_UNITS = tuple(NANOSECONDS.values())
_EXACT_FLOAT = 2**52
_FEW = 24
_RFC_3339 = re.compile(
    r"(\d{4}-\d\d-\d\d)(?:[Tt ](\d\d:\d\d(?::\d\d)?)(?:(?<=:\d\d:\d\d)[.,](\d+))?"
    r" ?(?:[Zz]|UTC|([+-]\d\d(?::?[0-5]\d)?))?)?",
    re.ASCII,
)
_NUMBER = re.compile(r"-?\d{1,30}(\.\d{0,30})?([eE][+-]?\d{1,3})?", re.ASCII)


def parse_timestamp(stamp: object, precision: str | None = None) -> int:
    """Read RFC 3339 (UTC if it has no zone), or a Unix time whose unit is told by its size."""
    if isinstance(stamp, str):
        time = _from_text(stamp.strip(), precision)
    elif isinstance(stamp, int | float) and not isinstance(stamp, bool):
        time = _from_number(stamp, precision)
    else:
        raise _not_a_timestamp(stamp)
    if not -TIME_LIMIT < time < TIME_LIMIT:
        raise InvalidError(
            f"the timestamp {quote(stamp)} is outside the years 1678 to 2261: "
            "check it, or state its unit with precision (s, ms, us or ns)"
        )
    return time


def parse_timestamps(stamps: Sequence[object], precision: str | None) -> NDArray[np.int64]:
    """`parse_timestamp` for many, where None is NO_TIME. Raises at the first bad one."""
    times = _parse_alike(stamps, precision) if len(stamps) > _FEW else None
    if times is None:
        each = [NO_TIME if stamp is None else parse_timestamp(stamp, precision) for stamp in stamps]
        return np.array(each, np.int64)
    return times


def _unit_of(number: float, precision: str | None) -> int:
    """Nanoseconds in one unit of a Unix time."""
    if precision is not None:
        if precision not in NANOSECONDS:
            raise InvalidError(f"precision cannot be {quote(precision)} here: use s, ms, us or ns")
        return NANOSECONDS[precision]
    size = abs(number)
    for bound, unit in zip(_UNIT_BOUNDS, _UNITS, strict=False):
        if size < bound:
            return unit
    return 1


def from_unix(
    numbers: NDArray[np.int64] | NDArray[np.float64], unit: int | None
) -> NDArray[np.int64]:
    """`parse_timestamp` for many numbers. One out of range becomes NO_TIME."""
    sizes = np.abs(numbers.astype(np.float64))
    units = np.asarray(unit or np.take(_UNITS, np.searchsorted(_UNIT_BOUNDS, sizes, "right")))
    good = sizes < TIME_LIMIT / units
    numbers = np.where(good, numbers, 0)
    if numbers.dtype == np.int64:
        times = numbers * units
    else:
        whole = np.floor(numbers)
        times = whole.astype(np.int64) * units
        grain = np.where(np.abs(times) < _EXACT_FLOAT, 1, 1000)
        times += np.rint((numbers - whole) * units / grain).astype(np.int64) * grain
    return np.where(good, times, NO_TIME)


def are_dates(times: NDArray[np.int64]) -> bool:
    """False when the times are only row numbers, which count from the start of 1970."""
    return bool(times.size) and not 0 <= times[0] < 365 * DAY


def format_timestamp(time: int) -> str:
    """RFC 3339 in UTC, with 0, 3, 6 or 9 decimals: as many as it takes to be exact."""
    seconds, fraction = divmod(int(time), SECOND)
    return (_EPOCH + timedelta(seconds=seconds)).isoformat()[:19] + _ending(fraction)


def format_timestamps(times: NDArray[np.int64]) -> list[str]:
    """`format_timestamp` for many."""
    seconds, fractions = np.divmod(times, SECOND)
    texts = np.datetime_as_string(seconds.astype("datetime64[s]")).tolist()
    return [text + _ending(part) for text, part in zip(texts, fractions.tolist(), strict=True)]


def _ending(fraction: int) -> str:
    if not fraction:
        return "Z"
    return f".{fraction:09}".removesuffix("000").removesuffix("000") + "Z"


def _parse_alike(stamps: Sequence[object], precision: str | None) -> NDArray[np.int64] | None:
    """The times, if all are good and of one kind."""
    kinds = set(map(type, stamps))
    if kinds == {type(None)}:
        return np.full(len(stamps), NO_TIME)
    if kinds == {str}:
        dates = WrittenDates(cast(Sequence[str], stamps))
        times, real = dates.wall_times()
        real &= (dates.clock < DAY) & (dates.year > FIRST_YEAR) & (dates.year < LAST_YEAR)
        strict = all(map(_RFC_3339.fullmatch, dates.shapes))
        return times - dates.offset if strict and real.all() else None
    if not kinds <= {int, float}:
        return None
    numbers: NDArray[np.int64] | NDArray[np.float64]
    try:
        if float in kinds:
            numbers = np.fromiter(stamps, np.float64, len(stamps))
        else:
            numbers = np.fromiter(stamps, np.int64, len(stamps))
    except OverflowError:
        return None
    if len(kinds) == 2 and np.abs(numbers).max() > _EXACT_FLOAT:
        return None
    times = from_unix(numbers, _unit_of(0, precision) if precision else None)
    return None if times.min() == NO_TIME else times


def _from_number(number: float, precision: str | None) -> int:
    unit = _unit_of(number, precision)
    if isinstance(number, int):
        return number * unit
    if not math.isfinite(number):
        raise _not_a_timestamp(number)
    whole = math.floor(number)
    # A double holds today's time to a quarter of a microsecond; finer digits are noise.
    grain = 1 if abs(whole * unit) < _EXACT_FLOAT else 1000
    return whole * unit + round((number - whole) * unit / grain) * grain


def _from_text(text: str, precision: str | None) -> int:
    if number := _NUMBER.fullmatch(text):
        return _from_number(float(text) if number.lastindex else int(text), precision)
    if not (match := _RFC_3339.fullmatch(text)):
        raise _not_a_timestamp(text)
    date, clock, fraction, zone = match.groups()
    clock = clock or "00:00"
    leap = clock[5:] == ":60"
    try:
        moment = datetime.fromisoformat(f"{date}T{clock[:5] if leap else clock}{zone or 'Z'}")
    except ValueError as error:
        raise InvalidError(f"the timestamp {quote(text)} does not exist: {error}") from None
    seconds = int(moment.timestamp()) + 60 * leap
    return seconds * SECOND + (int(fraction[:9].ljust(9, "0")) if fraction else 0)


def _not_a_timestamp(stamp: object) -> InvalidError:
    return InvalidError(
        f"{quote(stamp)} is not a timestamp: use RFC 3339, as in 2025-01-31T12:00:00Z, or Unix time"
    )
