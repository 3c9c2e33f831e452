"""What the classic method alarms on."""

import numpy as np
import pytest

from service.alarms.explain import explain
from tests.classic.support import TRAIN, classic, findings
from tests.support.signals import SECOND, nanoseconds, sine, with_fault

AT = 1500


def steps(found):
    return [(each.kind, each.change) for each in found if each.change != "updated"]


@pytest.mark.parametrize("length", [1, 10, 200])
def test_one_fault_is_one_alarm_that_covers_it(length):
    found = findings(with_fault(sine(2500), AT, length=length))
    assert steps(found) == [("anomaly", "raised"), ("anomaly", "resolved")]
    last = found[-1]
    assert (last.raised.index, last.start.index) == (AT, AT)
    assert abs(last.end.index - (AT + length - 1)) <= 1
    assert last.value - last.expected == pytest.approx(5, abs=0.3)
    assert explain(last).startswith("The value rose to")
    assert last.precedent.end.index < last.waveform.start.index <= AT
    assert len(last.baseline) == len(last.waveform.values) == len(last.precedent.values)


def test_it_alarms_exactly_when_a_score_passes_sigmas():
    report = classic(sigmas=3).observe(sine(6000))
    raised = [each.at.index for each in report.findings if each.change == "raised"]
    high = np.flatnonzero(report.scores > 3)
    assert raised == high[np.diff(high, prepend=-99) > 49].tolist() != []


def test_a_change_of_shape_is_named_by_the_profile():
    values = sine(2500)
    values[AT : AT + 50] = sine(50, period=25)
    (raised,) = findings(values, change="raised", detectors=("profile",))
    assert (raised.detectors, raised.statistic, raised.length) == (("profile",), "shape", 50)


def test_a_gross_fault_does_not_hide_in_a_slight_alarm():
    values = with_fault(with_fault(sine(2500), AT, height=1), AT + 70, height=30)
    assert [each.start.index for each in findings(values, change="raised")] == [AT, AT + 70]


@pytest.mark.parametrize(
    ("settings", "starts"),
    [
        ({}, [1300, 1800, 2300]),
        ({"direction": "up"}, [1300, 2300]),
        ({"direction": "down"}, [1800]),
        ({"min_deviation": 4}, [1300, 1800]),
    ],
)
def test_direction_and_min_deviation_choose_among_faults(settings, starts):
    values = sine(2800)
    for at, height in ((1300, 5), (1800, -5), (2300, 3)):
        values[at : at + 5] += height
    assert [each.start.index for each in findings(values, change="raised", **settings)] == starts


@pytest.mark.parametrize(("direction", "alarms"), [("up", 1), ("down", 0)])
def test_a_slow_climb_is_judged_against_the_training_level(direction, alarms):
    values = np.random.default_rng(0).normal(size=4000)
    values[AT:] += np.linspace(0, 20, 4000 - AT)
    settings = {"direction": direction, "detectors": ("dwt_ttest",), "sigmas": 20}
    assert len(findings(values, change="raised", **settings)) == alarms


def test_a_stuck_value_ends_the_anomaly_and_its_recovery_raises_none():
    values = sine(2500)
    values[AT : AT + 213] = 0.3
    found = findings(values)
    assert steps(found)[-3:] == [
        ("anomaly", "resolved"),
        ("stuck", "raised"),
        ("stuck", "resolved"),
    ]
    assert (found[-1].start.index, found[-1].end.index) == (AT, AT + 212)


def test_a_value_out_of_range_is_one_alarm_even_while_warming():
    values = with_fault(with_fault(sine(2500), 10, length=3), AT, length=3)
    found = findings(values, valid_range=(-2, 2))
    assert steps(found) == [("out_of_range", "raised"), ("out_of_range", "resolved")] * 2
    assert found[-1].score > 8


@pytest.mark.parametrize("lost", [1, 8, 37, 333])
@pytest.mark.parametrize("by_null", [True, False])
def test_lost_readings_raise_nothing_and_hide_no_later_fault(lost, by_null):
    values, times = with_fault(sine(2500), 2200), nanoseconds(2500)
    values[AT : AT + lost] = np.nan
    kept = np.full(2500, True) if by_null else ~np.isnan(values)
    (raised,) = findings(values[kept], times[kept], "raised")
    assert raised.at.time == times[2200]


def test_a_counter_is_scored_by_its_rate_and_a_reset_is_no_fault():
    rates = with_fault(10 + sine(3000), 2500, length=5)
    totals, series = np.cumsum(60 * rates), classic()
    totals[1800:] -= totals[1799]
    report = series.observe(totals, 60 * SECOND * np.arange(3000))
    (raised,) = [each for each in report.findings if each.change == "raised"]
    assert (series.status().counter, raised.is_rate, raised.at.index) == (True, True, 2500)
    assert raised.value == pytest.approx(rates[2500])
    assert report.expected[2000] == pytest.approx(totals[2000], abs=15)
    assert report.scores[1800] == 0


@pytest.mark.parametrize("period", [24, 37.3, 48, 50])
def test_a_signal_with_no_noise_is_quiet_until_it_changes(period):
    values = with_fault(sine(9000, noise=0, period=period), 8000, height=0.1)
    assert [f.at.index for f in findings(values, change="raised", sigmas=3)] == [8000]


def test_a_steady_value_that_begins_to_climb_is_a_fault_and_no_counter():
    series = classic()
    found = series.observe(np.r_[np.zeros(TRAIN + 9), np.arange(1, 500)]).findings
    assert steps(found) == [("anomaly", "raised")]
    assert not series.status().counter
