"""Build a Batch point by point, for input that cannot be taken a column at a time."""

import time as clock
from array import array
from collections.abc import Hashable, Sequence
from typing import TypeVar

import numpy as np
from numpy.typing import ArrayLike, NDArray

from service.errors import TooLargeError
from service.formats.batch import Batch, Rejection
from service.formats.labels import Held, Labels, held_labels
from service.formats.name_cache import Named
from service.formats.names import check_labels, check_series_name
from service.formats.settings import IngestLimits
from service.formats.timestamps import parse_timestamp

Name = TypeVar("Name", bound=Hashable)

_FORECAST_MARGIN = 1.25
_REASONS_KEPT = 1000
_NO_REASON_KEPT = "unusable, after too many others to explain each: fix those first"


def check_point_count(count: int, limits: IngestLimits) -> None:
    if count > limits.points_per_request:
        raise TooLargeError(
            f"the request is over the limit of {limits.points_per_request:,} points: "
            "send it in parts, or raise limits.points_per_request"
        )


def index_names(names: Sequence[Name]) -> tuple[list[Name], NDArray[np.int64]]:
    """The distinct names as they first appear, and each name's place among them."""
    distinct = list(dict.fromkeys(names))
    if len(distinct) == len(names):
        return distinct, np.arange(len(names))
    places = dict(zip(distinct, range(len(distinct)), strict=True))
    return distinct, np.fromiter(map(places.__getitem__, names), np.int64, len(names))


def join_batches(batches: Sequence[Batch]) -> Batch:
    """One batch, in which a point's origin is the place of the batch that it came from."""
    names, places = index_names([name for batch in batches for name in batch.names])
    sizes = [len(batch.values) for batch in batches]
    starts = np.cumsum([0, *(len(batch.names) for batch in batches[:-1])])
    series = np.concatenate([batch.series for batch in batches]) + np.repeat(starts, sizes)
    joined = Batch(
        names=names,
        series=places[series],
        values=np.concatenate([batch.values for batch in batches]),
        times=np.concatenate([batch.times for batch in batches]),
        origins=np.repeat(np.arange(len(batches)), sizes),
    )
    labels: dict[str, Held] = {}
    joined.labels = Labels(labels)
    for place, batch in enumerate(batches):
        labels.update(held_labels(batch.labels))
        joined.counters |= batch.counters
        joined.rejected += (Rejection(place, reason) for _, reason in batch.rejected)
        joined.skipped += batch.skipped
    return joined


class BatchBuilder:
    """Everything handed in counts against the limit on points, kept or not."""

    def __init__(self, limits: IngestLimits) -> None:
        self.limits = limits
        self._labels: dict[str, Held] = {}
        self._last_checked: dict[str, str] = {}
        self.counters: set[str] = set()
        self._places: dict[str, int] = {}
        self._series, self._values = array("q"), array("d")
        self._times, self._origins = array("q"), array("q")
        self._relative: list[int] = []
        self._read_at = 0
        self._rejected: list[Rejection] = []
        self._skipped = 0
        self._room = limits.points_per_request

    def add(self, name: str, value: float, time: int, at: int) -> None:
        """Raises InvalidError for a bad name."""
        place = self._places.get(name)
        if place is None:
            place = self._places[check_series_name(name)] = len(self._places)
        self._count(1)
        self._series.append(place)
        self._values.append(value)
        self._times.append(time)
        self._origins.append(at)

    def add_named(self, series: Named, value: float, time: int, at: int) -> None:
        self._places.setdefault(series.name, len(self._places))
        if series.labels:
            self._labels[series.name] = series.labels
        self.add(series.name, value, time, at)

    def extend(
        self, series: Sequence[Named], values: ArrayLike, times: ArrayLike, origins: ArrayLike
    ) -> None:
        """Many points at once, each with its series, which has been checked."""
        self._count(len(series))
        places = self._places
        self._series.fromlist([places.setdefault(each.name, len(places)) for each in series])
        self._labels |= {each.name: each.labels for each in series if each.labels}
        for column, more in (
            (self._values, values),
            (self._times, times),
            (self._origins, origins),
        ):
            column.frombytes(np.asarray(more, column.typecode).tobytes())

    def add_relative(self, name: str, value: float, offset: int, at: int) -> None:
        """A point whose time is `offset` nanoseconds from now."""
        self._read_at = self._read_at or clock.time_ns()
        self.add(name, value, parse_timestamp(self._read_at + offset, "ns"), at)
        self._relative.append(len(self._times) - 1)

    def label(self, name: str, labels: dict[str, str]) -> None:
        """Raises InvalidError for bad labels."""
        if labels and name not in self._labels:
            if labels is not self._last_checked:
                check_labels(labels, self.limits)
            self._labels[name] = self._last_checked = labels

    def reject(self, at: int, reason: object) -> None:
        self._count(1)
        explained = len(self._rejected) < _REASONS_KEPT
        self._rejected.append(Rejection(at, str(reason) if explained else _NO_REASON_KEPT))

    def skip(self, count: int = 1) -> None:
        self._count(count)
        self._skipped += count

    def ignore(self, count: int = 1) -> None:
        """Skip text beside a record's readings, which, as in a table, takes up no room."""
        self._skipped += count

    @property
    def has_usable_input(self) -> bool:
        """Whether anything that took up room was no fault."""
        return self.limits.points_per_request - self._room > len(self._rejected)

    @property
    def first_reason(self) -> str | None:
        return self._rejected[0].reason if self._rejected else None

    def check_forecast(self, count: int) -> None:
        """Refuse early what is on course to pass the limit by far."""
        check_point_count(int(count / _FORECAST_MARGIN), self.limits)

    def build(self) -> Batch:
        relative = np.isin(np.arange(len(self._times)), self._relative) if self._relative else None
        labels = self._labels
        if labels and not labels.keys() <= self._places.keys():
            labels = {name: held for name, held in labels.items() if name in self._places}
        return Batch(
            names=list(self._places),
            series=np.array(self._series, np.int64),
            values=np.array(self._values, np.float64),
            times=np.array(self._times, np.int64),
            origins=np.array(self._origins, np.int64),
            labels=Labels(labels),
            counters=self.counters & self._places.keys(),
            rejected=self._rejected,
            skipped=self._skipped,
            relative=relative,
            read_at=self._read_at,
        )

    def _count(self, count: int) -> None:
        self._room -= count
        if self._room < 0:
            check_point_count(self.limits.points_per_request - self._room, self.limits)
