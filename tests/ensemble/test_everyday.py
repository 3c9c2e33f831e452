"""Everyday faults are told in time, and everyday life is not."""

import calendar
from datetime import UTC, datetime

import numpy as np
import pytest

from detectors.ensemble import Ensemble
from detectors.ensemble._alarms.cycles import in_month
from tests.ensemble import everyday
from tests.ensemble.everyday import DAY, HOUR, MINUTE, Case, clock, pulses, told
from tests.ensemble.support import SECOND


def seeded(seed=0):
    return np.random.default_rng(seed)


def steady(days, step, additions):
    seconds = clock(days, step)
    return Case(seconds, 50 + seeded().normal(size=len(seconds)) + additions(seconds), 0, 0, 0)


def steps_of(case, *changes):
    findings = case.observe().findings
    return [
        (each.change, case.seconds[each.at.index]) for each in findings if each.change in changes
    ]


@pytest.mark.parametrize("make", everyday.CASES)
def test_the_fault_is_told_in_time_and_little_else(make):
    case = make(seeded())
    in_time, others = case.judge()
    assert in_time
    assert others <= case.spare


@pytest.mark.parametrize("make", everyday.NOISY_CASES)
def test_a_noisy_start_does_not_delay_the_fault(make):
    in_time, _ = make(seeded()).judge()
    assert in_time


def test_an_alarm_ends_once_the_value_is_far_nearer_the_usual_one_than_its_reference():
    steps = steps_of(everyday.tank_pump_fails(seeded(1)), "raised", "resolved")
    (_, first_refill), (change, end) = steps[:2]
    assert change == "resolved"
    assert end - first_refill < 7 * HOUR


def test_an_alarm_ends_once_the_series_is_as_usual_for_its_time():
    case = everyday.car_is_not_charged(seeded())
    ended = [each for each in case.observe().findings if each.change == "resolved"]
    lengths = [each.at.time - each.raised.time for each in ended]
    assert len(lengths) > 3
    assert max(lengths) < 9 * HOUR * SECOND


@pytest.mark.parametrize("make", [everyday.oven_stays_cold, everyday.pressure_seeps_away])
@pytest.mark.parametrize("step", [20, HOUR])
def test_the_rate_of_sending_changes_no_verdict(make, step):
    case = make(seeded(), step)
    in_time, others = case.judge()
    assert in_time
    assert others <= case.spare


def test_what_failed_to_happen_says_what_is_usual_and_expects_it_still():
    case = everyday.oven_stays_cold(seeded())
    report = case.observe()
    finding = next(each for each in report.findings if case.seconds[each.at.index] > case.begins)
    assert (finding.statistic, finding.detectors) == ("time_of_day", ("stan",))
    assert (finding.value, finding.expected) == pytest.approx((3, 43), abs=2)
    assert report.scores[finding.at.index] == pytest.approx(finding.score)
    assert finding.baseline[-1] == pytest.approx(43, abs=2)
    later = (case.begins + 2 * HOUR < case.seconds) & (case.seconds < case.begins + 5.5 * HOUR)
    assert report.expected[later] == pytest.approx(43, abs=2)


def test_the_calendar_heeds_direction_and_least_deviation():
    case = everyday.oven_stays_cold(seeded())
    for settings in {"direction": "up"}, {"min_deviation": 45}:
        alarms = told(case.observe(**settings).findings)
        assert all(case.seconds[indexes[0]] < case.begins for indexes in alarms)


def test_routine_says_why_and_can_be_turned_off():
    case = everyday.billing_runs_mid_month(seeded())
    routines = [each.routine for each in case.observe().findings if each.routine]
    assert {each.cycle for each in routines} == {"month"}
    assert not any(each.routine for each in case.observe(quiet_routine=False).findings)


def test_a_routine_event_that_is_much_larger_is_told():
    starts = (np.arange(20) + seeded().uniform(0.1, 0.9, 20)) * DAY / 2
    case = steady(11, MINUTE, lambda t: 30 * pulses(t, [*starts, *[10.5 * DAY] * 3], 3 * MINUTE))
    times = [case.seconds[indexes[0]] for indexes in told(case.observe().findings)]
    assert [time for time in times if time > 2 * DAY] == [10.5 * DAY]


def test_a_slow_series_is_normal_again_within_hours_and_hides_nothing():
    case = steady(16, HOUR, lambda t: 12 * pulses(t, [14 * DAY, 14.5 * DAY], HOUR))
    first, ended, second = steps_of(case, "raised", "resolved")[:3]
    assert (first, second) == (("raised", 14 * DAY), ("raised", 14.5 * DAY))
    assert ended[1] <= 14 * DAY + 4 * HOUR


def test_an_alarm_that_grows_or_lasts_becomes_critical():
    grows = steady(1, MINUTE, lambda t: (t >= 20 * HOUR) * 9 + (t >= 20.2 * HOUR) * 30)
    ((first, escalated),) = told(grows.observe().findings)
    assert grows.seconds[[first, escalated]].tolist() == [20 * HOUR, 20.2 * HOUR]
    lasts = everyday.pressure_seeps_away(seeded())
    assert lasts.observe().findings[-1].severity == "critical"


