"""What a path means. Routes match it still percent-encoded, so `a%2Ftop` is one series' name."""

import re
from urllib.parse import quote, unquote

from starlette.convertors import Convertor, register_url_convertor

SERIES_PREFIX = "/v1/series/"
SERIES = SERIES_PREFIX + "{name:series}"
SERIES_POINTS = SERIES_PREFIX + "{name}/points"
GROUP = "/v1/groups/{name:series}"
PREVIEW = "/v1/preview"
OTLP = "/v1/metrics"
PROBES = ("/healthz", "/readyz", "/ping", "/health")

_INFLUX_PATHS = ("/write", "/api/v2/write", "/api/v3/write_lp", "/query")
_WRITE_PATHS = ("/v1/points", "/api/v1/write", OTLP, *_INFLUX_PATHS)
_SERIES_ACTIONS = ("points", "top", "train", "discords", "stream")


class _SeriesName(Convertor[str]):
    """A name may keep its slashes unencoded, unless it would then read as another route."""

    # A name that is only an action is listed apart, as the prefix's slash would rule it out.
    regex = "(?:{}|.+{})".format(
        "|".join(_SERIES_ACTIONS), "".join(f"(?<!/{action})" for action in _SERIES_ACTIONS)
    )

    def convert(self, value: str) -> str:
        # Bytes that are not UTF-8 become surrogates, which the name check turns down.
        return unquote(value, errors="surrogateescape")

    def to_string(self, value: str) -> str:
        return quote(value, safe="")


_NAME = _SeriesName()
_POINTS_PATH = re.compile(SERIES_POINTS.format(name=f"({_NAME.regex})"))
register_url_convertor("series", _NAME)


def posted_series(path: str) -> str | None:
    """The series' name, if this is the path of its points."""
    match = _POINTS_PATH.fullmatch(path)
    return _NAME.convert(match[1]) if match else None


def is_series_action(path: str, action: str) -> bool:
    return path.startswith(SERIES_PREFIX) and path.endswith(f"/{action}", len(SERIES_PREFIX))


def is_ingest(method: str, path: str) -> bool:
    return path in _WRITE_PATHS or (method == "POST" and is_series_action(path, "points"))
