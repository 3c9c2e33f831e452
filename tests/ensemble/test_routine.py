"""What a series has been through is no news, and what is graver than that still is."""

import numpy as np
import pytest

from tests.ensemble.everyday import DAY, HOUR, MINUTE, Case, clock, pulses, told, wander


def told_days(seconds, values):
    findings = Case(seconds, values, 0, 0, 0).observe().findings
    return np.array([seconds[indexes[0]] / DAY for indexes in told(findings)])


def daylight(seconds):
    return 3000 * np.maximum(-np.cos(seconds * 2 * np.pi / DAY), 0)


@pytest.mark.parametrize("seed", range(4))
def test_dull_days_do_not_make_a_dead_one_routine(seed):
    random, seconds = np.random.default_rng(seed), clock(30.7, 5 * MINUTE)
    light = random.uniform(0.7, 1, 31)
    light[[8, 12, 19, 24]], light[30] = 0.2, 0
    values = daylight(seconds) * light[seconds // DAY] * (1 + wander(random, seconds, 0.3, 0.1))
    assert 30.25 < told_days(seconds, values)[-1] < 30.34


@pytest.mark.parametrize("seed", range(4))
def test_a_clear_sky_is_no_news_after_the_second_morning(seed):
    seconds = clock(8, 5 * MINUTE)
    values = daylight(seconds) * (1 + wander(np.random.default_rng(seed), seconds, 0.3, 0.01))
    assert (told_days(seconds, values) < 2).all()


def test_broken_cloud_is_mostly_quiet_after_three_such_days():
    seconds, late = clock(30, 5 * MINUTE), 0
    is_broken = (seconds // DAY % 3 == 2) & (seconds > 4 * DAY)
    for seed in range(4):
        cloud = wander(np.random.default_rng(seed), seconds, 0.3, 1)
        light = np.where(is_broken, np.clip(0.6 + 0.25 * cloud, 0.1, 1), 1 + 0.01 * cloud)
        late += (told_days(seconds, daylight(seconds) * light) > 12).sum()
    # Of 24 such days.
    assert late <= 6


def latencies(seed, days):
    seconds = clock(days, MINUTE)
    return seconds, np.random.default_rng(seed).lognormal(2, 1, len(seconds))


@pytest.mark.parametrize("seed", range(3))
def test_a_spike_is_routine_within_the_tail_and_told_beyond_it(seed):
    seconds, values = latencies(seed, 14)
    daily = np.median(values.reshape(14, -1).max(axis=1))
    values[seconds == 12.5 * DAY], values[seconds == 13.5 * DAY] = 2.4 * daily, 12 * daily
    days = told_days(seconds, values)
    assert 12.5 not in days
    assert 13.5 in days


def test_a_nightly_spike_makes_no_tail_for_one_at_noon():
    seconds, values = latencies(0, 14)
    nights = np.arange(14) * DAY + 3 * HOUR
    values += 1500 * pulses(seconds, nights, MINUTE) + 3000 * pulses(seconds, [13.5 * DAY], MINUTE)
    assert 13.5 in told_days(seconds, values)


@pytest.mark.parametrize("seed", range(3))
def test_one_odd_weekday_is_not_expected_a_week_later(seed):
    seconds = clock(10, 5 * MINUTE)
    values = np.random.default_rng(seed).normal(50, 1, len(seconds))
    values += 300 * pulses(seconds, [2 * DAY + 8 * HOUR], 3 * HOUR)
    assert told_days(seconds, values).max() < 3


@pytest.mark.parametrize("back", [3, 8, 12])
def test_a_spike_late_in_training_is_not_told_when_training_ends(back):
    seconds = clock(0.3, MINUTE)
    values = np.random.default_rng(0).normal(size=len(seconds))
    values[256 - back] += 30
    values[350] += 30
    assert told_days(seconds, values).tolist() == [seconds[350] / DAY]
