"""The default on GutenTAG's synthetic series, by type of anomaly."""

import sys
from collections.abc import Iterator
from pathlib import Path

from benchmarks._gutentag_suite import MISSING, suite
from benchmarks._measure import Row
from detectors.ensemble import warm_up
from service.evaluation.accuracy import measure_file, summarise
from service.evaluation.files import find_files
from service.evaluation.report import build_report
from service.evaluation.workers import for_each_file


def run(data: Path | None) -> Iterator[Row]:
    folder = suite()
    if folder is None:
        print(f"Left out: GutenTAG {MISSING}", file=sys.stderr)
        return
    warm_up()
    report = build_report("detector", for_each_file(measure_file, find_files(folder)), summarise)
    if report.skipped:
        raise RuntimeError(f"Delete {folder} to generate it again: {report.skipped}")
    for (_, anomaly), scorers in report.collections.items():
        figures = scorers["fused"]
        detail = (
            "VUS-PR {vus_pr:.2f}, event F1 {event_f1:.2f}, top-1 {ucr_top1:.0%}, {series} series"
        )
        yield Row(anomaly, figures["auc_roc"], "AUC-ROC", detail=detail.format_map(figures))
