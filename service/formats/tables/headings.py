"""What a column's name says about it."""

import re
import unicodedata

# These hold times whatever their numbers; the next only if the numbers run one way.
TIMESTAMPS = frozenset(
    {"timestamp", "time stamp", "timestamps", "datetime", "date time", "date", "dates", "epoch"}
    | {"unix", "unixtime", "unix time", "unix timestamp", "zeitstempel", "datum", "fecha"}
)
TIMES = TIMESTAMPS | {
    *("time", "times", "t", "ts", "ds", "elapsed", "elapsed time", "seconds", "secs", "millis"),
    *("zeit", "temps", "tiempo", "tempo", "tijd", "horodatage", "время", "时间", "時間", "日時"),
}
VALUES = frozenset({"value", "values"})
TRUTHS = ("is anomaly", "anomaly", "label", "labels", "is outlier", "outlier")
MARKS = frozenset({*TRUTHS, "changepoint", "change point"})
SERIES = frozenset(
    {"series", "series name", "metric", "metric name", "name", "topic", "tag", "tag name", "host"}
    | {"sensor", "sensor id", "sensor name", "device", "device id", "entity id", "unique id"}
    | {"measurement", "field", "variable", "channel"}
)
# These name rows only where they hold more than one name.
SOURCES = frozenset(
    {"room", "location", "site", "station", "station name", "building", "machine", "node", "server"}
    | {"hostname", "instance", "meter", "probe", "asset", "device name", "mac", "serial number"}
)
CLOCKS = frozenset({"time", "time of day", "zeit", "uhrzeit", "heure", "hora", "ora", "tijd"})
ROW_NUMBERS = frozenset(
    {"", "index", "idx", "id", "i", "n", "no", "nr", "row", "record", "sample", "step", "entry id"}
    | {"unnamed 0"}
)
CALENDAR = ("year", "month", "day", "hour", "minute", "second")

_BRACKETS = re.compile(r"\([^()]*\)|\[[^\[\]]*\]")
_TIME_UNITS = {
    **dict.fromkeys(("s", "sec", "secs", "seconds"), 10**9),
    **dict.fromkeys(("ms", "msec", "millis", "milliseconds"), 10**6),
    **dict.fromkeys(("us", "μs", "micros", "microseconds"), 10**3),
    **dict.fromkeys(("ns", "nanoseconds"), 1),
    **dict.fromkeys(("min", "minutes"), 60 * 10**9),
    **dict.fromkeys(("h", "hours"), 3600 * 10**9),
}
_UNITS = frozenset(
    {*_TIME_UNITS, "-", "%", "v", "mv", "kv", "a", "ma", "w", "kw", "kwh", "hz", "pa", "kpa", "hpa"}
    | {"bar", "psi", "rpm", "m", "mm", "cm", "km", "g", "kg", "k", "c", "f", "degc", "deg c", "ppm"}
    | {
        "m/s",
        "km/h",
        "l/s",
        "l/min",
        "m3/h",
        "db",
        "utc",
        "unit",
        "units",
        "volt",
        "second",
        "ts",
        "rn",
    }
)


def words(heading: str) -> list[str]:
    return re.findall(r"[^\W_]+", fold(heading))


def fold(heading: str) -> str:
    """For comparing in any letter case."""
    return " ".join(unicodedata.normalize("NFKC", heading).casefold().split())


def key(heading: str) -> str:
    """The name without case, punctuation, unit or zone: `Time_Stamp (UTC)` is `time stamp`."""
    parts = words(_BRACKETS.sub(" ", heading)) or words(heading)
    if len(parts) > 1 and (parts[-1] in _TIME_UNITS or parts[-1] in ("utc", "local")):
        parts = parts[:-1] if " ".join(parts[:-1]) in TIMES else parts
    return " ".join(parts)


def is_well_known(heading: str) -> bool:
    return key(heading) in TIMES or key(heading) in VALUES


def time_unit(heading: str) -> int | None:
    """Nanoseconds in the unit that a name such as `time_ms` states."""
    return next((_TIME_UNITS[word] for word in words(heading) if word in _TIME_UNITS), None)


def is_unit(cell: str) -> bool:
    """Whether the cell is only a unit, as in a row under the names."""
    text = fold(cell)
    return text in _UNITS or text.startswith("°") or _BRACKETS.fullmatch(text) is not None


def tidy(name: str) -> str:
    """A name as a series takes it. The apostrophe that an export puts before a formula goes."""
    name = " ".join(unicodedata.normalize("NFC", name).split())
    return re.sub(r"^'(?=[=+@-])", "", name)
