"""NAB's score when its points come a second apart, or with no dates: what the calendar is worth."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np

from benchmarks._measure import Row
from detectors.ensemble import Settings
from service.evaluation.accuracy import measure_series, summarise
from service.evaluation.files import find_files
from service.evaluation.labelled import read_labelled
from service.formats.options import DEFAULT_OPTIONS

_SOME_DATE = 1_700_000_000


def run(data: Path | None) -> Iterator[Row]:
    files = [file for file in find_files(data) if file.collection == "nab"] if data else []
    series = [read_labelled(file, DEFAULT_OPTIONS) for file in files]
    for title, first in (("A point a second", _SOME_DATE), ("No dates", 0)) if series else ():
        results = [
            measure_series(
                each._replace(times=(first + np.arange(len(each.values))) * 10**9),
                Settings(train=each.train or Settings().train),
            )
            for each in series
        ]
        yield Row(title, summarise(results)["nab"], "NAB standard", at_least=68)
