"""The classic method's scores are the library's, in true sigmas."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from detectors import NewerSnapshotError, SnapshotError
from detectors.classic import Classic, _state
from detectors.dwt_ttest import DwtTTest
from detectors.ensemble import DETECTOR_NAMES
from detectors.profile import LeftProfile
from detectors.stan import Stan
from tests.classic.support import TRAIN, classic, eventful
from tests.support.signals import nanoseconds, sine, with_fault

LIBRARY = {
    "profile": lambda: LeftProfile(50, 1024),
    "stan": lambda: Stan(50),
    "dwt_ttest": DwtTTest,
}


def column(report, name):
    return report.detector_scores[:, DETECTOR_NAMES.index(name)]


@pytest.mark.parametrize("name", LIBRARY)
def test_mean_and_sigma_are_those_of_scores_on_values_that_were_not_fitted_to(name):
    values, series = with_fault(sine(3000), 2000), classic(sigmas=3)
    report = series.observe(values)
    raw = LIBRARY[name]().fit(values[: TRAIN // 2]).update(values[TRAIN // 2 :])
    held_out, live = np.split(raw, [TRAIN // 2])
    found = series.status().detectors[name]
    assert (found.mean, found.sigma) == (held_out.mean(), held_out.std())
    assert found.threshold == found.mean + 3 * found.sigma
    assert np.isnan(report.scores[:TRAIN]).all()
    assert_allclose(column(report, name)[TRAIN:], (live - found.mean) / found.sigma, rtol=1e-6)
    assert_array_equal(report.scores[TRAIN:], np.nanmax(report.detector_scores[TRAIN:], axis=1))


def test_damp_equals_the_profile_above_the_threshold_and_follows_it_when_it_moves():
    values, series = with_fault(sine(3000), 2500), classic(detectors=("profile", "damp"))
    series.observe(values[:1500])
    series.reconfigure(replace(series.settings, sigmas=2))
    report = series.observe(values[1500:])
    exact, pruned = column(report, "profile"), column(report, "damp")
    assert_array_equal(pruned > 2, exact > 2)
    assert_allclose(pruned[exact > 2], exact[exact > 2], rtol=1e-5)
    assert (pruned > exact + 0.1).any()


@pytest.mark.parametrize("cuts", [7, 400])
@pytest.mark.parametrize(
    "settings",
    [
        {"sigmas": 3, "valid_range": (-9, 9)},
        {"detectors": ("damp",), "train": "auto", "history": 128},
    ],
)
def test_any_batching_and_any_restart_give_the_same_answers(cuts, settings):
    values, times = eventful()
    unbroken, series, reports = classic(**settings), classic(**settings), []
    whole = unbroken.observe(values, times)
    edges = np.sort(np.random.default_rng(0).integers(0, len(values), cuts))
    for part in np.split(np.arange(len(values)), edges):
        reports.append(series.observe(values[part], times[part]))
        series = Classic.from_bytes(series.to_bytes())
    for name in ("scores", "detector_scores", "expected"):
        assert_array_equal(
            np.concatenate([getattr(r, name) for r in reports]), getattr(whole, name)
        )
    assert [repr(f) for r in reports for f in r.findings] == list(map(repr, whole.findings))
    assert {"anomaly", "stuck"} <= {finding.kind for finding in whole.findings}
    assert (series.top(32), series.status()) == (unbroken.top(32), unbroken.status())


def test_a_snapshot_is_read_by_name_and_refused_if_damaged_or_newer(monkeypatch):
    series = classic()
    series.observe(sine(1500))
    stored = series.to_bytes()
    with pytest.raises(SnapshotError, match="damaged"):
        Classic.from_bytes(stored[:99] + b"?" + stored[100:])
    fields_of = _state._fields_of
    with monkeypatch.context() as other_release:
        other_release.setattr(
            _state,
            "_fields_of",
            lambda item: {k: v for k, v in fields_of(item).items() if k != "peaks"} | {"gone": 1},
        )
        older = Classic.from_bytes(series.to_bytes())
        other_release.setattr(_state, "VERSION", _state.VERSION + 1)
        newer = series.to_bytes()
    assert (older.top(), older.status()) == ([], series.status())
    with pytest.raises(NewerSnapshotError):
        Classic.from_bytes(newer)


@pytest.mark.parametrize(
    ("settings", "needed"),
    [({}, TRAIN), ({"train": 32}, 64), ({"train": 100, "window": 200}, 800)],
)
def test_it_is_ready_after_the_points_that_it_asks_for(settings, needed):
    series, values = classic(**settings), sine(needed)
    assert series.status().points_needed == needed
    assert not series.observe(values[:-1]).ready[0]
    assert series.status().points_needed == 1
    assert series.observe(values[-1:]).ready[0]


def test_filled_gaps_do_not_count_towards_training():
    values, series = sine(900), classic(train=100, window=200)
    values[5:500:10] = np.nan
    ready = [series.observe([value]).ready[0] for value in values]
    assert ready.index(True) == 849


def test_memory_stops_growing_however_long_the_training():
    series, sizes = classic(train=30_000), []
    for part in np.split(sine(50_000), 5):
        series.observe(part)
        sizes.append((series.nbytes, len(series.to_bytes()) // 100_000))
    assert sizes[0] == sizes[1]
    assert sizes[3][0] == sizes[4][0] < 400_000


def test_other_detectors_and_windows_are_trained_on_the_same_values():
    values, series = sine(2500), classic(detectors=("stan",))
    series.observe(values[:1800])
    wanted = classic(window=40)
    wanted.observe(values[:1800])
    series.reconfigure(wanted.settings)
    assert series.status() == wanted.status()
    assert_allclose(series.update(values[1800:]), wanted.update(values[1800:]), atol=1e-5)


def test_a_window_too_long_for_the_training_warms_up_again_and_ends_the_alarm():
    values, series = with_fault(sine(2400), 1490, length=10), classic()
    (raised, *_) = series.observe(values[:1500]).findings
    series.reconfigure(replace(series.settings, window=400))
    assert series.status().points_needed == 1600 - 1024
    report = series.observe(values[1500:])
    assert (report.findings[0].change, report.findings[0].raised) == ("resolved", raised.raised)
    assert report.ready[0]


def test_retraining_accepts_a_new_level_and_raises_nothing_at_the_join():
    values, times, series = sine(4000), nanoseconds(4000), classic()
    values[1500:] += 5
    told = series.observe(values[:3000], times[:3000]).findings
    assert [each.change for each in told if each.change != "updated"] == ["raised"]
    series.fit(values[1600:2777], times[1600:2777])
    (ended,) = series.observe(values[3000:], times[3000:]).findings
    assert (ended.change, ended.raised, ended.at.index) == ("resolved", told[0].raised, 3000)


def test_too_few_training_values_are_refused_and_change_nothing():
    series = classic(window=100)
    with pytest.raises(ValueError, match="needs 400 values"):
        series.fit(sine(399))
    assert series.status().points_needed == TRAIN


def test_top_lists_distinct_faults_strongest_first():
    series = classic()
    series.observe(with_fault(with_fault(sine(4000), 1500, height=2), 3000, height=6))
    first, second, third = series.top(3)
    assert abs(first.index - 3000) <= 25
    assert abs(second.index - 1500) <= 25
    assert second.score > 8 > third.score
