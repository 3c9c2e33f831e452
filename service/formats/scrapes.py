"""What Prometheus and OpenTelemetry say of their targets, beside the points."""

from collections.abc import Callable
from dataclasses import dataclass, field, fields, replace
from typing import Self

import numpy as np

from service.formats.batch import Batch
from service.formats.histograms import Part, Whole


@dataclass(slots=True)
class ScrapeBatch(Batch):
    """A failed scrape ends a target's series just as its removal does. Only `up` tells which.

    ends: for each series with a stale marker, the latest one's time.
    up_series: those that are 1 while a target answers and 0 while it does not.
    unasked: those of them that were not asked for, and are wanted only once a target has failed.
    types: by metric, from the metadata: True for a counter, False for a gauge, or else None.
    exporters: the targets that this request shows to be exporters.
    runtimes: the target of each series that describes the target's own process.
    replicas: by origin, which server of a pair sent a point.
    scraper: a number for the sender, or 0 unless it is a remote write or OTLP.
    senders: for OTLP, the labels that tell each resource from others, as JSON.
    parts: the series that belong to a histogram, or by their names may.
    wholes: by origin and time, the histogram that a point is the count of.
    """

    ends: dict[str, int] = field(default_factory=dict)
    up_series: set[str] = field(default_factory=set)
    unasked: set[str] = field(default_factory=set)
    types: dict[str, bool | None] = field(default_factory=dict)
    exporters: set[str] = field(default_factory=set)
    runtimes: dict[str, str] = field(default_factory=dict)
    replicas: dict[int, str] = field(default_factory=dict)
    scraper: int = 0
    senders: set[str] = field(default_factory=set)
    parts: dict[str, Part] = field(default_factory=dict)
    wholes: dict[tuple[int, int], Whole] = field(default_factory=dict)

    @classmethod
    def empty(cls) -> Self:
        none = np.empty(0, np.int64)
        return cls([], none, np.empty(0), none, none)

    def with_points(self, batch: Batch) -> Self:
        return replace(self, **{each.name: getattr(batch, each.name) for each in fields(Batch)})

    def with_names(self, rename: Callable[[str], str]) -> Self:
        """Renames what is said of the series. Their points are `renaming`'s to rename."""
        return replace(
            self,
            ends={rename(name): time for name, time in self.ends.items()},
            up_series=set(map(rename, self.up_series)),
            unasked=set(map(rename, self.unasked)),
            types={rename(metric): kind for metric, kind in self.types.items()},
            exporters=set(map(rename, self.exporters)),
            runtimes={rename(name): rename(target) for name, target in self.runtimes.items()},
            parts={
                rename(name): Part(rename(histogram), bound)
                for name, (histogram, bound) in self.parts.items()
            },
        )
