import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from detectors import SnapshotError
from detectors.profile import Damp, LeftProfile, damp, left_profile
from detectors.profile._nearest import nearest_before
from detectors.threshold import Threshold
from tests.detectors import naive
from tests.detectors.shapes import SHAPES
from tests.support.signals import sine, warm, with_fault
from tests.support.stumpy_peer import left_profiles

each_shape = pytest.mark.parametrize("shape", SHAPES)
both_distances = pytest.mark.parametrize("normalise", [True, False])


def assert_same_distances(actual, expected):
    assert_allclose(actual, expected, rtol=1e-6, atol=1e-6)


@each_shape
@both_distances
@pytest.mark.parametrize(("window", "history"), [(4, 8), (7, 90), (30, 1100), (30, None)])
def test_the_profile_equals_brute_force(shape, normalise, window, history):
    values = SHAPES[shape](1900)
    distances, neighbours = left_profile(values, window, history, normalise=normalise)
    assert_same_distances(distances, naive.left_profile(values, window, history, normalise)[0])

    queries = np.arange(window, len(distances))
    lags = queries - neighbours[queries]
    assert window <= lags.min() <= lags.max() <= (history or len(values)) - window
    windows = naive.windows_of(values, window, normalise)
    apart = np.linalg.norm(windows[queries] - windows[neighbours[queries]], axis=1)
    assert_same_distances(distances[queries], apart)


def test_the_profile_agrees_with_stumpy():
    values, window = SHAPES["walk"](400), 24
    answers = left_profiles(values, window, (True, False))
    for normalise, theirs in zip((True, False), answers, strict=True):
        distances, neighbours = left_profile(values, window, normalise=normalise)
        assert_same_distances(distances[window:], theirs[0][window:])
        assert_array_equal(neighbours, theirs[1])


def test_a_window_of_one_compares_levels():
    distances, neighbours = left_profile([1, 5, 1.5, 9], 1, normalise=False)
    assert_allclose(distances, [np.nan, 4, 0.5, 4])
    assert_array_equal(neighbours, [-1, 0, 0, 1])


def test_positions_count_missing_values_too():
    values = np.concatenate(([np.nan] * 5, sine(900)))
    neighbours = LeftProfile(20, 200).match(values).neighbours
    assert_array_equal(neighbours[44:], LeftProfile(20, 200).match(values[5:]).neighbours[39:] + 5)
    assert (neighbours[:44] == -1).all()


@both_distances
def test_a_constant_stretch_in_noise_leaves_scores_finite(normalise):
    values = np.random.default_rng(0).uniform(size=64)
    values[40:55] = 3
    assert np.isfinite(left_profile(values, 8, normalise=normalise).distances[8:]).all()


def test_flat_is_zero_from_flat_and_the_root_of_the_length_from_any_shape():
    distances = left_profile([0] * 20 + [1] * 5 + [0] * 20, 5).distances
    assert (distances[5:16] == 0).all()
    assert_allclose(distances[16:20], np.sqrt(5))
    assert distances[20] == 0
    assert (distances[25:] == 0).all()


def test_the_rolling_deviation_ends_at_zero():
    values = [138, 136, 137, 137, 135, 136, 135, 135, 135]
    assert left_profile(values, 3).distances[-1] == pytest.approx(np.sqrt(3))
    assert left_profile([*values, 135, 135, 135], 3).distances[-1] == 0


@each_shape
@both_distances
@pytest.mark.parametrize("quantile", [0.3, 0.95])
def test_streaming_damp_is_exact_above_its_bound(shape, normalise, quantile):
    values = SHAPES[shape](6000)
    exact = LeftProfile(30, 1500, normalise=normalise).update(values)[59:]
    bound = np.quantile(exact, quantile) * 1.001 + 1e-6
    pruned = Damp(30, 1500, normalise=normalise, bound=bound).update(values)[59:]
    above = exact > bound
    assert_array_equal(pruned > bound, above)
    assert_same_distances(pruned[above], exact[above])
    assert (pruned >= exact * (1 - 1e-6) - 1e-6).all()


