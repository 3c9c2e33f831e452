"""Feedback on the alarms of a real ensemble."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest

from detectors.ensemble import Ensemble, Moment, Settings, Stretch
from service.alarms.feedback import MAX_MARKS
from service.alarms.findings import alarm_from
from service.alarms.state import NO_ALARMS, SeriesAlarms
from tests.alarms.makers import alarm, finding, moment
from tests.support.signals import SECOND, WARM, warm

BOX = np.full(30, 3.0)
HUMP = 3 * np.hanning(40)
RING = 2.5 * np.sin(np.arange(40) * 2 * np.pi / 10)
PLATEAU = np.full(200, 3.0)
BURST, OTHER_BURST = np.random.default_rng(1).normal(0, 1.2, (2, 60))


@cache
def warm_ensemble():
    ensemble = Ensemble(Settings())
    ensemble.observe(warm())
    return ensemble.to_bytes()


class Series:
    """Its state is stored and read back at every step, as in the service."""

    def __init__(self):
        self.ensemble = Ensemble.from_bytes(warm_ensemble())
        self.signal = warm(5000)
        self.sent = WARM
        self.stored = b""

    def _step(self, outcome):
        self.stored = outcome.state.to_bytes()
        return [event.alarm for event in outcome.events]

    def add(self, fault, then=613):
        """The alarm at each event. The next fault falls on another phase of the sine."""
        extra = np.r_[fault, np.zeros(then)]
        report = self.ensemble.observe(self.signal[self.sent : self.sent + extra.size] + extra)
        self.sent += extra.size
        return self._step(SeriesAlarms.from_bytes(self.stored).observe("pump", {}, report.findings))

    def mark(self, alarm, verdict="expected"):
        return self._step(SeriesAlarms.from_bytes(self.stored).give_feedback(alarm, verdict))


def after_marking(fault):
    series = Series()
    [marked] = series.mark(series.add(fault)[-1])
    return series, marked


def quiet(alarms):
    assert alarms
    return [each.silenced for each in alarms]


@pytest.mark.parametrize(
    ("marked", "repeat"),
    [
        ([3.0], [3.0]),
        (BOX, BOX),
        (BOX, np.full(37, 3.6)),
        (HUMP, 2.5 * np.hanning(33)),
        (RING, RING),
        (PLATEAU, PLATEAU),
        (BURST, OTHER_BURST),
    ],
    ids=["spike", "box", "larger box", "smaller hump", "ring", "plateau", "burst"],
)
def test_a_look_alike_is_quiet_from_its_first_point_to_its_last(marked, repeat):
    series, first = after_marking(marked)
    steps = series.add(repeat)
    assert all(quiet(steps))
    assert (steps[-1].state, steps[-1].quiet.id) == ("resolved", first.id)


@pytest.mark.parametrize(
    ("marked", "other"),
    [(BOX, -BOX), (BOX, 3 * BOX), (BURST, 4 * BOX)],
    ids=["the other way", "far larger", "far larger than a burst"],
)
def test_a_fault_that_starts_differently_is_never_quiet(marked, other):
    assert not any(quiet(after_marking(marked)[0].add(other)))


@pytest.mark.parametrize(
    "other",
    [np.r_[BOX[:15], 3 * BOX[:15]], np.r_[BOX[:15], -BOX[:15]], PLATEAU],
    ids=["grows", "turns", "lasts"],
)
def test_a_fault_that_only_starts_alike_becomes_loud_while_it_fires(other):
    steps = after_marking(BOX)[0].add(other)
    assert quiet(steps) == sorted(quiet(steps), reverse=True)
    assert steps[0].silenced
    assert any(step.state == "firing" and not step.silenced for step in steps)


@pytest.mark.parametrize(
    ("marked", "other"),
    [(BOX, [3.0]), (PLATEAU, np.full(1000, 3.0)), (RING, BURST[:40]), (BURST, np.full(60, 2.0))],
    ids=["a spike", "never comes back", "random", "steady"],
)
def test_a_fault_that_turns_out_otherwise_ends_loud(marked, other):
    assert not quiet(after_marking(marked)[0].add(other, then=100 * (len(other) < 100)))[-1]


def test_undoing_a_mark_makes_its_firing_look_alike_loud():
    series, first = after_marking(BOX)
    repeat = series.add(BOX[:3], then=0)[-1]
    assert repeat.silenced
    undone, loud = series.mark(first, None)
    assert (undone.id, undone.feedback, undone.silenced) == (first.id, None, False)
    assert (loud.id, loud.silenced) == (repeat.id, False)
    series.add(BOX[3:])
    assert series.stored == b""


def test_a_real_look_alike_sets_the_mark_aside_until_that_is_undone():
    series, _ = after_marking(BOX)
    [real] = series.mark(series.add(BOX)[-1], "real")
    assert (real.feedback, real.silenced) == ("real", False)
    assert not any(quiet(series.add(BOX)))
    assert all(quiet(series.mark(real, None)))
    assert all(quiet(series.add(BOX)))


def test_a_real_alarm_of_another_sort_leaves_the_mark_alone():
    series, _ = after_marking(BOX)
    series.mark(series.add(PLATEAU)[-1], "real")
    assert all(quiet(series.add(BOX)))


def test_an_alarm_marked_while_firing_is_remembered_whole():
    series = Series()
    series.mark(series.add(BOX[:3], then=0)[-1])
    assert all(quiet(series.add(BOX[3:])))
    assert all(quiet(series.add(BOX)))


def test_an_alarm_that_outgrows_what_was_marked_is_loud_and_teaches_nothing():
    series = Series()
    series.mark(series.add(BOX[:3], then=0)[-1])
    assert not quiet(series.add(4 * BOX))[-1]
    assert not any(quiet(series.add(4 * BOX)))


def test_a_dip_with_a_tail_of_noise_is_no_burst_and_hides_no_spike():
    def fault(change, start, values):
        waveform = Stretch(moment(start), moment(start + len(values) - 1), 1, tuple(values))
        shape = {"waveform": waveform, "baseline": (0.0,) * len(values), "length": len(values)}
        return finding(change, start=start, value=values[0], expected=0.0, **shape)

    dip = fault("resolved", 1000, [-3.0] + [0.05, -0.05] * 10)
    state, _ = NO_ALARMS.give_feedback(alarm_from(dip, "pump", {}), "expected")
    for height, silenced in ((-3.0, True), (3.0, False)):
        [event] = state.observe("pump", {}, [fault("raised", 2000, [height])]).events
        assert event.alarm.silenced is silenced


def dip(day, hour=8, hours=14, depth=65.0):
    """The steps of a building's hourly load that is too low, in noise that is a sixth of 65."""
    start = 1000 + 24 * day + hour

    def at(index):
        return Moment(index, (index - 1000 + 24 * 20000) * 3600 * SECOND)

    def step(change, length):
        first, last = at(start), at(start + length - 1)
        shape = {
            "waveform": Stretch(first, last, 1, (260 - depth,) * length),
            "baseline": (260.0,) * length,
        }
        made = finding(change, value=260 - depth, expected=260.0, noise=11.0, **shape)
        return replace(made, raised=first, start=first, end=last, at=last)

    return [step("raised", min(hours, 2)), step("resolved", hours)]


