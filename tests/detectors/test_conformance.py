"""What every streaming detector promises. A new one goes in DETECTORS."""

import importlib
import io
import pkgutil
from functools import partial

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import detectors
from detectors import NewerSnapshotError, SnapshotError
from detectors.classic import Classic
from detectors.dwt_ttest import DwtTTest
from detectors.ensemble import Ensemble, Settings
from detectors.group import ALARM_LEVEL, Group
from detectors.profile import Damp, LeftProfile
from detectors.stan import Stan
from detectors.threshold import Threshold
from tests.support.signals import sine, with_fault

HISTORY = 1024
DETECTORS = {
    "profile": partial(LeftProfile, 50, HISTORY),
    "profile, un-normalised": partial(LeftProfile, 16, HISTORY, normalise=False),
    "damp": partial(Damp, 50, HISTORY),
    "damp, un-normalised": partial(Damp, 16, HISTORY, normalise=False),
    "stan": Stan,
    "dwt_ttest": DwtTTest,
    "ensemble": partial(Ensemble, Settings(history=HISTORY)),
    "classic": partial(Classic, Settings(history=HISTORY, train=1024)),
    "group": Group,
}
TRAIN, NORMAL = np.split(sine(10_000), [2000])
FAULT = 5000


@pytest.fixture(params=DETECTORS)
def make(request):
    return DETECTORS[request.param]


@pytest.fixture(params=["fitted", "unfitted"])
def start(request, make):
    return (lambda: make().fit(TRAIN)) if request.param == "fitted" else make


def eventful():
    values = with_fault(NORMAL[:4000], 700, length=20)
    values[1200:1400] = 0.5
    values[[0, 1, 1800, 1801, 2500]] = np.nan
    values[2000] = 1e12
    return values


def find_alarms(make, train, values):
    """By the detector's own threshold if it has one, or else by mean + 3 sigma."""
    detector = make().fit(train)
    scores = detector.update(values)
    if isinstance(detector, Ensemble | Classic):
        return scores > detector.settings.sigmas
    if isinstance(detector, Group):
        return scores > ALARM_LEVEL
    if isinstance(detector, Damp):
        return scores > detector.bound
    return Threshold.fit(make().fit(train[:1200]).update(train[1200:])).exceeded(scores)


def test_every_public_detector_is_in_the_suite():
    modules = pkgutil.iter_modules(detectors.__path__, "detectors.")
    public = [importlib.import_module(one.name) for one in modules if "._" not in one.name]
    exported = [getattr(module, name) for module in public for name in module.__all__]
    found = {one for one in exported if hasattr(one, "update") and hasattr(one, "snapshot")}
    assert found == {type(make()) for make in DETECTORS.values()}


def test_there_is_one_score_a_value_and_the_values_are_left_alone(make):
    detector, values = make().fit(TRAIN), eventful()
    values.flags.writeable = False
    for part in ([], [1], (0.5, None), values[::3], values[:9].astype(np.float32), values):
        scores = detector.update(part)
        assert (scores.shape, scores.dtype) == ((len(part),), np.float64)
    assert_array_equal(values, eventful())


def test_too_little_to_judge_by_is_nan_and_never_zero(make):
    assert np.isnan(make().update(NORMAL[:10])).all()


def test_a_score_depends_on_no_later_point(start):
    values = eventful()
    changed = np.concatenate((values[:1500], -3 * values[1500:]))
    assert_array_equal(start().update(values)[:1500], start().update(changed)[:1500])


@pytest.mark.parametrize("pieces", [4000, 300, 7])
def test_any_chunking_gives_the_same_scores(start, pieces):
    values, detector = eventful(), start()
    cuts = np.sort(np.random.default_rng(0).integers(0, len(values), pieces))
    scores = np.concatenate([detector.update(part) for part in np.split(values, cuts)])
    assert_array_equal(scores, start().update(values))


