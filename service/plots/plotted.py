"""One series or group as a report or an image shows it."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np

from detectors._base import Floats, Integers
from detectors._rates import rates_of
from detectors.ensemble import DETECTOR_NAMES
from detectors.group import ALARM_LEVEL
from service.alarms.models import Alarm
from service.groups.backtest import GroupBacktest
from service.series.backtest import Backtest
from service.series.discords import Discords

_POINTS_NEAR_AN_EDGE = 200
_KEPT_OF_A_RUN = 6
_MEMBERS_DRAWN = 4


@dataclass(frozen=True, slots=True)
class Plotted:
    """`columns` has `value`, and may have `expected`, `score` and one for each detector.

    times: Unix nanoseconds, rising; None if the points are only numbered.
    points: how many there were before any thinning.
    members: a group has `score` and, in place of `value`, these series' values by name.
    """

    name: str
    points: int
    indexes: Integers
    times: Integers | None
    columns: dict[str, Floats]
    threshold: float | None = None
    counter: bool = False
    alarms: list[Alarm] = field(default_factory=list)
    discords: Discords | None = None
    members: dict[str, Floats] = field(default_factory=dict)

    @classmethod
    def of_backtest(cls, result: Backtest) -> Self:
        counter = result.status.counter
        scores = dict(zip(DETECTOR_NAMES, result.detector_scores.T, strict=True))
        columns = (
            _as_rates(result) if counter else {"value": result.values, "expected": result.expected}
        )
        for name, column in {"score": result.scores, **scores}.items():
            if np.isfinite(column).any():
                columns[name] = column.astype(np.float64)
        size, times = result.values.size, result.times if result.is_dated else None
        sigmas = result.settings.sigmas
        return cls(
            result.name, size, np.arange(size), times, columns, sigmas, counter, result.alarms
        )

    @classmethod
    def of_group(cls, group: GroupBacktest, members: Sequence["Plotted"]) -> Self:
        """With the members that its alarms blame most."""
        size, blame = group.times.size, Counter[str]()
        for alarm in group.alarms:
            blame.update({each.series: each.share for each in alarm.members})
        drawn = {}
        pairs = sorted(zip(members, group.rows_of, strict=True), key=lambda p: -blame[p[0].name])
        for member, rows in pairs[:_MEMBERS_DRAWN]:
            drawn[member.name] = np.full(size, np.nan)
            drawn[member.name][rows[rows >= 0]] = member.columns["value"][rows >= 0]
        times = None if members[0].times is None else group.times
        columns, alarms = {"score": group.scores}, group.alarms
        return cls(
            group.name,
            size,
            np.arange(size),
            times,
            columns,
            ALARM_LEVEL,
            False,
            alarms,
            None,
            drawn,
        )

    @classmethod
    def of_search(cls, name: str, values: Floats, times: Integers | None, found: Discords) -> Self:
        if times is not None and (np.diff(times) <= 0).any():
            times = None
        size = values.size
        return cls(name, size, np.arange(size), times, {"value": values}, discords=found)

    @property
    def stretches(self) -> list[tuple[int, int]]:
        """The first and last index of each alarm and each anomaly."""
        anomalies = self.discords.anomalies if self.discords else []
        return [(alarm.start_index, alarm.end_index) for alarm in self.alarms] + [
            (each.index, each.index + each.length - 1) for each in anomalies
        ]

    def thinned(self, most: int) -> Self:
        """About `most` points with the same outline, and besides them all those near a finding.

        Each run of points keeps its extremes, its top score, a missing value, and its longest step.
        """
        if self.points <= most:
            return self
        run = -(-self.points * _KEPT_OF_A_RUN // most)
        values = next(iter(self.members.values())) if self.members else self.columns["value"]
        keep = np.zeros(self.points, np.bool_)
        keep[[0, -1]] = True
        for column in (values, -values, self.columns.get("score", values), 1.0 * np.isnan(values)):
            keep[_highest_of_each(column, run)] = True
        if self.times is not None:
            before = _highest_of_each(np.diff(self.times).astype(np.float64), run)
            keep[before] = keep[before + 1] = True
        for edge in np.ravel(self.stretches).tolist():
            keep[max(0, edge - _POINTS_NEAR_AN_EDGE) : edge + _POINTS_NEAR_AN_EDGE] = True
        return replace(
            self,
            indexes=self.indexes[keep],
            times=None if self.times is None else self.times[keep],
            columns={name: column[keep] for name, column in self.columns.items()},
            members={name: column[keep] for name, column in self.members.items()},
        )


def plots_of(results: Sequence[Backtest], group: GroupBacktest | None) -> list[Plotted]:
    """Their group first, if there is one."""
    series = [Plotted.of_backtest(result) for result in results]
    return [Plotted.of_group(group, series), *series] if group else series


def _as_rates(result: Backtest) -> dict[str, Floats]:
    """A counter's expected value is a total, as its readings are."""
    measured, spans = rates_of(result.values, result.times, result.is_per_second)
    shortfall = (result.expected - result.values) / spans
    return {"value": measured, "expected": measured + shortfall}


def _highest_of_each(column: Floats, run: int) -> Integers:
    padded = np.full(-(-column.size // run) * run, -np.inf)
    padded[: column.size] = np.where(np.isnan(column), -np.inf, column)
    return np.asarray(padded.reshape(-1, run).argmax(axis=1) + np.arange(0, padded.size, run))
