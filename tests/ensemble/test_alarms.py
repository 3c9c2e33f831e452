"""One fault is one alarm, and it explains itself."""

import numpy as np
import pytest

from detectors.ensemble import DETECTOR_NAMES, Ensemble, Settings
from tests.ensemble.support import ROUNDING, SECOND, findings_of, noise, plus, raised, wave

WARM = wave(9000)


@pytest.mark.parametrize("length", [1, 30, 100, 200])
@pytest.mark.parametrize("amount", [0.6, -2, 1e6])
def test_a_fault_is_one_alarm_that_covers_it_and_resolves(length, amount):
    findings = findings_of(plus(WARM, 3500, length, amount))
    first, *middle, last = findings
    assert (first.change, last.change) == ("raised", "resolved")
    assert {each.change for each in middle} <= {"updated"}
    assert len(middle) < 12
    assert first.at.index == last.raised.index == last.start.index == 3500
    assert last.end.index == pytest.approx(3500 + length - 1, abs=3)
    assert last.at.index < 3500 + length + 200


@pytest.mark.parametrize("apart", [500, 333])
def test_a_repeated_fault_alarms_every_time(apart):
    starts, values = range(3500, 3500 + 10 * apart, apart), WARM
    for start in starts:
        values = plus(values, start, 20, 1.5)
    assert raised(values[: starts[-1] + 300]) == [("anomaly", start) for start in starts]


@pytest.mark.parametrize("apart", [150, 200, 300, 500])
def test_evenly_spaced_spikes_within_the_hour_are_no_schedule(apart):
    values = wave(3000 + 20 * apart)
    values[3000::apart] += 10
    assert raised(values) == [("anomaly", at) for at in range(3000, len(values), apart)]


def test_the_first_point_after_the_shortest_training_can_alarm():
    assert raised(np.r_[20 + noise(32, 0.5), 100], train=32) == [("anomaly", 32)]


def test_a_fault_that_returns_at_odd_times_never_becomes_normal():
    starts, values = 3000 + np.random.default_rng(0).integers(300, 700, 10).cumsum(), WARM
    for start in starts:
        values = plus(values, start, 20, 1.5)
    assert raised(values) == [("anomaly", start) for start in starts]


def test_a_slow_climb_alarms_before_its_end_and_a_repeat_by_its_end():
    signal, climb = 50 + noise(9000, 0.15), np.linspace(0, 4, 150)
    first, second = raised(plus(plus(signal, 3070, 150, climb), 3920, 150, climb))
    assert 3070 < first[1] < 3170
    assert 3920 < second[1] <= 4070


def test_a_past_fault_is_not_forecast_to_return():
    assert raised(plus(wave(30_000), 3500, 30, 2)) == [("anomaly", 3500)]


def test_a_lasting_change_alarms_once_and_becomes_normal():
    values = plus(plus(WARM, 3000, 6000, 10), 6000, 1, 2)
    assert raised(values) == [("anomaly", 3000), ("anomaly", 6000)]
    assert [each.change for each in findings_of(values[:3600])][-1] == "resolved"


