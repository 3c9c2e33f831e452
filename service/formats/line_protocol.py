"""InfluxDB line protocol: `measurement[,tag=value...] field=value[,field=value...] [time]`."""

import math
import re
import sys
from collections.abc import Iterable, Iterator, Sequence
from functools import lru_cache, partial
from itertools import chain, islice, repeat
from typing import TypeAlias

import msgspec
import numpy as np
from numpy.typing import NDArray

from service.errors import InvalidError, UnreadableError
from service.formats.batch import NO_TIME, Batch
from service.formats.builder import BatchBuilder
from service.formats.name_cache import NameCache, Named, checked_labels
from service.formats.names import Measurement, check_series_name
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
    "nanosecond": 1,
    "microsecond": 10**3,
    "millisecond": 10**6,
    "second": 10**9,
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
_SERIES = rf"{_MEASUREMENT}(?:,{_KEY}={_KEY})*+"
_LINE = re.compile(
    rf"[ \t]*+(?!#)(?P<series>{_SERIES}) ++"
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

# Plain lines are read many at a time. A line that is not plain slows only the run that it is in.
_RUN_CHARACTERS = 1 << 16
_SHORTEST_RUN = 4
_PLAIN_START = re.compile(rf"(?![\t#]){_SERIES} ")
_PLAIN_FIELDS = re.compile(
    r"(?:[^\\,=]++=(?:-?+[0-9]++i|[0-9]++u|(?!\+)[-+.0-9eE]++|[a-zA-Z]++),)++"
)
# Most numbers are also JSON, whose reader is several times as quick as `int` and `float`.
_integers = msgspec.json.Decoder(list[int]).decode
_floats = msgspec.json.Decoder(list[float]).decode

# By a line's measurement and tags, a line break, and one of its fields, as they were written.
_Cache: TypeAlias = NameCache[str]
# Longer ones are not copied into a key for each of the line's fields.
_LONGEST_CACHED = 1024


def parse_line_protocol(body: bytes, limits: IngestLimits, precision: str | None = "ns") -> Batch:
    """Numeric and boolean fields are points; string fields are skipped; a bad line is rejected.

    With the precision `auto`, a time's unit is told by its size.
    """
    unit = _UNITS.get(precision or "")
    if unit is None:
        raise UnreadableError(f"precision cannot be {quote(precision)}: use ns, us, ms, s, m or h")
    points, cache = BatchBuilder(limits), _cache(limits)
    text = _with_line_feeds(body.decode(errors="surrogateescape").removeprefix("\ufeff"))
    position, number = 0, 1
    while position < len(text):
        end = _end_of_run(text, position)
        lines = text[position:end].split("\n")[:-1]
        if len(lines) >= _SHORTEST_RUN and _add_plain_lines(points, cache, lines, unit, number):
            position, number = end, number + len(lines)
            continue
        until = max(end, position + 1)
        while position < until:
            line, end = _next_line(text, position)
            _add_or_reject(points, cache, line, unit, number)
            position, number = end, number + text.count("\n", position, end)
    return points.build()


def is_line_protocol(body: bytes) -> bool:
    """Whether most of the first lines are. A table's title may look like one line of it."""
    start = _with_line_feeds(body[:_BYTES_JUDGED].decode(errors="replace"))
    if "=" not in start:
        return False
    lines = list(islice(_lines(start), _LINES_JUDGED))
    return 2 * sum(not isinstance(line, str) for line in lines) >= max(len(lines), 1)


def _with_line_feeds(text: str) -> str:
    """Some serial loggers end their lines with a carriage return alone."""
    return text if "\n" in text else text.replace("\r", "\n")


def _lines(text: str) -> Iterator[re.Match[str] | str]:
    position = 0
    while position < len(text):
        line, position = _next_line(text, position)
        if line:
            yield line


def _next_line(text: str, position: int) -> tuple[re.Match[str] | str, int]:
    """The line and its end: matched, or as text if it is not line protocol, or empty."""
    if match := _LINE.match(text, position):
        return match, match.end()
    if (blank := _BLANK.match(text, position)) and "\n" in blank[0]:
        return "", position + blank[0].rindex("\n") + 1
    end = text.find("\n", position) + 1 or len(text)
    line = text[position:end].strip()
    return "" if line.startswith("#") else line, end


def _end_of_run(text: str, position: int) -> int:
    """Of the whole lines before the next string, which may hold line breaks."""
    limit = position + _RUN_CHARACTERS
    string = text.find('"', position, limit)
    return text.rfind("\n", position, limit if string < 0 else string) + 1 or position


def _add_plain_lines(
    points: BatchBuilder, cache: _Cache, lines: list[str], unit: int, first: int
) -> bool:
    """Adds nothing unless all are good, with single spaces, and with a time on each or on none."""
    if lines[0].endswith("\r"):
        lines = [line.removesuffix("\r") for line in lines]
    try:
        series, fields, *stamps = zip(*[line.rsplit(" ", 2) for line in lines], strict=True)
        times = _plain_times(stamps[0], unit) if stamps else np.full(len(lines), NO_TIME)
        keys, values = _plain_fields(fields)
    except (ValueError, OverflowError, msgspec.DecodeError):
        return False
    if max(map(len, series)) > _LONGEST_CACHED:
        return False
    origins = np.arange(first, first + len(lines))
    owners: Iterable[str] = series
    if values.size > len(lines):
        counts = [each.count("=") for each in fields]
        owners = chain.from_iterable(map(repeat, series, counts))
        times, origins = times.repeat(counts), origins.repeat(counts)
    named = cache.find([f"{owner}\n{key}" for owner, key in zip(owners, keys, strict=True)])
    if any(each.fault for each in named):
        return False
    points.extend(named, values, times, origins)
    return True


def _plain_times(stamps: Sequence[str], unit: int) -> NDArray[np.int64]:
    if not (unit and "".join(stamps).encode().isdigit()):
        raise ValueError
    times = np.fromiter(_integers(f"[{','.join(stamps)}]"), np.int64, len(stamps))
    if int(times.max()) * unit >= TIME_LIMIT:
        raise ValueError
    return times * unit


def _plain_fields(fields: Sequence[str]) -> tuple[list[str], NDArray[np.float64]]:
    joined = ",".join(fields)
    if not _PLAIN_FIELDS.fullmatch(joined + ","):
        raise ValueError
    tokens = joined.replace("=", ",").split(",")
    texts = tokens[1::2]
    try:
        values = np.fromiter(_floats(f"[{','.join(texts)}]"), np.float64, len(texts))
    except msgspec.DecodeError:
        values = np.array([float(_BOOLEANS.get(text, text.rstrip("iu"))) for text in texts])
    if not np.isfinite(values).all():
        raise ValueError
    return tokens[::2], values


def _add_or_reject(
    points: BatchBuilder, cache: _Cache, line: re.Match[str] | str, unit: int, number: int
) -> None:
    try:
        if not isinstance(line, str):
            _add_line(points, cache, line, unit, number)
        elif line:
            raise InvalidError(
                f"unable to parse {quote(line)}: write it as measurement,tag=a field=1.5 "
                "with an optional whole-number timestamp"
            )
    except InvalidError as error:
        points.reject(number, error)


def _add_line(
    points: BatchBuilder, cache: _Cache, line: re.Match[str], unit: int, number: int
) -> None:
    series, fields, stamp = line.group("series", "fields", "time")
    time = NO_TIME if stamp is None else _time(int(stamp), unit)
    if stamp is not None and not -TIME_LIMIT < time < TIME_LIMIT:
        raise InvalidError(
            f"the timestamp {stamp} is outside the years 1678 to 2261: check the precision"
        )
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
        is_long = len(series) > _LONGEST_CACHED
        named = _named(points.limits, series, key) if is_long else cache.get(f"{series}\n{key}")
        if named.fault:
            raise InvalidError(named.fault)
        points.add_named(named, value, time, number)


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


@lru_cache(maxsize=1)
def _cache(limits: IngestLimits) -> _Cache:
    return NameCache(limits, partial(_identify, limits), sys.getsizeof)


def _identify(limits: IngestLimits, key: str) -> Named:
    return _named(limits, *key.split("\n"))


def _named(limits: IngestLimits, series: str, field: str) -> Named:
    try:
        source, labels = _source(series, limits)
        return Named(check_series_name(source.series_name(_unescape(field, ",= "))), labels)
    except InvalidError as error:
        return Named("", fault=str(error))


# A line's fields come one after another.
@lru_cache(maxsize=1)
def _source(series: str, limits: IngestLimits) -> tuple[Measurement, bytes]:
    if not _PLAIN_START.fullmatch(series + " "):
        raise InvalidError(f"unable to parse {quote(series)}: write it as measurement,tag=a")
    measurement = _SERIES_START.findall(series)[0]
    pairs = _TAGS.findall(series, len(measurement))
    tags = {_unescape(tag, ",= "): _unescape(value, ",= ") for tag, value in pairs}
    if len(tags) < len(pairs):
        raise InvalidError(f"unable to parse {quote(series)}: give each tag only once")
    return Measurement(_unescape(measurement, ", "), tags), checked_labels(tags, limits)


def _unescape(text: str, characters: str) -> str:
    for character in characters if "\\" in text else "":
        text = text.replace("\\" + character, character)
    return text
