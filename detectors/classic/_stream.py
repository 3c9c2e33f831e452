"""The path of a point through the classic method: readings, history, detectors, alarms."""

from collections.abc import Iterator
from typing import get_args

import numpy as np

from detectors._base import Flags, Floats, Integers
from detectors.classic import _learning as learning
from detectors.classic._anomaly import Anomaly
from detectors.classic._findings import Fault, describe
from detectors.classic._history import History
from detectors.classic._readings import Readings, Rules, read
from detectors.classic._scoring import Scores, score
from detectors.classic._state import State
from detectors.classic._training import Members, Trained
from detectors.ensemble import DETECTOR_NAMES, Change, Finding, Kind, Moment, Peak, Report
from detectors.ensemble._alarms.episode import NO_CHANGE
from detectors.ensemble._readings.cadence import LONGEST_FILL

_CHANGES: tuple[Change, ...] = get_args(Change)
_RULE_KINDS: tuple[Kind, ...] = ("stuck", "out_of_range")
_LONGEST_RUN = 4096
# The noise is a standard deviation, and this is about as wide as the ensemble's band.
_BAND_IN_NOISES = 3


def observe(state: State, members: Members | None, readings: Floats, times: Integers) -> Report:
    """Score the next points. Without `members` it only gathers values, and never trains."""
    size, done = len(readings), 0
    report = Report(
        scores=np.full(size, np.nan, np.float32),
        detector_scores=np.full((size, len(DETECTOR_NAMES)), np.nan, np.float32),
        expected=np.full(size, np.nan),
        findings=[],
        ready=np.empty(1, np.bool_),
        cadences=np.empty(1, np.int64),
        bands=np.full(1, np.nan),
    )
    while done < size:
        if state.interrupted:
            now = Moment(state.readings.next_index, times.item(done))
            report.findings.extend(_finding(state, f, "resolved", now) for f in state.interrupted)
            state.interrupted = []
        run = slice(done, done + _LONGEST_RUN)
        done += _observe_run(state, members, readings[run], times[run], report, done)
    report.ready[0] = state.trained is not None
    report.cadences[0] = state.readings.cadence.long_pause
    return report


def _observe_run(
    state: State,
    members: Members | None,
    readings: Floats,
    times: Integers,
    report: Report,
    offset: int,
) -> int:
    """Take points up to the next at which anything but an anomaly changes; return how many."""
    trained, history, first_index = state.trained, state.history, state.readings.next_index
    wanted = learning.values_needed(state) if members and not trained else len(readings) + 1
    rows = Readings.empty(len(readings))
    size, *changes, is_wrong_kind = read(
        state.readings.for_kernel(), _rules(state), readings, times, wanted, rows
    )
    places = np.flatnonzero(~np.isnan(rows.values[:size]))
    if trained:
        report.scores[offset : offset + size][np.isfinite(readings[:size])] = 0
    if len(places):
        first, lost = history.count, rows.lost[places]
        is_seam = lost > LONGEST_FILL
        lost[is_seam] = 0
        lost[0] *= first > 0
        positions = history.extend(rows.values[places], first_index + places, times[places], lost)
        seams = np.maximum.accumulate(np.where(is_seam, positions, history.seam))
        history.seam = seams.item(-1)
        state.learned += len(places)
        if trained:
            scores = score(trained, history, first, positions, seams)
            _judge(state, trained, scores, rows, places, report, offset)
    now = Moment(first_index + size - 1, times.item(size - 1))
    for kind, change in zip(_RULE_KINDS, changes, strict=True):
        if change != NO_CHANGE:
            fault = Fault.of_rule(kind, getattr(state.readings, kind))
            report.findings.append(_finding(state, fault, _CHANGES[change], now))
    if is_wrong_kind:
        learning.forget(state, not state.readings.counter.is_active)
    elif members and len(places) == wanted:
        learning.train_if_enough(state, members)
    state.history.keep(learning.values_kept(state))
    return size


def _rules(state: State) -> Rules:
    trained, finds_counter = state.trained, learning.finds_counter(state.settings)
    level, noise = (trained.level, trained.noise) if trained else (np.nan, np.nan)
    return Rules(*state.settings.bounds, finds_counter, trained is not None, level, noise)


def _judge(
    state: State,
    trained: Trained,
    scores: Scores,
    rows: Readings,
    places: Integers,
    report: Report,
    offset: int,
) -> None:
    """Write the points' scores, expected values and anomalies to the report."""
    # A stuck sensor says nothing about the thing it measures.
    is_stuck, is_beyond = rows.is_stuck[places], rows.is_out_of_range[places]
    scores.overall[is_stuck] = 0
    expected = state.history.expected(scores.positions)
    report.findings.extend(_follow_anomalies(state, trained, scores, is_stuck, is_beyond, expected))
    _rank(state, trained, scores)
    if is_beyond.any():
        episode = state.readings.out_of_range
        episode.score = max(episode.score, float(scores.overall[is_beyond].max()))
    expected[is_stuck] = np.nan
    report.scores[offset + places] = scores.overall
    report.expected[offset + places] = rows.before[places] + expected * rows.spans[places]
    report.bands[0] = _BAND_IN_NOISES * trained.noise * rows.spans[places[-1]]
    for name, row in zip(trained.members, scores.by_detector, strict=True):
        if name in DETECTOR_NAMES:
            report.detector_scores[offset + places, DETECTOR_NAMES.index(name)] = row


def _follow_anomalies(
    state: State,
    trained: Trained,
    scores: Scores,
    is_stuck: Flags,
    is_beyond: Flags,
    expected: Floats,
) -> Iterator[Finding]:
    """Also puts, under each high score, the expected value from before the anomaly."""
    settings, history = state.settings, state.history
    for at, value in enumerate(scores.overall.tolist()):
        anomaly, is_high = state.anomaly, value > settings.sigmas
        if anomaly is None and not is_high:
            continue
        position = scores.positions.item(at)
        if anomaly is not None and (
            anomaly.is_outdone_by(value) if is_high else is_stuck[at] or anomaly.note_calm(trained)
        ):
            if anomaly.fault.raised:
                yield _finding(state, anomaly.fault, "resolved", history.moment(position), anomaly)
            anomaly = state.anomaly = None
        if is_high:
            anomaly = state.anomaly = anomaly or Anomaly.open(
                trained, history, scores, at, settings
            )
            anomaly.is_covered |= bool(is_beyond[at])
            expected[at] = anomaly.usual_at(position)
            if change := anomaly.note_high(trained, history, scores, at, settings):
                yield _finding(state, anomaly.fault, change, history.moment(position), anomaly)


def _rank(state: State, trained: Trained, scores: Scores) -> None:
    peaks, history = state.peaks, state.history
    floor, spans = peaks.floor, [member.span for member in trained.members.values()]
    for at in np.flatnonzero(scores.overall > floor).tolist():
        if (value := scores.overall.item(at)) > floor:
            position, span = scores.positions.item(at), spans[scores.counted[:, at].argmax()]
            centre = history.moment(max(position - span // 2, trained.end, history.oldest))
            peaks.note(position, Peak(centre.index, centre.time, span, value), max(spans))
            floor = peaks.floor


def _finding(
    state: State, fault: Fault, change: Change, at: Moment, anomaly: Anomaly | None = None
) -> Finding:
    counter = state.readings.counter
    is_rate = counter.is_active and bool(counter.seconds > 0)
    history = History() if state.interrupted else state.history
    usual = anomaly.expected if anomaly else None
    return describe(fault, change, at, history, state.settings, is_rate, usual)
