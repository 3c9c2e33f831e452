"""Turns readings into values for the detectors, by the ensemble's own stages and rules."""

import math
from typing import NamedTuple, Self

import numpy as np

from detectors._base import Flags, Floats, Integers
from detectors._jit import kernel
from detectors._records import Record
from detectors._values import LARGEST
from detectors.ensemble._alarms.episode import NO_CHANGE, Episode, note_reported
from detectors.ensemble._alarms.rules import (
    FEWEST_CHANGES,
    Runs,
    follow_range,
    follow_stuck,
    note_value,
)
from detectors.ensemble._readings.cadence import LONGEST_FILL, Cadence, count_lost
from detectors.ensemble._readings.counter import Counter, changes_kind, to_rate
from detectors.ensemble._readings.place import Place, copy_place


class ReadingState(Record):
    next_index: int
    now: Place
    cadence: Cadence
    counter: Counter
    lost: int  # since the last value; more than LONGEST_FILL is a gap that is not filled
    runs: Runs
    changes: int  # of value, since learning began
    stuck: Episode
    out_of_range: Episode


class Rules(NamedTuple):
    """`level` and `noise` are only copied into episodes."""

    low: float
    high: float
    finds_counter: bool
    is_ready: bool
    level: float
    noise: float


class Readings(NamedTuple):
    """A row for each point.

    values: NaN for a missing reading, and for a counter's first and its resets.
    lost: how many values were lost just before it.
    before, spans: a counter's reading is `before + value * span`.
    """

    values: Floats
    lost: Integers
    is_stuck: Flags
    is_out_of_range: Flags
    before: Floats
    spans: Floats

    @classmethod
    def empty(cls, size: int) -> Self:
        return cls(
            values=np.full(size, np.nan),
            lost=np.zeros(size, np.int64),
            is_stuck=np.zeros(size, np.bool_),
            is_out_of_range=np.zeros(size, np.bool_),
            before=np.zeros(size),
            spans=np.ones(size),
        )


@kernel
def read(
    state: ReadingState, rules: Rules, readings: Floats, times: Integers, most: int, out: Readings
) -> tuple[int, int, int, bool]:
    """Read until `most` values are found, a rule's alarm changes or the counter guess does.

    Returns the points read, the changes to the stuck and range alarms, and whether the guess is
    wrong, all as of the last of those points.
    """
    for at in range(len(readings)):
        state.now.index, state.now.time = state.next_index, times[at]
        state.next_index += 1
        if not math.isfinite(readings[at]):
            continue
        value = _to_value(state, min(max(readings[at], -LARGEST), LARGEST), out, at)
        stuck = out_of_range = NO_CHANGE
        if math.isnan(value):
            state.lost += 1
        else:
            stuck, out_of_range = _apply_rules(state, rules, value)
            out.values[at], out.lost[at], state.lost = value, state.lost, 0
            out.is_stuck[at] = state.stuck.is_open
            out.is_out_of_range[at] = state.out_of_range.is_open
            most -= 1
        # Once trained, a value that only climbs is a fault and not a counter.
        may_switch = rules.finds_counter and (state.counter.is_active or not rules.is_ready)
        is_wrong = bool(may_switch and changes_kind(state.counter))
        if is_wrong or most <= 0 or stuck != NO_CHANGE or out_of_range != NO_CHANGE:
            return at + 1, stuck, out_of_range, is_wrong
    return len(readings), NO_CHANGE, NO_CHANGE, False


@kernel
def _to_value(state: ReadingState, reading: float, out: Readings, at: int) -> float:
    cadence, counter, now = state.cadence, state.counter, state.now
    step, points, before = (
        now.time - cadence.last.time,
        now.index - cadence.last.index,
        counter.last,
    )
    if counter.readings:
        state.lost += count_lost(cadence, now.index, now.time)
    copy_place(now, cadence.last)
    rate = to_rate(counter, reading, step, cadence.typical_step)
    if not counter.is_active:
        return reading
    out.before[at], out.spans[at] = before, counter.seconds or points
    if abs(rate) > LARGEST:
        rate = math.copysign(LARGEST, rate)
    return rate if counter.seconds > 0 else rate / points


@kernel
def _apply_rules(state: ReadingState, rules: Rules, value: float) -> tuple[int, int]:
    now, was_stuck = state.now, state.stuck.is_open
    note_value(state.runs, now, value, rules.is_ready)
    state.changes += state.runs.length == 1
    may_open = rules.is_ready and state.changes >= FEWEST_CHANGES
    stuck = follow_stuck(state.stuck, state.runs, now, 0, may_open, rules.level, rules.noise)
    beyond = follow_range(state.out_of_range, rules.low, rules.high, now, 0, value, rules.noise)
    if was_stuck and not state.stuck.is_open:
        state.lost = LONGEST_FILL + 1
    if stuck != NO_CHANGE:
        note_reported(state.stuck, now, stuck)
    if beyond != NO_CHANGE:
        note_reported(state.out_of_range, now, beyond)
    return stuck, beyond
