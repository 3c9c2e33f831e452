"""Parameters that several routes share."""

from dataclasses import dataclass
from typing import Annotated, Any, Literal

from fastapi import Depends, Path, Query, Request

from service.errors import InvalidError
from service.formats.globs import MAX_GLOB_LENGTH
from service.formats.names import MAX_NAME_BYTES, check_series_name
from service.formats.timestamps import parse_timestamp
from service.series.results import SeriesState

MAX_PAGE = 10_000
_ABOUT_NAME = "Printable UTF-8 up to 512 bytes, percent-encoded."
_ABOUT_GLOB = "Only series that match: `*` is any run of characters and `?` any one."
_ABOUT_TIME = "RFC 3339 or Unix time; included."

NAME_PARAMETER: dict[str, Any] = {
    "name": "name",
    "in": "path",
    "required": True,
    "description": _ABOUT_NAME,
    "schema": {"type": "string", "minLength": 1, "maxLength": MAX_NAME_BYTES},
    "example": "boiler",
}


async def _name(name: Annotated[str, Path(description=_ABOUT_NAME, examples=["boiler"])]) -> str:
    return check_series_name(name)


async def _page_size(
    limit: Annotated[int, Query(ge=1, description=f"A page holds at most {MAX_PAGE:,}.")] = 100,
) -> int:
    return min(limit, MAX_PAGE)


Name = Annotated[str, Depends(_name)]
Id = Annotated[str, Path(alias="id", max_length=512)]
PageSize = Annotated[int, Depends(_page_size)]
Cursor = Annotated[str | None, Query(max_length=4096, description="The previous page's `next`.")]
Glob = Annotated[str, Query(max_length=MAX_GLOB_LENGTH, description=_ABOUT_GLOB)]


@dataclass(frozen=True, slots=True)
class TimeRange:
    since: int | None
    until: int | None

    @classmethod
    def parse(cls, since: str | float | None, until: str | float | None) -> "TimeRange":
        return cls(_time("since", since), _time("until", until))

    def holds(self, stamp: str) -> bool:
        time = parse_timestamp(stamp)
        is_early = self.since is not None and time < self.since
        return not is_early and (self.until is None or time <= self.until)


def _time(field: str, stamp: str | float | None) -> int | None:
    if stamp is None or stamp == "":
        return None
    if isinstance(stamp, str) and "T" in stamp:
        # A zone's plus sign becomes a space in a URL that was typed by hand.
        stamp = stamp.strip().replace(" ", "+")
    try:
        return parse_timestamp(stamp)
    except InvalidError as error:
        raise InvalidError(f"{field}: {error}") from None


async def _time_range(
    since: Annotated[str | None, Query(description=_ABOUT_TIME)] = None,
    until: Annotated[str | None, Query(description=_ABOUT_TIME)] = None,
) -> TimeRange:
    return TimeRange.parse(since, until)


Between = Annotated[TimeRange, Depends(_time_range)]


async def _labels(
    label: Annotated[
        list[str] | None, Query(max_length=32, description="`key=glob`; may be repeated.")
    ] = None,
) -> dict[str, str]:
    return dict(map(_label, label or ()))


Labels = Annotated[dict[str, str], Depends(_labels)]


async def _wants_csv(
    request: Request,
    form: Annotated[
        Literal["json", "csv"] | None, Query(alias="format", description="Overrides `Accept`.")
    ] = None,
) -> bool:
    return form == "csv" if form else "text/csv" in request.headers.get("accept", "")


AsCsv = Annotated[bool, Depends(_wants_csv)]


@dataclass(frozen=True, slots=True)
class SeriesFilter:
    glob: str
    labels: dict[str, str]
    status: SeriesState | None


async def _series_filter(
    labels: Labels,
    series: Glob = "",
    glob: Annotated[str, Query(max_length=MAX_GLOB_LENGTH, description="Same as `series`.")] = "",
    status: SeriesState | None = None,
) -> SeriesFilter:
    return SeriesFilter(series or glob or "*", labels, status)


def _label(text: str) -> tuple[str, str]:
    key, equals, glob = text.partition("=")
    if not (key and equals) or len(glob) > MAX_GLOB_LENGTH:
        raise InvalidError("label needs a key and a glob: write it as in label=site=north")
    return key, glob


Filtered = Annotated[SeriesFilter, Depends(_series_filter)]
