"""What sensors really send is quiet, and a fault in it is not."""

import numpy as np
import pytest

from detectors.ensemble import Ensemble, Settings
from tests.ensemble.everyday import MONDAY, told
from tests.ensemble.support import SECOND, counter, noise, plus, raised, switching, wave, weeks

COUNT = 8000
STEPS = np.arange(COUNT)
RANDOM = np.random.default_rng(1)
# Each signal, and a size of spike that anyone would notice in it.
SIGNALS = {
    "noise": (noise(COUNT), 9),
    "random walk": (noise(COUNT).cumsum(), 15),
    "counts": (RANDOM.poisson(5, COUNT), 25),
    "sparse counts": (RANDOM.poisson(0.03, COUNT), 12),
    "rising trend": (0.05 * STEPS + noise(COUNT), 12),
    "steep falling trend": (-5.0 * STEPS + noise(COUNT), 25),
    "straight line": (0.1 * STEPS, 5),
    "trend and season": (0.002 * STEPS + wave(COUNT), 1),
    "flawless sine": (np.sin(STEPS / 7.3), 0.3),
    "slow flawless sine": (np.sin(STEPS / 200), 0.3),
    "sawtooth": (STEPS % 60 + noise(COUNT, 0.1), 100),
    "constant": (np.full(COUNT, 21.5), 0.1),
    "on and off": (switching(COUNT), 5),
    "noisy on and off": (10 * switching(COUNT) + noise(COUNT, 0.1), 50),
    "quantised": (np.round(3 * wave(COUNT)), 5),
    "slow and quantised": (np.round(2 * np.sin(STEPS / 100) + noise(COUNT, 0.05)), 6),
    "daily": (wave(COUNT, 1440), 1),
    "weekly": (weeks(COUNT), 1),
    "large offset": (1e12 + wave(COUNT), 1),
}


@pytest.mark.parametrize("name", SIGNALS)
def test_only_the_spike_alarms(name):
    values, size = SIGNALS[name]
    # Where jumps are the rule it takes a shape to tell, and those are scored every second point.
    index = 7001 if name == "on and off" else 7000
    assert raised(plus(values, 7000, 1, size), train=1500) == [("anomaly", index)]


@pytest.mark.parametrize("name", ["noise", "random walk", "counts", "trend and season", "constant"])
def test_with_no_configuration_a_gross_fault_alarms_within_300_points(name):
    values, size = SIGNALS[name]
    assert raised(plus(values[:1000], 290, 3, 3 * size)) == [("anomaly", 290)]


def test_clean_signals_raise_at_most_two_alarms_in_100_000_points():
    count = 100_000
    counts = np.random.default_rng(7).poisson(4, count)
    for values in noise(count, seed=7), wave(count, seed=7), noise(count, seed=8).cumsum(), counts:
        assert len(raised(values)) <= 2


def test_a_weekday_that_looks_like_a_weekend_alarms():
    values, wednesday = weeks(COUNT), 30 * 168 + 48
    values[wednesday : wednesday + 24] = values[120:144]
    ((_, index),) = raised(values, train=1500)
    assert wednesday <= index < wednesday + 12


@pytest.mark.parametrize("length", [1, 30, 120])
@pytest.mark.parametrize("background", [noise, lambda count: 10 * wave(count, 1440)])
def test_a_nightly_job_is_learned_but_not_at_noon(length, background):
    values, noon = background(20 * 1440), 19 * 1440 + 100
    for day, late in enumerate(np.random.default_rng(0).integers(0, 3, 20)):
        values = plus(values, day * 1440 + 700 + late, length, 30)
    times = (MONDAY + np.arange(20 * 1440) * 60) * SECOND
    alarms = told(Ensemble().observe(plus(values, noon, length, 30), times).findings)
    assert [indexes[0] for indexes in alarms if indexes[0] > 4 * 1440] == [noon]


def test_the_window_grows_with_the_history():
    ensemble, values = Ensemble(), wave(5000, 700)
    ensemble.update(values[:600])
    assert ensemble.status().window is None
    ensemble.update(values[600:])
    assert ensemble.status().window == pytest.approx(700, rel=0.02)


@pytest.mark.parametrize("where", [[0], [3, 9], [20], [100, 101, 400, 700, 900]])
@pytest.mark.parametrize("size", [30, 1e9, -1e300])
def test_outliers_in_training_hide_no_later_fault(where, size):
    values = plus(wave(4000), 2500, 10, 0.8)
    values[where] = size
    ((_, index),) = raised(values, train=1000)
    assert 2500 <= index < 2505


@pytest.mark.parametrize("given", [None, True])
def test_a_counter_is_scored_by_its_rate_and_may_reset(given):
    ensemble = Ensemble(Settings(counter=given))
    values = plus(counter(COUNT, resets=[2000, 4500]), 6000, COUNT, 300)
    report = ensemble.observe(values, STEPS * 10 * SECOND)
    first = report.findings[0]
    assert [each.at.index for each in report.findings if each.change == "raised"] == [6000]
    assert first.is_rate
    assert (first.value, first.expected) == pytest.approx((32, 2), abs=1.5)
    assert report.expected[3000:4000] == pytest.approx(values[3000:4000], abs=25)
    assert ensemble.status().counter