def test_a_second_fault_during_a_first_is_its_own_alarm():
    case = steady(2, MINUTE, lambda t: 100 * (t >= DAY) + 900 * pulses(t, [DAY + 2 * HOUR], MINUTE))
    assert steps_of(case, "raised") == [("raised", DAY), ("raised", DAY + 2 * HOUR)]


def test_a_lasting_change_is_told_once_and_ends_within_days():
    case = steady(28, 10 * MINUTE, lambda t: 15 * (t >= 15 * DAY))
    raised, ended = steps_of(case, "raised", "resolved")
    assert raised == ("raised", 15 * DAY)
    assert ended[1] < 20 * DAY


@pytest.mark.parametrize("error", [400 * DAY, 10 * DAY, -10 * DAY])
def test_a_wrong_time_costs_no_knowledge(error):
    case = everyday.oven_stays_cold(seeded())
    times = case.times
    times[np.searchsorted(case.seconds, 21 * DAY)] += error * SECOND
    alarms = told(Ensemble().observe(case.values, times).findings)
    assert case.begins <= case.seconds[alarms[-1][0]] <= case.due


@pytest.mark.parametrize(("offset", "factor"), [(0, 1e-30), (1e9, 1), (0, 1e40)])
def test_the_unit_changes_no_verdict(offset, factor):
    case = everyday.oven_stays_cold(seeded())
    assert case._replace(values=offset + factor * case.values).judge() == case.judge()


def test_any_batching_and_restarts_give_the_same_answers():
    case = everyday.cold_room_warms(seeded())
    whole, ensemble, parts = case.observe(), Ensemble(), []
    for part in np.array_split(np.arange(len(case.values)), 97):
        ensemble = Ensemble.from_bytes(ensemble.to_bytes())
        parts.append(ensemble.observe(case.values[part], case.times[part]))
    assert np.array_equal(np.concatenate([p.scores for p in parts]), whole.scores, equal_nan=True)
    assert repr([each for part in parts for each in part.findings]) == repr(whole.findings)


def test_points_stamped_together_on_arrival_still_teach_the_calendar():
    case = everyday.oven_stays_cold(seeded(), MINUTE)
    times = case.times[::10].repeat(10)[: len(case.times)] + 1000 * (
        np.arange(len(case.times)) % 10
    )
    alarms = told(Ensemble().observe(case.values, times).findings)
    assert case.begins <= case.seconds[alarms[-1][0]] <= case.due


def test_a_total_that_reads_zero_once_has_not_jumped():
    seconds = clock(3, MINUTE)
    values = 5000 + seeded().poisson(20, len(seconds)).cumsum().astype(float)
    values[3000] = 0
    assert Case(seconds, values, 0, 0, 0).observe().findings == []


def test_in_month_against_the_standard_library():
    for second in seeded().integers(0, 4_000_000_000, 3000).tolist():
        date = datetime.fromtimestamp(second, UTC)
        since = second - int(datetime(date.year, date.month, 1, tzinfo=UTC).timestamp())
        length = calendar.monthrange(date.year, date.month)[1] * DAY
        assert in_month(second * SECOND) == (since * SECOND, (length - since) * SECOND)


def valve(random, days):
    """Open for about 20 minutes in each hour, a point a minute."""
    spells = np.tile([20, 40], days * 30) * random.lognormal(0, 0.15, days * 60)
    return np.repeat(np.arange(len(spells)) % 2, spells.astype(int))[: days * 1440] * 1.0


@pytest.mark.parametrize("seed", range(8))
def test_where_values_always_jump_no_jump_excuses_a_chatter(seed):
    values, seconds = valve(seeded(seed), 9), clock(9, MINUTE)
    values[-150:] = np.arange(150) // 2 % 2
    in_time, others = Case(seconds, values, seconds[-150], seconds[-90], 0).judge()
    assert in_time
    assert others <= 2


def test_a_first_night_is_not_stuck_but_a_sudden_zero_is():
    seconds = clock(1.2, 2 * MINUTE)
    sun = np.maximum(np.cos(seconds * 2 * np.pi / DAY), 0) * seeded().normal(900, 5, len(seconds))

    def kinds(values):
        return {each.kind for each in Case(seconds, values, 0, 0, 0).observe(train=64).findings}

    assert "stuck" not in kinds(sun)
    assert "stuck" in kinds(sun * (seconds < 4 * HOUR))


@pytest.mark.parametrize("seed", range(6))
def test_a_spike_within_a_lasting_rise_does_not_replace_its_alarm(seed):
    seconds, begins = clock(12.4, MINUTE), 12 * DAY
    values = seeded(seed).lognormal(0, 1, len(seconds)) * np.where(seconds < begins, 1, 5)
    steps = steps_of(Case(seconds, values, 0, 0, 0), "raised", "resolved")
    assert [change for change, time in steps if begins <= time < begins + 4 * HOUR] == ["raised"]
