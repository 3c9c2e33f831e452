"""Warming, retraining, reconfiguring, snapshots, and many series in one call."""

import copy

import numpy as np
import pytest

from detectors import SnapshotError
from detectors.ensemble import Ensemble, Settings, observe_many
from tests.ensemble.support import ROUNDING, SECOND, counter, noise, plus, wave


def raised_by(report):
    return [each.at.index for each in report.findings if each.change == "raised"]


def test_a_warming_series_counts_down_and_then_scores():
    ensemble = Ensemble(Settings(train=300))
    assert np.isnan(ensemble.update([*wave(100), np.nan])).all()
    status = ensemble.status()
    assert (status.ready, status.points, status.points_needed) == (False, 101, 200)
    assert np.isnan(ensemble.update(wave(200))).all()
    assert ensemble.status().ready
    assert np.isfinite(ensemble.update(wave(10))).all()


@pytest.mark.parametrize("values", [wave(3000, 300), noise(3000), np.zeros(3000), counter(3000)])
def test_automatic_training_ends_at_the_same_point_however_it_is_fed(values):
    whole, in_parts = Ensemble(Settings(train="auto")), Ensemble(Settings(train="auto"))
    scores = whole.update(values)
    parts = [in_parts.update(part) for part in np.array_split(values, 41)]
    assert np.array_equal(scores, np.concatenate(parts), equal_nan=True)
    assert whole.status() == in_parts.status()
    assert whole.status().training.curve
    assert whole.status().training.stopped
    assert 256 <= np.isnan(scores).sum() <= 2048 + 64


def test_many_series_at_once_equal_each_alone():
    series = [plus(wave(1500, seed=seed), 500 + 40 * seed, 5, 3) for seed in range(20)]
    series += [np.empty(0), counter(700)]
    times = [np.arange(len(values)) * SECOND for values in series]
    counts = np.array([len(values) for values in series])
    ensembles = [Ensemble() for _ in series]
    together = observe_many(ensembles, counts, np.concatenate(series), np.concatenate(times))
    alone = [Ensemble().observe(*points) for points in zip(series, times, strict=True)]
    scores = np.concatenate([report.scores for report in alone])
    assert np.array_equal(together.scores, scores, equal_nan=True)
    assert [(each.series, each.at, each.change) for each in together.findings] == [
        (at, each.at, each.change) for at, report in enumerate(alone) for each in report.findings
    ]
    assert len(together.findings) >= 40
    assert together.ready.tolist() == [True] * 20 + [False, True]


@pytest.mark.parametrize("counts", [[2], [4], [1, 2], [5, -2]])
def test_counts_that_do_not_match_are_refused(counts):
    ensembles = [Ensemble() for _ in range(1 + (min(counts) < 0))]
    with pytest.raises(ValueError, match="a count for each"):
        observe_many(ensembles, np.array(counts), np.zeros(3), np.arange(3))


def test_retraining_resolves_what_is_open_and_keeps_the_indexes():
    ensemble = Ensemble()
    assert raised_by(ensemble.observe(plus(wave(1010), 1000, 10, 5))) == [1000]
    ensemble.fit(100 + wave(2000, 20))
    assert ensemble.top() == []
    report = ensemble.observe(plus(100 + wave(1007, 20)[7:], 500, 1, 1))
    assert (report.findings[0].change, report.findings[0].at.index) == ("resolved", 1010)
    assert raised_by(report) == [1510]


def test_too_few_training_values_are_refused_and_change_nothing():
    ensemble = Ensemble()
    ensemble.update(wave(500))
    before = ensemble.to_bytes()
    with pytest.raises(ValueError, match="at least 32"):
        ensemble.fit([1.0] * 10 + [np.nan] * 50)
    assert ensemble.to_bytes() == before


def test_automatic_training_samples_a_long_upload():
    ensemble = Ensemble(Settings(train="auto", history=256)).fit(wave(100_000))
    assert ensemble.status().training.curve
    assert raised_by(ensemble.observe(plus(wave(1000, seed=1), 600, 1, 1))) == [600]


