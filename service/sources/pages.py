"""The answer to a range query, as columns."""

from typing import Literal, NamedTuple

import msgspec
import numpy as np

from detectors._base import Floats, Integers
from service.errors import OffbeatError
from service.formats.names import Measurement
from service.formats.quoting import quote


class SourceError(OffbeatError):
    """A source cannot be read. The message holds no credential."""


class Result(NamedTuple):
    """One series. It has a point or more, at rising times in Unix seconds."""

    name: str
    labels: dict[str, str]
    times: Integers
    values: Floats


class Page(NamedTuple):
    """What there is at each step from `first` to `last`, both included."""

    first: int
    last: int
    results: list[Result]


class _Series(msgspec.Struct):
    metric: dict[str, str]
    values: msgspec.Raw = msgspec.Raw(b"[]")
    histograms: msgspec.Raw = msgspec.Raw(b"")


class _Matrix(msgspec.Struct, rename="camel"):
    result_type: Literal["matrix"]
    result: list[_Series] | None


class _Answer(msgspec.Struct):
    status: Literal["success"]
    data: _Matrix


def read_page(body: bytes | bytearray, source: str, first: int, last: int) -> Page:
    """Each result is named by `source` and its labels."""
    results: dict[str, Result] = {}
    try:
        for series in msgspec.json.decode(body, type=_Answer).data.result or ():
            if series.histograms:
                raise SourceError(
                    "the query gives native histograms: make numbers of them, "
                    "as with histogram_quantile"
                )
            series.metric.pop("__name__", None)
            name = Measurement(source, series.metric).series_name()
            if name in results:
                raise SourceError(
                    f"several metrics would be named {quote(name)}: give each a source of its own"
                )
            results[name] = Result(name, series.metric, *_samples(series.values, first, last))
    except ValueError:
        raise SourceError("the answer is not that of a Prometheus API: check the url") from None
    return Page(first, last, [result for result in results.values() if result.times.size])


def _samples(pairs: msgspec.Raw, first: int, last: int) -> tuple[Integers, Floats]:
    """From `[[1700000000, "1.5"], ...]`, with no list for each sample."""
    numbers = bytes(pairs).translate(None, b'[]" \t\r\n')
    table = np.array(numbers.split(b",") if numbers else [], np.float64).reshape(-1, 2)
    # A caching proxy may answer for more than was asked.
    times, values = table[(first <= table[:, 0]) & (table[:, 0] <= last)].T
    return times.astype(np.int64), np.where(np.isfinite(values), values, np.nan)
