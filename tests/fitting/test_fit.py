"""The fit learns, and the weights that ship do well on signals that it never saw."""

import json

import numpy as np
import pytest

from detectors.ensemble import Ensemble
from detectors.ensemble._channels.table import NAMES
from detectors.ensemble._fusion.weights import FITTED, read_weights
from detectors.evaluation import event_f1, top_hit
from fitting import signals
from fitting.examples import undated
from fitting.ranking import Candidates, find_candidates, fit_ranking
from fitting.stretches import cut
from fitting.votes import Objective, fit_votes
from fitting.weights_file import format_weights, neutral_weights
from tests.ensemble.support import plus, raised, wave

UNSEEN = 987


@pytest.fixture(scope="module")
def stretches():
    random = np.random.default_rng(UNSEEN)
    examples = [*signals.clean(random, 5000), *list(signals.faulty(random, 1))[::3]]
    return [cut(each, neutral_weights()) for each in examples]


def test_the_shipped_weights_find_generated_faults_and_little_else():
    random = np.random.default_rng(UNSEEN)
    scores = [
        event_f1(each.labels, [index for _, index in raised(each.values)])
        for each in signals.faulty(random, 1)
    ]
    assert np.mean(scores) > 0.88
    assert sum(len(raised(each.values)) for each in signals.clean(random, 25_000)) <= 4


def test_the_shipped_ranking_puts_a_subtle_change_first():
    for seed in range(5):
        values, labels = wave(6000, 60, seed), np.arange(6000) // 60 == 70
        values[labels] = wave(60, 48, seed)
        ensemble = Ensemble()
        ensemble.update(values)
        assert top_hit(labels, ensemble.top(1)[0].index)


def test_the_gradient_is_that_of_the_loss(stretches):
    objective, random = Objective(stretches), np.random.default_rng(0)
    numbers = random.uniform(0.01, 0.05, 3 * len(NAMES) + 15)
    step = 1e-4 * random.normal(size=len(numbers))
    change = objective(numbers + step, 0.25)[0] - objective(numbers - step, 0.25)[0]
    assert change == pytest.approx(2 * objective(numbers, 0.25)[1] @ step, rel=0.05)


def test_fitting_votes_is_repeatable_and_survives_its_file(stretches):
    first, second = neutral_weights(), neutral_weights()
    fit_votes(first, stretches, np.random.default_rng(1))
    fit_votes(second, stretches, np.random.default_rng(1))
    assert format_weights(first) == format_weights(second) != format_weights(neutral_weights())
    written = read_weights(json.loads(format_weights(first)))
    for name in first.dtype.names:
        assert written.raw[name] == pytest.approx(first.raw[name], abs=1e-3)


def test_the_ranking_learns_which_channel_points_at_the_anomaly():
    random, weights = np.random.default_rng(0), neutral_weights()
    series = [Candidates(*random.exponential(size=(2, 3, len(NAMES)))) for _ in range(40)]
    for each in series:
        each.hits[0, 7] += 3
    fit_ranking(weights, series, 0)
    assert weights.rank[7] == 1 > 2 * np.median(weights.rank)


def test_candidates_agree_with_the_real_ranking():
    values, labels = plus(wave(4000), 3000, 30, 1), np.arange(4000) // 30 == 100
    candidates, ensemble = find_candidates(undated("own", values, labels), FITTED), Ensemble()
    ensemble.update(values)
    best = (candidates.hits @ FITTED.rank).max()
    assert best > 3 * (candidates.misses @ FITTED.rank).max()
    assert top_hit(labels, ensemble.top(1)[0].index)
