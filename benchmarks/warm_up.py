"""`train: "auto"` against fixed counts, on the start of each labelled series."""

import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Literal

import numpy as np

from benchmarks._measure import Row
from detectors.ensemble import Ensemble, Settings
from service.evaluation.files import find_files
from service.evaluation.labelled import LabelledSeries, read_labelled
from service.formats.options import DEFAULT_OPTIONS

_POINTS = 4096
_CHOICES: tuple[int | Literal["auto"], ...] = (128, 256, 512, 1024, "auto")


def run(data: Path | None) -> Iterator[Row]:
    if data is None:
        print("Left out: warm_up needs --data", file=sys.stderr)
        return
    series = [read_labelled(file, DEFAULT_OPTIONS) for file in find_files(data)]
    for train in _CHOICES:
        waits, true, false = np.array([_start(one, Settings(train=train)) for one in series]).T
        detail = (
            f"{true.sum()} alarms on labelled points and {false.sum()} elsewhere, in the first "
            f"{_POINTS:,} points of {len(series)} series; longest wait {waits.max():,}"
        )
        yield Row(f"Mean wait for the first score, train {train}", waits.mean(), "", detail=detail)


def _start(series: LabelledSeries, settings: Settings) -> tuple[int, int, int]:
    times = None if series.times is None else series.times[:_POINTS]
    report = Ensemble(settings).observe(series.values[:_POINTS], times)
    hits = [series.labels[each.at.index] for each in report.findings if each.change == "raised"]
    return int(np.isnan(report.scores).sum()), sum(hits), len(hits) - sum(hits)
