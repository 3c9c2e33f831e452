import math

import numpy as np
import pytest
from scipy.spatial.distance import cdist
from scipy.stats import ttest_ind

from detectors.sampling import (
    NearestNeighbourModel,
    Procedure,
    StanModel,
    fast_uts_ad,
    train_on_everything,
    welch_p_value,
)
from detectors.sampling._samplers import SAMPLERS

STARTS = (500, 1700, 2900, 4100, 5300)


def faulty_sine(starts=STARTS):
    values = np.sin(np.arange(6000) / 8) + np.random.default_rng(0).normal(0, 0.05, 6000)
    labels = np.zeros(6000, dtype=bool)
    for start in starts:
        values[start : start + 10] += 2
        labels[start : start + 10] = True
    return values, labels


class Remembering(NearestNeighbourModel):
    def fit(self, windows):
        self.windows = windows
        return super().fit(windows)


@pytest.mark.parametrize("model", [NearestNeighbourModel, StanModel])
@pytest.mark.parametrize("sampling", list(SAMPLERS))
def test_a_small_sample_is_as_accurate_as_everything(model, sampling):
    series = faulty_sine()
    sampled = fast_uts_ad(*series, model, Procedure(sampling=sampling))
    full = train_on_everything(*series, model)
    assert full.accuracy > 0.95
    assert sampled.accuracy > full.accuracy - 0.01
    assert sampled.windows < full.windows / 3
    assert len(sampled.models) == 5


@pytest.mark.parametrize("measure", ["vus_roc", "vus_pr", "range_f_score"])
def test_it_grows_by_the_gap_stops_by_the_rule_and_keeps_the_best(measure):
    result = fast_uts_ad(*faulty_sine(), NearestNeighbourModel, Procedure(gap=4, measure=measure))
    counts, accuracies = zip(*result.curve, strict=True)
    gains = [max(accuracies[at + 1 : at + 3]) - accuracies[at] for at in range(len(counts) - 2)]
    assert counts == tuple(range(4, 4 * len(counts) + 1, 4))
    assert gains[-1] < 0.001 <= min(gains[:-1])
    assert (result.windows, result.accuracy) == max(result.curve, key=lambda step: step[1])


def test_it_ends_when_every_window_is_in_use():
    series = faulty_sine()
    result = fast_uts_ad(*series, StanModel, Procedure(gap=3000))
    assert result.curve[1:] == train_on_everything(*series, StanModel).curve


def test_the_seed_decides_the_sample():
    first, again, other = (
        fast_uts_ad(*faulty_sine(), StanModel, Procedure(seed=seed)) for seed in (1, 1, 2)
    )
    assert first.curve == again.curve != other.curve


def test_training_sees_neither_the_test_fold_nor_anomalies_unless_unsupervised():
    class Unsupervised(Remembering):
        unsupervised = True

    values, labels = faulty_sine()
    fold = (6000 - 63) // 5
    for model, sees_anomalies in ((Remembering, False), (Unsupervised, True)):
        result = train_on_everything(values, labels, model)
        starts = result.samples[0]
        assert starts.min() == fold + 63
        assert any(labels[start : start + 64].any() for start in starts) == sees_anomalies
        standard = (values - values.mean()) / values.std()
        assert result.models[0].windows[0] == pytest.approx(standard[starts[0] : starts[0] + 64])


def test_missing_values_are_filled_and_folds_without_anomalies_left_out():
    values, labels = faulty_sine(STARTS[:2])
    values[3000:3005] = np.nan
    result = fast_uts_ad(values, labels, NearestNeighbourModel)
    assert len(result.models) == 2
    assert result.accuracy > 0.95


@pytest.mark.parametrize("sampling", list(SAMPLERS))
@pytest.mark.parametrize("count", [1, 333, 1000])
def test_a_sample_has_no_repeats(sampling, count):
    random = np.random.default_rng(0)
    rows = SAMPLERS[sampling](random.normal(size=(1000, 8)), random)(count)
    assert len(set(rows) & set(range(1000))) == len(rows) == count


def test_latin_hypercube_takes_one_window_from_each_stretch():
    rows = SAMPLERS["latin_hypercube"](np.zeros((1000, 8)), np.random.default_rng(0))(50)
    assert (rows // 20).tolist() == list(range(50))


def test_distance_sampling_gives_rare_windows_an_equal_share():
    windows = np.repeat([0.0, 0.7, 1.0], [950, 30, 20])[:, None] * np.ones(8)
    rows = SAMPLERS["distance"](windows, np.random.default_rng(0))(45)
    assert np.unique(windows[rows, 0], return_counts=True)[1].tolist() == [15, 15, 15]


def test_nearest_neighbour_distances_agree_with_scipy():
    known, unknown = np.random.default_rng(0).normal(1e6, 1, size=(2, 3000, 8))
    scores = NearestNeighbourModel().fit(known).score(unknown)
    assert scores == pytest.approx(cdist(unknown, known).min(axis=1))


def test_welch_asks_whether_accuracy_fell():
    sampled, full = [0.61, 0.55, 0.70, 0.58], [0.80, 0.82, 0.79, 0.85]
    expected = ttest_ind(sampled, full, equal_var=False).pvalue / 2
    assert welch_p_value(sampled, full) == pytest.approx(expected)
    assert welch_p_value(full, sampled) == pytest.approx(1 - expected)
    assert welch_p_value([1, 1], [1, 1]) == 1
    assert math.isnan(welch_p_value([0.5], [0.6]))


def test_bad_input_is_named():
    class Silent(StanModel):
        def score(self, windows):
            return []

    with pytest.raises(ValueError, match="no fold has both"):
        fast_uts_ad(*faulty_sine(starts=()), StanModel)
    with pytest.raises(ValueError, match="one finite number a window"):
        fast_uts_ad(*faulty_sine(), Silent)
    with pytest.raises(ValueError, match="window of 64 needs"):
        fast_uts_ad([1, 2], [0, 1], StanModel)
    with pytest.raises(ValueError, match="sampling must be one of"):
        Procedure(sampling="grid")