def test_a_counter_read_at_uneven_times_is_quiet():
    seconds = RANDOM.integers(5, 30, COUNT)
    total = (seconds * (100 + noise(COUNT))).cumsum()
    assert raised(total, seconds.cumsum() * SECOND) == []


def test_a_counters_row_that_is_sent_twice_is_no_pause():
    values, times = counter(2000, rate=500), STEPS[:2000] * 60 * SECOND
    values, times = np.insert(values, 1501, values[1500]), np.insert(times, 1501, times[1500] + 1)
    assert raised(values, times) == []


def test_a_gauge_that_starts_by_rising_is_no_counter():
    ensemble = Ensemble()
    ensemble.update(SIGNALS["slow flawless sine"][0])
    assert not ensemble.status().counter


@pytest.mark.parametrize("lost", [1, 3, 8, 9, 25, 1237])
@pytest.mark.parametrize("as_nulls", [False, True])
def test_a_gap_is_not_a_change_of_shape(lost, as_nulls):
    values = plus(wave(COUNT), 6000, 1, 1)
    kept = (STEPS < 3010) | (3010 + lost <= STEPS)
    if as_nulls:
        assert raised(np.where(kept, values, np.nan)) == [("anomaly", 6000)]
    else:
        assert raised(values[kept], STEPS[kept] * SECOND) == [("anomaly", 6000 - lost)]


@pytest.mark.parametrize("lost", [2, 500])
@pytest.mark.parametrize("after", [0, 5, 20])
def test_a_gross_fault_just_after_a_gap_still_alarms(lost, after):
    times = np.where(STEPS < 3000, STEPS, STEPS + lost)
    values = plus(wave(COUNT + lost)[times], 3000 + after, 1, 10)
    assert raised(values, times * SECOND) == [("anomaly", 3000 + after)]


@pytest.mark.parametrize("share", [0.05, 0.3])
def test_a_lossy_link_is_quiet(share):
    kept = np.random.default_rng(2).random(COUNT) > share
    values = plus(wave(COUNT)[kept], 5000, 1, 3)
    assert raised(values, STEPS[kept] * SECOND) == [("anomaly", 5000)]


def test_a_slow_sensor_among_empty_rows_is_scored():
    values = np.full(10 * 3000, np.nan)
    values[::10] = plus(wave(3000), 2000, 1, 1)
    assert raised(values) == [("anomaly", 20_000)]


def test_times_stamped_on_arrival_change_nothing():
    values = plus(wave(4000), 3000, 1, 1)
    pauses = np.where(STEPS[:4000] % 100, 1000, 3 * SECOND)
    report = Ensemble().observe(values, pauses.cumsum())
    assert np.array_equal(report.scores, Ensemble().observe(values).scores, equal_nan=True)
    assert report.cadences[0] == 3 * SECOND


@pytest.mark.parametrize("code", [65535, 2**32 - 1, 3e38])
@pytest.mark.parametrize("opening", [lambda code: [code] * 40, lambda code: [0] * 100 + [code]])
def test_error_codes_at_the_start_leave_no_deafness(code, opening):
    values = plus(np.r_[opening(code), wave(3000)], 2000, 1, 1.5)
    assert raised(values)[-1] == ("anomaly", 2000)


def test_a_counter_that_proves_a_gauge_relearns_quietly():
    alarms = raised(np.r_[np.arange(2000) * 0.01, 20 + wave(1000)])
    assert [index for _, index in alarms if index > 2030] == []


def test_a_fault_that_climbs_from_zero_is_no_counter():
    ensemble = Ensemble()
    report = ensemble.observe(np.r_[np.zeros(1000), np.arange(1, 31) * 3.0])
    assert "resolved" not in [each.change for each in report.findings]
    assert not ensemble.status().counter


def test_a_negative_error_code_does_not_make_resets_alarm():
    values = counter(6000, resets=range(2000, 6000, 1000))
    values[1500] = -99999
    assert [index for _, index in raised(values) if index > 1900] == []


def test_readings_in_office_hours_are_scored():
    hours = np.where(STEPS % 8 == 0, 17, 1).cumsum()
    assert raised(plus(wave(COUNT), 5037, 1, 1.5), hours * 3600 * SECOND) == [("anomaly", 5037)]


def test_missing_readings_after_a_fault_leave_the_scale_alone():
    values = plus(wave(COUNT), 2000, 1, 5)
    values[2001:6000] = np.nan
    assert np.median(Ensemble().update(values)[7000:]) == pytest.approx(0, abs=0.3)


def test_stuck_spells_long_past_are_forgotten():
    values = wave(45_000)
    for start in 2000, 5000, 44_000:
        values[start : start + 300] = values[start]
    assert [index // 1000 for kind, index in raised(values) if kind == "stuck"] == [2, 5, 44]
