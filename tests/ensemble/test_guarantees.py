"""What holds whatever the network says, and alarms that tell the truth."""

import numpy as np
import pytest

from detectors.ensemble import Ensemble
from service.series.backtest import backtest
from tests.ensemble.everyday import DAY, HOUR, MINUTE, Case, clock, pulses, told, wander
from tests.ensemble.support import counter, noise, plus, raised

SEEDS = range(3)


def observe(seconds, values, **settings):
    return Case(seconds, values, 0, 0, 0).observe(**settings)


def anomalies(report):
    return [each for each in report.findings if each.kind == "anomaly"]


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize("size", [-80, 25])
def test_a_gross_and_lasting_event_with_no_schedule_is_told_each_time(seed, size):
    random, seconds = np.random.default_rng(seed), clock(60, 5 * MINUTE)
    starts = (4 + random.uniform(5, 6, 9).cumsum()) * DAY
    values = 80 + size * pulses(seconds, starts, HOUR) + random.normal(0, 0.7, len(seconds))
    alarms = [seconds[indexes[0]] for indexes in told(observe(seconds, values).findings)]
    assert all(any(0 <= at - start <= 10 * MINUTE for at in alarms) for start in starts)


@pytest.mark.parametrize("after", [100, 350])
def test_the_fall_of_what_was_taken_for_a_counter_is_told_by_its_readings(after):
    seconds = clock(3, 5 * MINUTE)
    values = 400 + np.random.default_rng(0).uniform(0, 0.02, len(seconds)).cumsum()
    values[600:] -= values[600] - after
    report = observe(seconds, values)
    first = report.findings[0]
    assert (first.at.index, first.value, first.is_rate) == (600, values[600], False)
    assert first.expected == report.expected[600] == pytest.approx(406, abs=1)


def test_a_declared_counter_may_restart_from_anywhere_below():
    values = counter(3000)
    values[2000:] -= values[2000] * 0.7
    assert raised(values, counter=True) == []
    assert raised(values) == [("anomaly", 2000)]


def test_a_counters_row_that_is_sent_twice_is_no_pause():
    times = Case(clock(1.5, MINUTE), None, 0, 0, 0).times
    values = counter(len(times), rate=500)
    values, times = np.insert(values, 1501, values[1500]), np.insert(times, 1501, times[1500] + 1)
    assert raised(values, times) == []


@pytest.mark.parametrize("seed", SEEDS)
def test_a_disk_that_still_fills_stays_firing(seed):
    random, seconds = np.random.default_rng(seed), clock(24, 5 * MINUTE)
    values = 40 + wander(random, seconds, 3, 0.2) + 5 * np.maximum(seconds / DAY - 14, 0)
    steps = [each for each in anomalies(observe(seconds, values)) if each.at.index > 14 * 288]
    assert steps[0].at.index < 15 * 288
    assert (steps[-1].change, steps[-1].severity) == ("updated", "critical")
    assert {each.resolution for each in steps} <= {None, "replaced"}


@pytest.mark.parametrize("hum", [0, 0.5])
def test_a_dead_inverter_stays_firing_and_is_critical(hum):
    random, seconds = np.random.default_rng(0), clock(57, 10 * MINUTE)
    sun = 3000 * np.maximum(-np.cos(seconds * 2 * np.pi / DAY), 0) * (seconds < 21 * DAY)
    values = sun * (1 + wander(random, seconds, 1, 0.05)) + hum * random.random(len(seconds))
    steps = [each for each in anomalies(observe(seconds, values)) if each.at.index > 21 * 144]
    assert steps[0].at.index < 21.5 * 144
    assert "resolved" not in {each.change for each in steps}
    assert steps[-1].severity == "critical"


@pytest.mark.parametrize(("days", "resolution"), [(0.1, "recovered"), (9, "new_normal")])
@pytest.mark.parametrize("step", [MINUTE, HOUR])
def test_an_alarm_says_whether_the_values_came_back(days, resolution, step):
    seconds = clock(22, step)
    values = 50 + noise(len(seconds)) + 30 * pulses(seconds, [14 * DAY], days * DAY)
    [alarm] = backtest("flow", values, Case(seconds, values, 0, 0, 0).times).alarms
    assert (alarm.state, alarm.resolution) == ("resolved", resolution)


def test_a_step_that_is_nothing_beside_the_value_is_never_critical():
    seconds = clock(6, MINUTE)
    findings = observe(seconds, 9_468_171.0 + (seconds > 3 * DAY)).findings
    assert {each.severity for each in findings} == {"warning"}


@pytest.mark.parametrize("seed", SEEDS)
def test_an_alarm_quotes_a_stored_point_and_no_count_is_expected_below_zero(seed):
    random, seconds = np.random.default_rng(seed), clock(60, 30 * MINUTE)
    rate = 300 * np.sin(np.pi * seconds / DAY) ** 4
    for day in random.uniform(10, 59, 8):
        rate *= np.where(pulses(seconds, [day * DAY], 9 * HOUR), random.choice([0.05, 2.5]), 1)
    values = random.poisson(rate).astype(float)
    result = backtest("rides", values, Case(seconds, values, 0, 0, 0).times)
    rows, alarms = result.stored_rows(), [a for a in result.alarms if a.kind == "anomaly"]
    assert len(alarms) >= 4
    assert np.nanmin(result.expected) >= 0
    for alarm in alarms:
        own = rows[alarm.start_index : alarm.end_index + 1]
        assert (alarm.value, alarm.expected) in own[["value", "expected"]].tolist()


def test_a_point_a_day_is_ready_in_four_weeks():
    seconds = clock(50, DAY)
    values = plus(1000 - 300 * (np.arange(50) % 7 > 4) + noise(50, 15), 44, 6, -850)
    ensemble, times = Ensemble(), Case(seconds, values, 0, 0, 0).times
    ensemble.observe(values[:20], times[:20])
    assert ensemble.status().points_needed == 8
    assert told(ensemble.observe(values[20:], times[20:]).findings)[0][0] == 44
