"""InfluxDB line protocol: `measurement[,tag=value...] field=value[,field=value...] [time]`."""

import math
import re
from collections.abc import Iterator
from functools import lru_cache
from itertools import islice

from service.errors import InvalidError, UnreadableError
from service.formats.batch import NO_TIME, Batch
from service.formats.builder import BatchBuilder
from service.formats.names import Measurement
from service.formats.options import NANOSECONDS
from service.formats.quoting import quote
from service.formats.settings import IngestLimits
from service.formats.timestamps import TIME_LIMIT, YEAR_2001_SECONDS, parse_timestamp

_UNITS = NANOSECONDS | {
    "": 1,
    "n": 1,
    "u": 1000,
    "µ": 1000,
    "auto": 0,
    "m": 60 * 10**9,
    "h": 3600 * 10**9,
}
_BOOLEANS = {
    **dict.fromkeys(("t", "T", "true", "True", "TRUE"), 1.0),
    **dict.fromkeys(("f", "F", "false", "False", "FALSE"), 0.0),
}

_MEASUREMENT = r"(?:[^\\, \n]++|\\[, ]?+)++"
_KEY = r"(?:[^\\,= \n]++|\\[,= ]?+)++"
_STRING = r'"(?:[^"\\]++|\\[\s\S])*+"'
_FIELD = rf'({_KEY})=({_STRING}|[^", \r\n]++)'
_LINE = re.compile(
    rf"[ \t]*+(?!#)(?P<series>{_MEASUREMENT}(?:,{_KEY}={_KEY})*+) ++"
    rf"(?P<fields>{_FIELD}(?:,{_FIELD})*+)(?: ++(?P<time>-?[0-9]{{1,19}}))?[ \t\r]*+(?:\n|\Z)"
)
_FIELDS = re.compile(rf"{_FIELD},?")
_SERIES_START = re.compile(_MEASUREMENT)
_TAGS = re.compile(rf",({_KEY})=({_KEY})")
_NUMBER = re.compile(
    r"-?[0-9]++i|[0-9]++u|(-?(?:[0-9]++\.?[0-9]*+|\.[0-9]++)(?:[eE][+-]?[0-9]++)?)"
)
_BYTES_JUDGED, _LINES_JUDGED = 1 << 16, 40
_BLANK = re.compile(r"\s*+")
# Senders repeat the same series in every request. Longer keys are not worth remembering.
_REMEMBERED = 1 << 14
_LONGEST_REMEMBERED = 512


def parse_line_protocol(body: bytes, limits: IngestLimits, precision: str | None = "ns") -> Batch:
    """Numeric and boolean fields are points; string fields are skipped; a bad line is rejected.

    With the precision `auto`, a time's unit is told by its size.
    """
    unit = _UNITS.get(precision or "")
    if unit is None:
        raise UnreadableError(f"precision cannot be {quote(precision)}: use ns, us, ms, s, m or h")
    points = BatchBuilder(limits)
    for number, line in _lines(body.decode(errors="surrogateescape").removeprefix("\ufeff")):
        try:
            if isinstance(line, str):
                raise InvalidError(
                    f"unable to parse {quote(line)}: write it as measurement,tag=a field=1.5 "
                    "with an optional whole-number timestamp"
                )
            _add_line(points, line, unit, number)
        except InvalidError as error:
            points.reject(number, error)
    return points.build()


def is_line_protocol(body: bytes) -> bool:
    """Whether most of the first lines are. A table's title may look like one line of it."""
    start = body[:_BYTES_JUDGED].decode(errors="replace")
    if "=" not in start:
        return False
    lines = [line for _, line in islice(_lines(start), _LINES_JUDGED)]
    return 2 * sum(not isinstance(line, str) for line in lines) >= max(len(lines), 1)


def _lines(text: str) -> Iterator[tuple[int, re.Match[str] | str]]:
    """Each line with its number, matched, or as text if it is not line protocol."""
    position, number = 0, 1
    while position < len(text):
        if match := _LINE.match(text, position):
            yield number, match
            end = match.end()
        elif (blank := _BLANK.match(text, position)) and "\n" in blank[0]:
            end = position + blank[0].rindex("\n") + 1
        else:
            end = text.find("\n", position) + 1 or len(text)
            if (line := text[position:end].strip()) and not line.startswith("#"):
                yield number, line
        number += text.count("\n", position, end)
        position = end


def _add_line(points: BatchBuilder, line: re.Match[str], unit: int, number: int) -> None:
    series, fields, stamp = line.group("series", "fields", "time")
    time = NO_TIME if stamp is None else _time(int(stamp), unit)
    if stamp is not None and not -TIME_LIMIT < time < TIME_LIMIT:
        raise InvalidError(
            f"the timestamp {stamp} is outside the years 1678 to 2261: check the precision"
        )
    source = (_remembered if len(series) <= _LONGEST_REMEMBERED else _measurement)(series)
    for field in _FIELDS.finditer(fields):
        key, text = field.groups()
        if text[0] == '"':
            points.skip()
            continue
        try:
            value = _value(key, text)
        except InvalidError as error:
            points.reject(number, error)
            continue
        name = source.series_name(_unescape(key, ",= "))
        points.label(name, source.tags)
        points.add(name, value, time, number)


def _time(stamp: int, unit: int) -> int:
    return stamp * (unit or 1) if unit or stamp < YEAR_2001_SECONDS else parse_timestamp(stamp)


def _value(key: str, text: str) -> float:
    if number := _NUMBER.fullmatch(text):
        value = float(text if number.lastindex else text[:-1])
    else:
        value = _BOOLEANS.get(text, math.inf)
    if math.isinf(value):
        raise InvalidError(
            f"unable to parse {quote(text)} in the field {quote(key)}: "
            "send a finite number, a boolean, or a string in double quotes"
        )
    return value


def _measurement(series: str) -> Measurement:
    measurement = _SERIES_START.findall(series)[0]
    pairs = _TAGS.findall(series, len(measurement))
    tags = {_unescape(tag, ",= "): _unescape(value, ",= ") for tag, value in pairs}
    if len(tags) < len(pairs):
        raise InvalidError(f"unable to parse {quote(series)}: give each tag only once")
    return Measurement(_unescape(measurement, ", "), tags)


_remembered = lru_cache(maxsize=_REMEMBERED)(_measurement)


def _unescape(text: str, characters: str) -> str:
    for character in characters if "\\" in text else "":
        text = text.replace("\\" + character, character)
    return text
