"""The fit learns and repeats itself, and the weights that ship do well on what they never saw."""

import io

import numpy as np
import pytest

from detectors.ensemble import Ensemble
from detectors.ensemble._decision.weights import FITTED, Weights, read_weights
from detectors.ensemble._evidence.table import NAMES
from detectors.evaluation import top_hit
from fitting.bags import UNIT, join_bags, pick_bags
from fitting.calibration import FALSE_ALARM_RATE
from fitting.examples import SECOND, Example, Fault, Trial
from fitting.fit import fit
from fitting.network import Source, fit_network
from fitting.ranking import Candidates, find_candidates, fit_ranking
from fitting.real import Real
from fitting.simulator import simulate
from fitting.tracing import count_told, trace, trace_with_trials
from tests.ensemble.support import plus, wave

UNSEEN = 987
TIMES = np.arange(4000) * SECOND


def simulated(count, **options):
    return [simulate(np.random.default_rng((UNSEEN, at)), **options) for at in range(count)]


def odds_of(weights, features):
    first = np.maximum(features @ weights.first + weights.first_bias, 0)
    return np.maximum(first @ weights.second + weights.second_bias, 0) @ weights.last


@pytest.fixture(scope="module")
def bags():
    random = np.random.default_rng(0)
    return join_bags([pick_bags(random, each, FITTED) for each in simulated(40)])


def test_the_shipped_weights_find_simulated_faults(bags):
    assert len(bags.faulty) > 200
    assert np.mean(odds_of(FITTED, bags.faulty * UNIT).max(axis=1) > FITTED.threshold) > 0.6


def test_the_shipped_threshold_gives_about_the_stated_rate():
    signals = simulated(100, is_healthy=True)
    rate = sum(count_told(each, FITTED) for each in signals) / sum(len(s.values) for s in signals)
    assert FALSE_ALARM_RATE / 2 < rate < 2 * FALSE_ALARM_RATE


def test_the_kernel_runs_the_network_that_was_fitted():
    example = Example("", plus(wave(4000), 3000, 30, 1), (1_700_000_000 * SECOND + 300 * TIMES), [])
    traces, _ = next(trace(example, FITTED))
    assert traces["odds"][300:] == pytest.approx(
        odds_of(FITTED, traces["features"][300:]), abs=1e-3
    )


def test_a_trial_is_scored_as_if_it_had_happened_and_leaves_no_trace():
    healthy, faulty = wave(4000), plus(wave(4000), 3000, 30, 1)
    example = Example("", healthy, TIMES, [], [Trial(3000, faulty[3000:3030], 10)])
    tried, whole = (scores for _, scores in trace_with_trials(example, FITTED))
    assert np.array_equal(tried, Ensemble().observe(faulty, TIMES).scores[3010:3030])
    assert np.array_equal(whole, Ensemble().observe(healthy, TIMES).scores, equal_nan=True)


def test_lost_points_move_the_labels_with_them():
    example = Example(
        "", np.arange(10.0), TIMES[:10], [Fault(4, 6, 8)], [Trial(3, -np.arange(4.0), 2)]
    )
    kept = example.keeping(np.arange(10) % 2 == 0)
    assert kept.values[[kept.faults[0].first, kept.faults[0].due]].tolist() == [4, 6]
    [(first, values, skipped)] = kept.trials
    assert (kept.values[first], values.tolist(), skipped) == (4, [-1, -3], 1)


def test_the_network_learns_to_tell_its_bags_apart(bags):
    weights = Weights.zeros()
    source = Source(bags, 10 / bags.weights.sum(), 1 / len(bags.faulty), 0.15)
    fit_network(weights, [source], 300, np.random.default_rng(0))
    healthy, faulty = (
        odds_of(weights, rows * UNIT).max(axis=1) for rows in (bags.healthy, bags.faulty)
    )
    assert np.mean(faulty > np.quantile(healthy, 0.99)) > 0.8


# The workers are forked from a process that has other tests' threads, which they never touch.
@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
def test_one_seed_gives_one_file():
    values, labels = plus(wave(4000), 3000, 30, 1), np.arange(4000) // 30 == 100
    dates = 1_700_000_000 * SECOND + 300 * TIMES
    series = {
        "planted": [[Real("a", wave(4000), dates, None, 0)]],
        "dated": [[Real("b", values, dates, labels, 0)]],
        "undated": [[Real("c", values, TIMES, labels, 500)]],
    }
    first, second = (fit(series, 1, 0.0003, print).raw for _ in range(2))
    assert first.tobytes() == second.tobytes()
    assert first["first"].any()
    np.save(file := io.BytesIO(), np.array([first]))
    assert read_weights(file.getvalue()).raw.tobytes() == first.tobytes()


def test_the_shipped_ranking_puts_a_subtle_change_first():
    for seed in range(5):
        values, labels = wave(6000, 60, seed), np.arange(6000) // 60 == 70
        values[labels] = wave(60, 48, seed)
        ensemble = Ensemble()
        ensemble.update(values)
        assert top_hit(labels, ensemble.top(1)[0].index)


def test_the_ranking_learns_which_channel_points_at_the_anomaly():
    random, weights = np.random.default_rng(0), Weights.zeros()
    series = [Candidates(*random.exponential(size=(2, 3, len(NAMES)))) for _ in range(40)]
    for each in series:
        each.hits[0, 7] += 3
    fit_ranking(weights, series, 0)
    assert weights.rank[7] == 1 > 2 * np.median(weights.rank)


def test_candidates_agree_with_the_real_ranking():
    values, labels = plus(wave(4000), 3000, 30, 1), np.arange(4000) // 30 == 100
    candidates = find_candidates(FITTED, Example("", values, TIMES, [Fault(3000, 3029, 3029)]))
    ensemble = Ensemble()
    ensemble.update(values)
    best = (candidates.hits @ FITTED.rank).max()
    assert best > 3 * (candidates.misses @ FITTED.rank).max()
    assert top_hit(labels, ensemble.top(1)[0].index)
