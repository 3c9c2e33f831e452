"""The batch forms of STAN and DWTt-test, beside their papers' figures."""

import sys
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np

from benchmarks._gutentag_suite import MISSING, suite
from benchmarks._measure import Row
from detectors.dwt_ttest import dwt_ttest
from detectors.evaluation import auc_roc, top_hit
from detectors.stan import stan
from detectors.window import find_window
from service.evaluation.files import find_files
from service.evaluation.labelled import LabelledSeries, read_labelled
from service.formats.options import DEFAULT_OPTIONS


def run(data: Path | None) -> Iterator[Row]:
    if data is None:
        print("Left out: ucr, nab and nasa need --data", file=sys.stderr)
    else:
        yield from _stan(_read(data / "ucr"))
        yield _dwt_ttest("nab", _read(data / "nab"))
        # The paper uses only the test files of this collection.
        yield _dwt_ttest("nasa", [_after_training(series) for series in _read(data / "nasa")])
    if folder := suite():
        yield _dwt_ttest("GutenTAG", _read(folder))
    else:
        print(f"Left out: GutenTAG {MISSING}", file=sys.stderr)


def _read(folder: Path) -> list[LabelledSeries]:
    return [read_labelled(file, DEFAULT_OPTIONS) for file in find_files(folder)]


def _after_training(series: LabelledSeries) -> LabelledSeries:
    return LabelledSeries(series.values[series.train :], None, series.labels[series.train :], None)


def _stan(collection: list[LabelledSeries]) -> Iterator[Row]:
    def top_1(change: int = 0, stride: Callable[[int], int] = lambda window: window) -> float:
        return 100 * float(np.mean([_stan_hits(series, change, stride) for series in collection]))

    detail = f"{len(collection)} series; the paper has 60.4 on all 250"
    yield Row("STAN on ucr, top-1", top_1(), "%", detail=detail)
    nearby = [top_1(change) for change in (-3, -2, -1, 1, 2, 3)]
    detail = f"from {min(nearby):.1f} to {max(nearby):.1f}"
    yield Row("  with windows 1 to 3 points off", float(np.mean(nearby)), "%", detail=detail)
    yield Row("  with overlapping windows", top_1(stride=lambda window: max(1, window // 8)), "%")


def _stan_hits(series: LabelledSeries, change: int, stride: Callable[[int], int]) -> bool:
    train, test = series.values[: series.train], _after_training(series)
    window = find_window(series.values) + change
    index = stan(train, test.values, window, stride=stride(window)).index
    return index is not None and top_hit(test.labels, index)


def _dwt_ttest(name: str, collection: list[LabelledSeries]) -> Row:
    areas = [auc_roc(s.labels, dwt_ttest(s.values)) for s in collection if s.labels.any()]
    detail = f"median {np.median(areas):.3f}, {len(areas)} series; the paper has over 0.8"
    return Row(f"DWTt-test on {name}, mean", float(np.mean(areas)), "AUC-ROC", detail=detail)