def test_lasting_noise_alarms_once_and_becomes_normal():
    assert [index // 10 for _, index in raised(plus(WARM, 3000, 6000, noise(6000, 0.5)))] == [300]


def test_thresholds_follow_slow_drift():
    growth = np.linspace(1, 4, 30_000)
    assert raised(plus(wave(30_000) * growth, 29_000, 1, 4)) == [("anomaly", 29_000)]


def test_a_change_of_shape_within_the_usual_range_alarms():
    values = WARM.copy()
    values[4000:4100] = wave(100, period=25)
    ((kind, index),) = raised(values)
    assert (kind, index // 25) == ("anomaly", 160)


def test_a_value_that_sticks_is_at_most_two_alarms_and_recovers_quietly():
    values = WARM.copy()
    values[3000:8000] = 7.0
    assert raised(values) == [("anomaly", 3000), ("stuck", 3063)]
    ended = findings_of(values)[-1]
    assert (ended.kind, ended.change, ended.at.index) == ("stuck", "resolved", 8000)
    assert (ended.start.index, ended.end.index, ended.value) == (3000, 7999, 7.0)


def test_a_value_outside_the_range_alarms_once_even_while_warming():
    values = plus(plus(WARM, 5, 2, 9), 4000, 10, -9)
    assert raised(values, valid_range=(-5, 5)) == [("out_of_range", 5), ("out_of_range", 4000)]
    ended = findings_of(values, valid_range=(-5, None))[-1]
    assert (ended.change, ended.expected, ended.value) == ("resolved", -5, values[4000:4010].min())


@pytest.mark.parametrize("dip_length", [1, 30])
@pytest.mark.parametrize("spike_at", [3560, 4500])
@pytest.mark.parametrize(("direction", "sign"), [("up", 1), ("down", -1)])
def test_direction_passes_over_the_other_side(dip_length, spike_at, direction, sign):
    values = sign * plus(plus(WARM, 3500, dip_length, -3), spike_at, 1, 3)
    assert raised(values, direction=direction) == [("anomaly", spike_at)]
    assert findings_of(values, direction=direction)[0].start.index == spike_at


def test_min_deviation_passes_over_what_is_small():
    values = plus(plus(WARM, 3500, 5, 1), 4500, 5, 3)
    assert raised(values, min_deviation=2) == [("anomaly", 4500)]
    assert len(raised(values)) == 2


def test_an_alarm_gives_the_value_what_was_expected_and_a_precedent():
    values = plus(plus(WARM, 3510, 20, 2), 5010, 20, 2)
    last = findings_of(values, np.arange(9000) * SECOND)[-1]
    assert last.value in values[5010:5030]
    assert last.value - last.expected == pytest.approx(2, abs=0.3)
    assert last.detectors[0] in DETECTOR_NAMES
    assert last.statistic
    shown = slice(last.waveform.start.index, last.waveform.end.index + 1)
    assert last.waveform.values == pytest.approx(values[shown])
    assert last.baseline == pytest.approx(WARM[shown], abs=0.3)
    precedent = last.precedent
    assert precedent.start.index == last.waveform.start.index - 1500
    assert precedent.start.time == precedent.start.index * SECOND
    earlier = values[precedent.start.index : precedent.end.index + 1]
    assert precedent.values == pytest.approx(earlier, abs=ROUNDING)


def test_the_expected_value_does_not_follow_a_fault():
    expected = Ensemble().observe(plus(WARM, 3500, 60, 3)).expected
    assert expected[3000:3560] == pytest.approx(WARM[3000:3560], abs=0.3)


@pytest.mark.parametrize("name", DETECTOR_NAMES)
@pytest.mark.parametrize("sigmas", [3, 4])
def test_one_detector_alarms_exactly_when_it_passes_its_threshold(name, sigmas):
    ensemble = Ensemble(Settings(detectors=(name,), sigmas=sigmas, train=2000))
    report = ensemble.observe(plus(WARM[:5000], 3500, 20, noise(20, 3)))
    column = DETECTOR_NAMES.index(name)
    assert np.array_equal(report.scores, report.detector_scores[:, column], equal_nan=True)
    assert np.isnan(np.delete(report.detector_scores, column, axis=1)).all()
    first = report.findings[0]
    assert 3500 <= first.at.index == np.argmax(report.scores > sigmas) < 3530
    assert first.detectors == (name,)
    calibration = ensemble.status().detectors[name]
    assert calibration.threshold == pytest.approx(calibration.mean + sigmas * calibration.sigma)
    assert abs(ensemble.top(1)[0].index - 3510) < 50


def test_top_ranks_distinct_stretches_after_they_leave_the_history():
    ensemble = Ensemble(Settings(history=256))
    ensemble.update(plus(plus(plus(WARM, 2000, 20, 0.5), 5000, 20, 3), 8990, 5, 0.5))
    peaks = ensemble.top(3)
    assert sorted(peak.index for peak in peaks) == pytest.approx([2010, 5010, 8992], abs=25)
    assert peaks[0].index == pytest.approx(5010, abs=25)
    assert [peak.time for peak in peaks] == [(peak.index + 1) * SECOND for peak in peaks]
