"""Many-sensor data for groups: labelled files with their causes, and clean generated rows."""

import csv
from collections import defaultdict
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy.signal import lfilter

from detectors._base import Floats
from detectors.ensemble import Settings
from service.errors import InvalidError
from service.evaluation.files import find_files
from service.evaluation.labelled import LabelledSeries, read_labelled
from service.formats.options import DEFAULT_OPTIONS
from service.series.backtest import Backtest, backtest

# Members, hidden causes, how much of each cause is left a row later, and each sensor's own noise.
CLEAN_KINDS = ((2, 1, 0.0, 0.3), (4, 1, 0.95, 0.1), (8, 2, 0.98, 0.2), (20, 3, 0.9, 0.3))


class Cause(NamedTuple):
    """The guilty columns of an event. `end` is exclusive."""

    start: int
    end: int
    columns: frozenset[str]


class Machine(NamedTuple):
    name: str
    collection: str
    series: LabelledSeries
    train: int
    causes: list[Cause]

    def run_members(self) -> list[Backtest]:
        series, settings = self.series, Settings(train=self.train)
        columns = zip(series.members, series.values.T, strict=True)
        return [backtest(name, values, series.times, settings) for name, values in columns]


def read_machines(folder: Path) -> Iterator[Machine]:
    """The labelled files of several columns that its index.csv gives training rows for."""
    causes = defaultdict(list)
    if (folder / "causes.csv").exists():
        for row in csv.DictReader((folder / "causes.csv").read_text().splitlines()):
            columns = frozenset(row["channels"].split())
            causes[row["file"]].append(Cause(int(row["start"]), int(row["end"]), columns))
    for file in find_files(folder):
        if not file.train:
            continue
        try:
            series = read_labelled(file, DEFAULT_OPTIONS, groups=True)
        except InvalidError:
            continue
        if series.members:
            yield Machine(file.name, file.collection, series, file.train, causes[file.name])


def guilty_named(
    causes: Sequence[Cause], alarms: Sequence[tuple[int, int, float, Sequence[str]]]
) -> list[float]:
    """For each event with an alarm, the share of its k columns among the first k members.

    An alarm is its first row, last row, score and members; an event's is the highest it overlaps.
    """
    shares = []
    for cause in causes:
        if during := [each for each in alarms if each[0] < cause.end and each[1] >= cause.start]:
            named = max(during, key=lambda each: each[2])[3][: len(cause.columns)]
            shares.append(len(cause.columns.intersection(named)) / len(cause.columns))
    return shares


def correlated_noise(rows: int, kind: tuple[int, int, float, float], seed: int) -> Floats:
    members, causes, memory, noise = kind
    random = np.random.default_rng(seed)
    steps = random.normal(size=(rows, causes))
    hidden = lfilter([np.sqrt(1 - memory**2)], [1, -memory], steps, axis=0)
    mixed: Floats = hidden @ random.normal(size=(causes, members))
    return mixed + noise * random.normal(size=mixed.shape)
