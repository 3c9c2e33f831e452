"""How well the live path's scores and alarms match a file's labels."""

import math
import time
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any, Literal, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from detectors import evaluation
from detectors import group as groups
from detectors.ensemble import DETECTOR_NAMES, MIN_TRAIN, DetectorName, Settings
from service.alarms.models import Alarm, AlarmEvent
from service.errors import InvalidError
from service.evaluation.files import LabelledFile
from service.evaluation.labelled import LabelledSeries, read_labelled
from service.formats.options import DEFAULT_OPTIONS, TableOptions
from service.groups.backtest import backtest_group
from service.groups.config import check_members
from service.series.backtest import backtest
from service.series.methods import DEFAULT_METHOD, METHODS, default_settings

Scorer: TypeAlias = DetectorName | Literal["fused"]
Train: TypeAlias = int | Literal["auto"]

SCORERS: tuple[Scorer, ...] = ("fused", *DETECTOR_NAMES)


@dataclass(frozen=True, slots=True)
class Accuracy:
    """One scorer on one series. `averaged` has the measures whose summary is a mean."""

    points: int
    alarms: int
    seconds: float
    averaged: dict[str, float]
    nab: evaluation.NabTally
    delays: list[int]


class _Detections(NamedTuple):
    """What a backtest found after training, with positions counted from there."""

    scores: NDArray[np.float32]
    alarmed: NDArray[np.bool_]
    raised: NDArray[np.int64]
    top: NDArray[np.int64]


def measure_file(
    file: LabelledFile,
    scorers: Sequence[Scorer] = ("fused",),
    train: Train | None = None,
    options: TableOptions = DEFAULT_OPTIONS,
    method: str = DEFAULT_METHOD,
    together: bool = False,
) -> dict[str, Accuracy]:
    """`train` replaces the file's own count in the settings; the same points are measured."""
    series = read_labelled(file, options, groups=True, together=together)
    if series.train is not None and series.train >= series.labels.size:
        raise InvalidError(f"all its {series.labels.size:,} points are for training")
    settings = default_settings(method)
    if train := train or (series.train and max(series.train, MIN_TRAIN)):
        settings = replace(settings, train=train)
    METHODS[method].warm_up()
    if series.members:
        return {"fused": measure_group(series, settings, method)}
    results: dict[str, Accuracy] = {}
    for scorer in scorers:
        chosen = settings if scorer == "fused" else replace(settings, detectors=(scorer,))
        results[scorer] = measure_series(series, chosen, method)
    return results


def measure_series(
    series: LabelledSeries, settings: Settings, method: str = DEFAULT_METHOD
) -> Accuracy:
    """Measure every point after training. The detectors see neither labels nor the file's name."""
    started = time.process_time()
    # Labels mark unusual values, so an alarm for missing ones would count as false.
    result = backtest(
        "series", series.values, series.times, settings, method=method, no_data_after=0
    )
    seconds = time.process_time() - started
    if not result.status.ready:
        raise InvalidError(
            f"it ends {result.status.points_needed:,} points before training does; lower --train"
        )
    if turned_down := series.values.size - result.values.size:
        raise InvalidError(f"the service would turn down {turned_down:,} of its points")
    start = series.train or int(np.isfinite(result.scores).argmax())
    peaks = [peak.index for peak in result.top]
    found = _detections(result.scores, _told(result.events), peaks, start)
    return _accuracy(series, found, start, seconds)


def measure_group(
    series: LabelledSeries, settings: Settings, method: str = DEFAULT_METHOD
) -> Accuracy:
    """Measure the group's own scores and alarms, as `measure_series` does a series'."""
    check_members(series.members)
    groups.warm_up()
    started = time.process_time()
    members = [
        backtest(name, values, series.times, settings, method=method)
        for name, values in zip(series.members, series.values.T, strict=True)
    ]
    result = backtest_group("group", members, settings.train)
    seconds = time.process_time() - started
    if result.rows_needed:
        raise InvalidError(
            f"it ends {result.rows_needed:,} rows before training does; lower --train"
        )
    start = series.train or int(np.isfinite(result.scores).argmax())
    peaks = [int(np.nanargmax(result.scores))] if np.isfinite(result.scores).any() else []
    return _accuracy(
        series, _detections(result.scores, result.alarms, peaks, start), start, seconds
    )


def _accuracy(series: LabelledSeries, found: _Detections, start: int, seconds: float) -> Accuracy:
    labels = series.labels[start:]
    nab = evaluation.nab_tally(series.labels, found.raised + start, probation=start)
    delays = evaluation.detection_delays(labels, found.raised).tolist()
    averaged = _averaged(labels, found)
    return Accuracy(series.values.size, found.raised.size, seconds, averaged, nab, delays)


def summarise(results: Sequence[Accuracy]) -> dict[str, float]:
    """A collection's figures. A series counts towards each measure that is defined for it."""
    points = sum(result.points for result in results)
    means = {name: _mean(r.averaged[name] for r in results) for name in results[0].averaged}
    return {
        "series": len(results),
        "points": points,
        "alarms": sum(result.alarms for result in results),
        **means,
        "nab": evaluation.nab_score(result.nab for result in results),
        "detection_delay": _mean(delay for result in results for delay in result.delays),
        "microseconds_per_point": 1e6 * sum(result.seconds for result in results) / points,
    }


def _mean(figures: Iterable[float]) -> float:
    """Leaves out NaN, and is NaN if nothing is left."""
    defined = [figure for figure in figures if not math.isnan(figure)]
    return math.fsum(defined) / len(defined) if defined else math.nan


def _told(events: Sequence[AlarmEvent]) -> list[Alarm]:
    """The alarms that someone would have heard of, each as raised at the point when they did."""
    indexes: dict[str, int] = {}
    for event in events:
        if not event.alarm.silenced and event.type != "resolved":
            is_new = event.type == "raised"
            index = event.alarm.raised_index if is_new else event.alarm.updated_index
            indexes.setdefault(event.alarm.id, index)
    latest = {event.alarm.id: event.alarm for event in events}
    return [latest[key].model_copy(update={"raised_index": at}) for key, at in indexes.items()]


def _detections(
    scores: NDArray[Any], alarms: Sequence[Alarm], peaks: Sequence[int], start: int
) -> _Detections:
    alarmed = np.zeros(scores.size, dtype=bool)
    for alarm in alarms:
        alarmed[alarm.start_index : alarm.end_index + 1] = True
    raised = np.array([alarm.raised_index for alarm in alarms], dtype=np.int64) - start
    top = np.array(peaks, dtype=np.int64) - start
    return _Detections(scores[start:], alarmed[start:], raised[raised >= 0], top[top >= 0])


def _averaged(labels: NDArray[np.bool_], found: _Detections) -> dict[str, float]:
    volumes = evaluation.vus(labels, found.scores)
    top_hit = found.top.size > 0 and evaluation.top_hit(labels, found.top[0])
    return {
        "auc_roc": evaluation.auc_roc(labels, found.scores),
        "auc_pr": evaluation.auc_pr(labels, found.scores),
        "range_precision": evaluation.range_precision(labels, found.alarmed),
        "range_recall": evaluation.range_recall(labels, found.alarmed),
        "range_f_score": evaluation.range_f_score(labels, found.alarmed),
        "auc_ptrt": evaluation.auc_ptrt(labels, found.scores),
        "vus_roc": volumes.roc,
        "vus_pr": volumes.pr,
        "ucr_top1": float(top_hit) if labels.any() else math.nan,
        "event_f1": evaluation.event_f1(labels, found.raised),
    }
