"""Figures for each file and each collection, as JSON or as tables."""

import json
import math
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import TypeAlias, TypeVar

from rich import box
from rich.table import Table
from rich.text import Text

from service.errors import OffbeatError
from service.evaluation.files import LabelledFile, Part
from service.text import printable

_Result = TypeVar("_Result")
Figures: TypeAlias = dict[str, float]

# The title and format of each figure.
_ROWS = {
    "series": ("Series", ",.0f"),
    "points": ("Points", ",.0f"),
    "alarms": ("Alarms", ",.0f"),
    "auc_roc": ("AUC-ROC", ".3f"),
    "auc_pr": ("AUC-PR", ".3f"),
    "range_precision": ("Range precision", ".3f"),
    "range_recall": ("Range recall", ".3f"),
    "range_f_score": ("Range F-score", ".3f"),
    "auc_ptrt": ("AUC-PtRt", ".3f"),
    "vus_roc": ("VUS-ROC", ".3f"),
    "vus_pr": ("VUS-PR", ".3f"),
    "ucr_top1": ("UCR top-1", ".1%"),
    "event_f1": ("Event F1", ".3f"),
    "nab": ("NAB standard", ".1f"),
    "detection_delay": ("Delay, points", ",.1f"),
    "microseconds_per_point": ("µs a point", ",.1f"),
    "accuracy_sampled": ("Accuracy, sampled", ".3f"),
    "accuracy_full": ("Accuracy, all windows", ".3f"),
    "p_value": ("Welch's p", ".2f"),
    "window_share": ("Windows used (paper: 9%)", ".1%"),
    "time_share": ("Training time (paper: 6%)", ".1%"),
    "full_seconds": ("Seconds on all windows", ",.2f"),
}


@dataclass(slots=True)
class Report:
    """Figures by detector or model, which `subject` tells.

    collections: by part and collection.
    skipped: why each file that has no figures has none.
    """

    subject: str
    collections: dict[tuple[Part, str], dict[str, Figures]] = field(default_factory=dict)
    files: dict[LabelledFile, dict[str, Figures]] = field(default_factory=dict)
    skipped: dict[str, str] = field(default_factory=dict)

    def to_json(self) -> str:
        collections = [
            {"part": part, "collection": collection, **row}
            for (part, collection), columns in self.collections.items()
            for row in self._rows(columns)
        ]
        files = [
            {"file": file.name, "part": file.part, "collection": file.collection, **row}
            for file, columns in self.files.items()
            for row in self._rows(columns)
        ]
        skipped = [{"file": name, "reason": reason} for name, reason in self.skipped.items()]
        return json.dumps({"collections": collections, "files": files, "skipped": skipped})

    def tables(self) -> Iterator[Table]:
        for (part, collection), columns in self.collections.items():
            title = printable(collection) + ("" if part == "all" else f", {part} part")
            table = Table(box=box.SIMPLE_HEAD, pad_edge=False, collapse_padding=True)
            table.add_column(Text(title), overflow="fold")
            for name in columns:
                table.add_column(Text(printable(name)), justify="right", overflow="fold")
            for key in next(iter(columns.values())):
                label, layout = _ROWS[key]
                figures = (column[key] for column in columns.values())
                table.add_row(
                    label, *("-" if math.isnan(f) else format(f, layout) for f in figures)
                )
            yield table

    def _rows(self, columns: Mapping[str, Figures]) -> Iterator[dict[str, object]]:
        for name, figures in columns.items():
            defined = {key: None if math.isnan(value) else value for key, value in figures.items()}
            yield {self.subject: name, **defined}


def build_report(
    subject: str,
    outcomes: Iterable[tuple[LabelledFile, Mapping[str, _Result] | OffbeatError]],
    summarise: Callable[[Sequence[_Result]], Figures],
    parts: Sequence[Part] = ("all",),
) -> Report:
    report = Report(subject)
    groups: dict[tuple[Part, str], dict[str, list[_Result]]] = defaultdict(
        lambda: defaultdict(list)
    )
    for file, outcome in sorted(outcomes, key=lambda pair: (pair[0].collection, pair[0].name)):
        if isinstance(outcome, OffbeatError):
            report.skipped[file.name] = str(outcome)
            continue
        report.files[file] = {name: summarise([result]) for name, result in outcome.items()}
        for part in filter(file.belongs_to, set(parts)):
            for name, result in outcome.items():
                groups[part, file.collection][name].append(result)
    for key in sorted(groups):
        report.collections[key] = {name: summarise(found) for name, found in groups[key].items()}
    return report