@pytest.mark.parametrize(
    "change",
    [
        {"history": 300},
        {"history": 16_000},
        {"window": 100},
        {"detectors": ("damp", "stan", "dwt_ttest")},
    ],
)
def test_reconfiguring_needs_no_second_warm_up(change):
    ensemble, values = Ensemble(), plus(wave(6000), 5010, 10, 2)
    ensemble.update(values[:5000])
    ensemble.reconfigure(Settings(**change))
    report = Ensemble.from_bytes(ensemble.to_bytes()).observe(values[5000:])
    assert raised_by(report) == [5010]
    precedent = report.findings[0].precedent
    earlier = values[precedent.start.index : precedent.end.index + 1]
    assert precedent.values == pytest.approx(earlier, abs=ROUNDING)


def test_calling_a_gauge_a_counter_starts_again():
    ensemble = Ensemble(Settings(counter=False))
    ensemble.update(counter(1000))
    ensemble.reconfigure(Settings(counter=True))
    assert (ensemble.status().ready, ensemble.status().counter) == (False, True)


def test_a_copy_shares_no_memory():
    ensemble = Ensemble()
    copy.deepcopy(ensemble).update(wave(100))
    assert ensemble.status().points == 0


def test_any_damage_to_a_snapshot_is_noticed():
    ensemble = Ensemble()
    ensemble.update(wave(500))
    data = ensemble.to_bytes()
    flipped = [data[:at] + bytes([data[at] ^ 4]) + data[at + 1 :] for at in (0, 4, 8, 12, 40, 9000)]
    for damaged in b"", data[:10], data[:-4], data + b"1234", *flipped:
        with pytest.raises(SnapshotError) as caught:
            Ensemble.from_bytes(damaged)
        assert type(caught.value) is SnapshotError


@pytest.mark.parametrize("values", [wave(2000), counter(2000)])
@pytest.mark.parametrize("seconds", [5, 60])
def test_training_without_times_suits_any_cadence(values, seconds):
    times = (1_700_000_000 + seconds * np.arange(1000)) * SECOND
    assert Ensemble().fit(values[:1000]).observe(values[1000:], times).findings == []


def test_an_alarm_resolves_through_reconfiguring_and_retraining():
    ensemble = Ensemble()
    ensemble.observe(plus(wave(1000), 995, 5, 5))
    ensemble.reconfigure(Settings(counter=True))
    finding = ensemble.fit(counter(500)).observe([1e4]).findings[0]
    assert (finding.change, finding.raised.index) == ("resolved", 995)


def test_a_waveform_holds_no_training_values():
    ensemble = Ensemble()
    ensemble.update(wave(1000))
    first = ensemble.fit(wave(500)).observe(plus(wave(50), 5, 1, 30)).findings[0]
    assert (first.waveform.start.index, first.waveform.end.index) == (1000, 1005)


def test_stan_starts_afresh_when_it_is_turned_back_on():
    ensemble, values = Ensemble(), wave(9000) * np.interp(np.arange(9000), [2000, 5000], [1, 2])
    ensemble.update(values[:2000])
    ensemble.reconfigure(Settings(detectors=("profile", "dwt_ttest")))
    ensemble.update(values[2000:6000])
    ensemble.reconfigure(Settings())
    assert ensemble.observe(values[6000:]).findings == []


def test_settings_take_numpy_numbers_and_lists():
    settings = Settings(history=np.int64(512), detectors=["stan"], valid_range=[np.int8(0), None])
    assert Ensemble.from_bytes(Ensemble(settings).to_bytes()).settings == settings


@pytest.mark.parametrize(
    "wrong",
    [{"history": 4096.0}, {"window": 10.5}, {"train": 10**19}, {"valid_range": (np.inf, None)}],
)
def test_wrong_settings_are_refused_by_name(wrong):
    with pytest.raises(ValueError, match=next(iter(wrong))):
        Settings(**wrong)
