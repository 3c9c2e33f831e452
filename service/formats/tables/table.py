"""A table once it is read."""

from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from service.errors import InvalidError, UnreadableError
from service.formats.batch import NO_TIME, Batch, Rejection
from service.formats.options import spell
from service.formats.quoting import quote


@dataclass(frozen=True, slots=True)
class Column:
    """One series.

    values: finite, or NaN for a missing reading.
    times: Unix nanoseconds, if the table has any.
    lines: where each point stands in the file, counted from 1.
    truth: the rows that a column such as is_anomaly marks, if there is one.
    """

    name: str
    values: NDArray[np.float64]
    times: NDArray[np.int64] | None
    lines: NDArray[np.int64]
    truth: NDArray[np.bool_] | None = None

    def take(self, rows: NDArray[np.int64] | NDArray[np.bool_], name: str = "") -> "Column":
        return Column(
            name or self.name,
            self.values[rows],
            None if self.times is None else self.times[rows],
            self.lines[rows],
            None if self.truth is None else self.truth[rows],
        )


@dataclass(slots=True)
class Table:
    """At least one series, and an account of whatever else the file held.

    rejected: rows and cells that could not be read, by line.
    notes: what was assumed or passed over, for a person to read.
    skipped: cells of text columns.
    garbled: the names are in a code page that could not be told.
    prefix: what was asked to go before the names, once they are settled.
    """

    columns: list[Column]
    rejected: list[Rejection] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    skipped: int = 0
    garbled: bool = False
    prefix: str | None = None

    def only(self) -> Column:
        """The one series, or of several the one called `value`."""
        named = [column for column in self.columns if column.name == "value"]
        if len(chosen := named or self.columns) == 1:
            return chosen[0]
        names = [column.name for column in self.columns]
        raise InvalidError(
            f"the table holds {len(names)} series, {quote(names)}: choose one with "
            f"{spell('column', 'NAME')}, or post them all to /v1/points"
        )

    def to_batch(self, name: str | None = None) -> Batch:
        """Every series under its own name, or the only one under `name`."""
        if name is None and self.garbled:
            raise UnreadableError(
                "the names in the table are neither UTF-8 nor Western European text: "
                f"name the encoding, as in {spell('encoding', 'cp1251')}"
            )
        columns = self.columns if name is None else [self.only()]
        sizes = [len(column.values) for column in columns]
        times = [
            np.full(size, NO_TIME) if column.times is None else column.times
            for column, size in zip(columns, sizes, strict=True)
        ]
        return Batch(
            names=[name or column.name for column in columns],
            series=np.repeat(np.arange(len(columns)), sizes),
            values=np.concatenate([column.values for column in columns]),
            times=np.concatenate(times),
            origins=np.concatenate([column.lines for column in columns]),
            rejected=list(self.rejected),
            skipped=self.skipped,
            notes=self.notes,
        )