def test_restoring_mid_stream_equals_an_unbroken_run(start):
    values, detector, scores = eventful(), start(), []
    for part in np.split(values, [0, 1, 30, 710, 1300, 1801, 2001, 3000]):
        scores.append(detector.update(part))
        snapshot = detector.snapshot()
        detector.update(NORMAL[:300])
        saved = io.BytesIO()
        np.savez(saved, allow_pickle=False, **snapshot)
        saved.seek(0)
        plain = {key: kept if kept.ndim else kept.item() for key, kept in np.load(saved).items()}
        detector = type(detector).restore(plain)
    assert_array_equal(np.concatenate(scores), start().update(values))


def test_a_newer_or_damaged_snapshot_is_refused(make):
    detector = make().fit(TRAIN)
    snapshot = detector.snapshot()
    with pytest.raises(NewerSnapshotError):
        type(detector).restore(snapshot | {"version": snapshot["version"] + 1})
    with pytest.raises(SnapshotError):
        type(detector).restore({"version": snapshot["version"]})


def test_a_fault_alarms_and_normal_data_seldom_does(make):
    alarms = find_alarms(make, TRAIN, with_fault(NORMAL, FAULT, length=10))
    assert alarms[FAULT : FAULT + 10].any()
    # The classic method alarms whenever any of its three detectors would.
    assert alarms[:FAULT].mean() < 0.03 * (3 if isinstance(make(), Classic) else 1)


@pytest.mark.parametrize(("offset", "scale"), [(1e6, 1), (-3, 1e-6), (0, 1e-20), (5e20, 1e18)])
def test_offset_and_scale_change_no_alarm(make, offset, scale):
    values = with_fault(NORMAL, FAULT, length=10)
    moved = find_alarms(make, offset + scale * TRAIN, offset + scale * values)
    assert_array_equal(moved, find_alarms(make, TRAIN, values))


@pytest.mark.parametrize(
    "trouble",
    [[0.25] * 300, [np.nan] * 300, [np.inf, -np.inf], [1e9], [1e30] * 60, [1e308, -1e308, 5e-324]],
    ids=["flat", "missing", "infinite", "wild", "wild stretch", "extreme"],
)
def test_trouble_leaves_scores_finite_and_does_no_lasting_harm(make, trouble):
    clean = with_fault(NORMAL, FAULT, length=10)
    values = clean.copy()
    values[500 : 500 + len(trouble)] = trouble
    scores = make().fit(TRAIN).update(values)
    assert np.isfinite(scores[np.isfinite(values)]).all()
    assert not np.isinf(scores).any()
    alarms, undisturbed = find_alarms(make, TRAIN, values), find_alarms(make, TRAIN, clean)
    assert alarms[FAULT : FAULT + 10].any()
    assert (alarms != undisturbed)[1000:].mean() < 0.005


@pytest.mark.parametrize("level", [0.0, 7.1, -1e12])
def test_a_constant_is_quiet_until_it_changes(make, level):
    values = np.full(600, level)
    values[500] += 1
    alarms = find_alarms(make, np.full(2000, level), values)
    assert not alarms[:500].any()
    assert alarms[500]


def test_training_bears_missing_and_wild_values(make):
    train = TRAIN.copy()
    train[[0, 400, 401, 900]] = np.nan, np.inf, np.nan, 1e300
    assert np.isfinite(make().fit(train).update(NORMAL[:500])).all()


def test_nothing_drifts_in_a_million_points(make):
    # The lap is longer than any history, so each time round it is as new as the last.
    lap = 1000 + NORMAL
    detector = make().fit(1000 + TRAIN)
    laps = [detector.update(lap) for _ in range(1_000_000 // len(lap))]
    early, late = laps[20], laps[-1]
    if isinstance(detector, Ensemble | Group):
        # It goes on learning, so only the spread of its scores is bound to stay.
        assert_allclose(*np.quantile([early, late], [0.1, 0.5, 0.99], axis=1).T, atol=0.1)
    else:
        assert_allclose(late, early, rtol=1e-9)