@each_shape
@both_distances
@pytest.mark.parametrize("kind", [np.float32, np.float64])
def test_one_backward_search_is_exact_above_its_bound(shape, normalise, kind):
    values = SHAPES[shape](500).astype(kind)
    exact = naive.left_profile(values, 20, normalise=normalise)[0]
    bound = np.nanmedian(exact) * 1.001 + 1e-5
    assert nearest_before(values[:39], 20, bound, normalise, -1) == (np.inf, -1)
    for query in range(20, len(exact), 7):
        distance, start = nearest_before(values[: query + 20], 20, bound, normalise, query - 50)
        assert 0 <= start <= query - 20
        if exact[query] > bound:
            assert_same_distances(distance, exact[query])
        else:
            assert exact[query] - 1e-5 <= distance * (1 + 1e-6) <= bound * (1 + 1e-6)


def test_damp_prunes_at_a_bound_learned_from_exact_scores():
    values = warm(1000)
    detector = Damp(50).fit(values[:3000])
    exact = LeftProfile(50).update(values)
    assert detector.bound == pytest.approx(Threshold.fit(exact[750:3000]).limit, rel=0.02)
    assert (detector.update(values[3000:]) > exact[3000:] + 1e-6).mean() > 0.5


def test_a_large_anomaly_does_not_hide_a_later_small_one_from_streaming_damp():
    values = with_fault(with_fault(warm(1500), 3300, length=20, height=9), 4000, height=1.5)
    detector = Damp(50).fit(values[:3000])
    alarmed = detector.update(values[3000:]) > detector.bound
    assert alarmed[300:350].any()
    assert alarmed[1000:1050].any()


@each_shape
@both_distances
def test_batch_damp_finds_the_top_discord(shape, normalise):
    values = SHAPES[shape](9000)
    exact = left_profile(values, 30, normalise=normalise).distances
    result = damp(values, 30, 1000, normalise=normalise)
    assert result.distance == pytest.approx(exact[1000:].max(), rel=1e-6)
    assert exact[result.index] == pytest.approx(result.distance, rel=1e-6)
    assert_same_distances(result.distances[result.exact], exact[result.exact])
    assert (result.distances[1000:] >= exact[1000:] * (1 - 1e-6) - 1e-6).all()
    assert np.isnan(result.distances[:1000]).all()
    assert result.exact.mean() < 0.1


def test_batch_damp_reports_everything_above_a_given_bound():
    values = SHAPES["walk"](9000)
    exact = left_profile(values, 40).distances[500:]
    bound = np.quantile(exact, 0.9) * 1.001
    result = damp(values, 40, 500, bound=bound)
    assert_array_equal(result.exact[500:], exact > bound)
    assert result.index == 500 + exact.argmax()
    assert damp(values, 40, 500, bound=100).index is None


def test_a_long_search_prunes_the_repeats_ahead():
    values = sine(6000)
    rare = np.random.default_rng(5).normal(size=40)
    for start in (100, 4000, 4200, 4400):
        values[start : start + 40] = rare
    result = damp(values, 40, 3000, bound=2.0)
    # Searching backwards from 4400 would stop at the nearer copy.
    assert result.neighbours[[4000, 4200, 4400]].tolist() == [100, 4000, 4000]


def test_a_long_gap_is_no_discord():
    values = with_fault(sine(3000), 2500, length=5, height=0.8)
    values[1500:1580] = np.nan
    values[::97] = np.nan
    result = damp(values, 50, 1000)
    assert 2450 < result.index < 2505
    assert np.isnan(result.distances[1451:1580]).all()


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: LeftProfile(2), "window must be a whole number, 3 or more"),
        (lambda: LeftProfile(10.5), "window must be a whole number"),
        (lambda: LeftProfile(100, 150), "history must be a whole number, 200 or more"),
        (lambda: LeftProfile(5).update(np.zeros((3, 3))), "one dimension"),
        (lambda: Damp(5, bound=-1), "bound must be a distance"),
        (lambda: Damp(50).fit(sine(100)), "needs 200 training points"),
        (lambda: damp(sine(100), 30, 80), "needs 110 points, not 100"),
        (lambda: damp([np.nan] * 100, 10, 20), "every value is missing"),
    ],
)
def test_bad_input_names_the_cause(call, message):
    with pytest.raises(ValueError, match=message):
        call()


@pytest.mark.parametrize("key", ["table", "covariances", "queries", "values"])
def test_a_truncated_snapshot_is_refused(key):
    snapshot = LeftProfile(10, 100).fit(sine(300)).snapshot()
    with pytest.raises(SnapshotError, match="damaged"):
        LeftProfile.restore(snapshot | {key: snapshot[key][:-1]})
