import numpy as np
import pytest
from sklearn.metrics import roc_auc_score

from detectors.sampling import GAP, _trial, assess_warm_up, sample_training
from detectors.sampling._rule import levelled_off


def sine(points, period=50, noise=0.05):
    wave = np.sin(2 * np.pi * np.arange(points) / period)
    return wave + np.random.default_rng(0).normal(0, noise, points)


def shapes(points, kinds):
    """A series that goes through `kinds` different 32-point shapes in turn."""
    library = np.random.default_rng(1).normal(size=(kinds, 32))
    return np.resize(library.ravel(), points)


@pytest.mark.parametrize(
    ("accuracies", "stops"),
    [
        ([0.5, 0.5], False),
        ([0.5, 0.5, 0.5005], True),
        ([0.5, 0.502, 0.4], False),
        ([0.5, 0.4, 0.502], False),
        ([0.1, 0.7, 0.6, 0.65], True),
    ],
)
def test_the_rule_looks_at_the_last_three_steps(accuracies, stops):
    assert levelled_off(np.array(accuracies), 0.001) == stops


@pytest.mark.parametrize(("probed_from", "learn_to"), [(300, 300), (0, 400)])
def test_the_curve_agrees_with_a_naive_twin(probed_from, learn_to):
    values = sine(400, noise=0.3)
    windows = np.lib.stride_tricks.sliding_window_view(_trial._to_levels(values), 16)
    pairs = min(128, len(windows) - probed_from)
    starts = probed_from + np.arange(pairs) * (len(windows) - 1 - probed_from) // (pairs - 1)
    faults = np.array([[_trial._fault(pair, at) for at in range(16)] for pair in range(pairs)])
    expected = []
    for first in range(learn_to - 100, -1, -100):
        known = np.arange(first, learn_to - 15)
        scores = [
            ((windows[known[abs(known - start) >= 16]] - probe) ** 2).sum(axis=1).min()
            for probes in (windows[starts], windows[starts] + faults)
            for start, probe in zip(starts, probes, strict=True)
        ]
        expected.append(roc_auc_score(np.repeat([0, 1], pairs), scores))
    curve = _trial.accuracy_curve(values, probed_from, learn_to, 100, False)
    assert curve == pytest.approx(expected)


def test_a_simple_series_is_ready_after_one_gap():
    verdict = assess_warm_up(sine(GAP, period=10, noise=0))
    assert verdict.enough
    assert verdict.curve == ((64, 1), (128, 1), (192, 1))


def test_warm_up_goes_on_until_older_points_stop_helping():
    values = shapes(2048, kinds=20)
    rising, level = assess_warm_up(values[:1024]), assess_warm_up(values[:1536])
    assert (rising.enough, rising.reason) == (False, "accuracy is still rising")
    assert level.enough
    assert level.curve[0][1] < 0.8 < level.curve[-1][1]


def test_a_known_pattern_must_be_seen_twice_within_the_limit():
    values = sine(1024, period=10, noise=0)
    assert not assess_warm_up(values[:768], window=500).enough
    assert assess_warm_up(values, window=500).enough
    assert "limit of 768" in assess_warm_up(values[:768], window=500, limit=768).reason


@pytest.mark.parametrize("decide", [assess_warm_up, sample_training])
@pytest.mark.parametrize(
    "values",
    [sine(1280), sine(1280).round(), np.random.default_rng(2).poisson(0.1, 1280).astype(float)],
    ids=["smooth", "quantised", "sparse"],
)
def test_offset_and_scale_change_nothing(decide, values):
    assert decide(values) == decide(values * 1e-9 + 3e-6) == decide(values * 37.3 - 1e6)


@pytest.mark.parametrize("decide", [assess_warm_up, sample_training])
@pytest.mark.parametrize("odd", [np.nan, np.inf, 1e308, 7.0])
@pytest.mark.parametrize("where", [slice(None), slice(0, None, 97)], ids=["all", "some"])
def test_odd_values_leave_the_curve_finite(decide, odd, where):
    values = sine(1024)
    values[where] = odd
    assert all(0.5 < accuracy <= 1 for _, accuracy in decide(values).curve)


def test_a_long_upload_is_sampled_until_it_is_covered():
    simple, varied = (sample_training(shapes(50_000, kinds)) for kinds in (4, 60))
    assert simple.points == 3 * GAP
    assert 60 * 32 <= varied.points <= 5000
    assert sample_training(shapes(50_000, 4), at_least=4096).points == 4096


def test_short_input_is_used_whole():
    assert sample_training(sine(500)).points == 500
    assert not assess_warm_up([]).enough
