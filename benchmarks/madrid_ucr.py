"""MADRID's top-1 accuracy on the UCR archive, over its default range of lengths."""

import sys
from collections import Counter
from collections.abc import Iterator
from pathlib import Path
from typing import get_args

from rich.console import Console
from rich.progress import track

from benchmarks._measure import Row
from detectors.evaluation import top_hit
from detectors.profile import Ranking, madrid
from detectors.profile._plan import make_plan
from service.evaluation.files import find_files
from service.evaluation.labelled import read_labelled
from service.formats.options import DEFAULT_OPTIONS

_LENGTHS = 32


def run(data: Path | None) -> Iterator[Row]:
    if data is None:
        print("Left out: ucr needs --data", file=sys.stderr)
        return
    files, seconds = find_files(data / "ucr"), 0.0
    hits: Counter[str] = Counter()
    for file in track(files, "Searching", console=Console(stderr=True), transient=True):
        values, _, labels, train = read_labelled(file, DEFAULT_OPTIONS)
        step = -(-len(make_plan(values, None, None, 1, train).lengths) // _LENGTHS)
        result = madrid(values, step=step, train=train)
        seconds += result.seconds
        for by in get_args(Ranking):
            hits[f"Top-1, ranked by {by}"] += top_hit(labels, result.rank(by)[0].centre)
        flagged = [top_hit(labels, one.centre) for one in result.anomalies()]
        hits["Labelled anomaly among those flagged"] += any(flagged)
        hits["Something else flagged"] += not all(flagged)
    detail = f"{len(files)} series, up to {_LENGTHS} lengths each, all exact, {seconds:.0f} s"
    for work, count in hits.items():
        yield Row(work, 100 * count / len(files), "%", detail=detail)
