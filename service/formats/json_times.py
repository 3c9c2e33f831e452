"""Which member of a record is its time, and what instant it means."""

import re
import time
from collections.abc import Sequence

import numpy as np

from service.errors import InvalidError
from service.formats.batch import NO_TIME
from service.formats.date_layouts import is_date
from service.formats.dates import DAY, SECOND
from service.formats.options import TableOptions
from service.formats.readings import is_decimal
from service.formats.tables.written_times import read_dates
from service.formats.timestamps import YEAR_2001_SECONDS, parse_timestamp, parse_timestamps

# Keys as `headings.key` gives them. These hold the time whatever it looks like.
TIME_KEYS = ("timestamp", "time", "ts", "datetime", "timestamps", "times")
# These only if it looks like one: `t` is as often a temperature.
LIKELY_TIME_KEYS = (
    *("time stamp", "date time", "measured at", "recorded at", "observed at", "created at"),
    *("received at", "last reported", "last updated", "last changed", "epoch", "unixtime"),
    *("unix time", "date", "dt", "t", "zeit", "datum"),
)

_ZONED = re.compile(r".*:.*(?:[Zz]|UTC|GMT|[+-]\d\d(?::?\d\d)?)|[\d.]+")
_YEAR_2001 = YEAR_2001_SECONDS * SECOND


def looks_like_time(raw: object) -> bool:
    """A date, or a Unix time in any unit since 2001."""
    if isinstance(raw, str):
        return float(raw) >= YEAR_2001_SECONDS if is_decimal(raw) else is_date(raw.strip())
    return isinstance(raw, int | float) and raw >= YEAR_2001_SECONDS


def stated_times(
    stamps: Sequence[object], origins: Sequence[int], options: TableOptions
) -> Sequence[int | InvalidError]:
    """None is NO_TIME. Dates that are not RFC 3339, or need a zone, are read as a table's are."""
    if not options.timezone:
        try:
            return parse_timestamps(stamps, options.precision).tolist()  # type: ignore[no-any-return]
        except InvalidError:
            pass
    times = [_parsed(stamp, options.precision) for stamp in stamps]
    written = {
        row: stamp.strip()
        for row, stamp in enumerate(stamps)
        if isinstance(stamp, str)
        and (options.timezone or isinstance(times[row], InvalidError))
        and is_date(stamp.strip())
    }
    if written:
        lines = np.array([origins[row] for row in written])
        try:
            read = read_dates(list(written.values()), lines, "", options).tolist()
        except InvalidError as error:
            read = [error] * len(written)
        for row, instant in zip(written, read, strict=True):
            times[row] = times[row] if instant == NO_TIME else instant
    return times


def device_times(stamps: Sequence[object]) -> list[int]:
    """Devices also send their uptime, or local time with no zone. Arrival is nearer the truth.

    Several times that are all too old for any zone to explain are history, and are taken as UTC.
    """
    times = [_parsed(stamp, None) for stamp in stamps]
    known = [each if isinstance(each, int) and each >= _YEAR_2001 else NO_TIME for each in times]
    if len(set(known)) > 1 and max(known) < time.time_ns() - DAY:
        return known
    return [
        each if _is_zoned(stamp) else NO_TIME for each, stamp in zip(known, stamps, strict=True)
    ]


def is_trusted(stamp: object) -> bool:
    return device_times([stamp]) != [NO_TIME]


def _is_zoned(stamp: object) -> bool:
    return not isinstance(stamp, str) or _ZONED.fullmatch(stamp[:64]) is not None


def _parsed(stamp: object, precision: str | None) -> int | InvalidError:
    try:
        return NO_TIME if stamp is None else parse_timestamp(stamp, precision)
    except InvalidError as error:
        return error.with_traceback(None)