@pytest.mark.parametrize(
    ("other", "silenced"),
    [
        ({"hour": 10, "hours": 11, "depth": 80.0}, [True, True]),
        ({"hour": 3}, [False, False]),
        ({"depth": 30.0}, [False, False]),
        ({"depth": 130.0}, [False, False]),
        ({"hours": 3}, [True, False]),
        ({"hours": 33}, [True, False]),
    ],
    ids=["another holiday", "at night", "shallow", "deep", "short", "long"],
)
def test_a_holiday_covers_only_its_like_in_size_length_and_time_of_day(other, silenced):
    state, _ = NO_ALARMS.give_feedback(alarm_from(dip(0)[-1], "load", {}), "expected")
    events = state.observe("load", {}, dip(40, **other)).events
    assert [event.alarm.silenced for event in events] == silenced


STUCK = {"kind": "stuck", "value": 7.0, "expected": 7.0, "length": 100}
TOO_HIGH = {"kind": "out_of_range", "value": 104.0, "expected": 100.0}


@pytest.mark.parametrize(
    ("marked", "change", "silenced"),
    [
        (STUCK, {"length": 64}, True),
        (STUCK, {"length": 256}, False),
        (STUCK, {"value": 0.0, "expected": 0.0}, False),
        (TOO_HIGH, {"value": 105.0}, True),
        (TOO_HIGH, {"value": 110.0}, False),
        (TOO_HIGH, {"value": -4.0, "expected": 0.0}, False),
        (TOO_HIGH, {"kind": "anomaly"}, False),
        (TOO_HIGH, {"value": 1.7e308, "expected": -1.7e308}, False),
    ],
)
def test_look_alikes_of_the_other_kinds(marked, change, silenced):
    state, _ = NO_ALARMS.give_feedback(alarm(change="resolved", **marked), "expected")
    [event] = state.observe("pump", {}, [finding(start=2000, **marked | change)]).events
    assert event.alarm.silenced is silenced


def test_an_expected_outage_does_not_hide_the_next():
    state, [raised] = NO_ALARMS.raise_no_data("pump", {}, moment(1), moment(2), "It stopped.")
    state, [marked] = state.give_feedback(raised.alarm, "expected")
    state, _ = state.resolve_no_data(moment(3))
    [again] = state.raise_no_data("pump", {}, moment(3), moment(4), "It stopped.").events
    assert (marked.alarm.silenced, again.alarm.silenced) == (True, False)


def test_only_the_latest_marks_are_kept():
    state = NO_ALARMS
    alarms = [alarm(change="resolved", start=start) for start in range(MAX_MARKS + 5)]
    for each in alarms:
        state, _ = state.give_feedback(each, "expected")
    assert [mark.id for mark in state.marks] == [each.id for each in alarms[5:]]
