import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from detectors import SnapshotError
from detectors.stan import STATISTICS, Stan, stan, summarise
from tests.detectors import naive
from tests.detectors.shapes import SHAPES
from tests.support.signals import sine, warm, with_fault

LEVEL = {"level": np.median}


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("span", [4, 37, 100])
def test_the_statistics_equal_their_definitions(shape, span):
    windows = SHAPES[shape](1500)[: 1500 // span * span].reshape(-1, span)[:60]
    for actual, window in zip(summarise(windows), windows, strict=True):
        rounding = 1e-9 + 1e-15 * np.abs(window).max()
        assert_allclose(actual, naive.statistics(window), rtol=1e-7, atol=rounding)


def test_the_rolling_deviation_ends_at_zero():
    values = np.array([138, 136, 137, 137, 135, 136, 135, 135, 135, 135])
    assert (summarise(np.lib.stride_tricks.sliding_window_view(values, 4))[-1] == 0).all()


@pytest.mark.parametrize("shape", ["sine", "walk", "noise"])
def test_batch_equals_the_papers_algorithm(shape):
    train, test = np.split(SHAPES[shape](3000), [1000])
    index, deviations = naive.stan(train, test, 50)
    result = stan(train, test, 50)
    assert result.index == index
    assert_allclose([result.deviations[name] for name in STATISTICS], deviations, atol=1e-9)


def test_batch_finds_its_window_and_a_deviation_below_the_training_range():
    test = sine(2000, seed=1)
    test[1000:1101] *= 0.3
    result = stan(warm(), test, statistics=["deviation"])
    assert (result.window, result.statistic) == (50, "deviation")
    assert result.index in (1025, 1075)


def test_batch_finds_its_window_on_training_and_test_together():
    # Training alone holds too little of the long period to show it.
    values = sine(6000, period=400) + 0.2 * sine(6000, period=30, noise=0)
    assert abs(stan(values[:600], values[600:]).window - 400) < 15


@pytest.mark.parametrize("values", [sine(), sine(noise=0), np.full(900, 3.3), np.arange(900) / 7])
def test_batch_finds_nothing_in_the_training_series(values):
    assert stan(values, values).index is None


def test_a_stride_of_one_centres_the_window_on_the_fault():
    test = with_fault(sine(1000, seed=1), 490, length=21, height=2)
    result = stan(warm(), test, 20, stride=1, statistics=[], custom={"sum": np.sum})
    assert result.index == 500


def test_online_scores_equal_their_definition():
    values = SHAPES["sine"](500)
    table = naive.ensemble(values, 20, 1)
    low, high = table[:280].min(axis=0), table[:280].max(axis=0)
    expected = (2 * table[280:] - low - high) / (high - low)
    departures = Stan(20).fit(values[:300]).explain(values[300:])
    assert_allclose(departures.by_statistic, expected, atol=1e-7)
    assert_array_equal(departures.scores, Stan(20).fit(values[:300]).update(values[300:]))


def test_online_says_which_statistic_departed():
    values = warm(600)
    values[3100:3200] = values[3100]
    values[3400:] -= 4
    detector = Stan().fit(values[:3000])
    scores, statistics, by_statistic = detector.explain(values[3000:])
    assert detector.window == 50
    assert (statistics[190], statistics[400]) == ("deviation", "minimum")
    assert by_statistic[190, STATISTICS.index("turning_points")] < -1
    assert np.median(scores[:100]) < 1 < scores[190]


def test_a_custom_statistic_sees_what_the_steps_do_not():
    train, test = warm(), sine(500, seed=1) + 0.7
    assert stan(train, test, custom=LEVEL).statistic == "level"
    assert Stan(custom=LEVEL).fit(train).explain(test).statistics[-1] == "level"


def test_custom_statistics_are_passed_again_to_restore():
    detector = Stan(custom=LEVEL).fit(warm())
    with pytest.raises(SnapshotError, match=r"\['level'\]; pass custom="):
        Stan.restore(detector.snapshot())
    restored = Stan.restore(detector.snapshot(), custom=LEVEL)
    assert_array_equal(restored.update(sine(80)), detector.update(sine(80)))


def test_nothing_is_scored_before_training():
    assert Stan().explain([1, 2]).statistics == [None, None]


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: Stan(statistics=["median"]), "names from mean, deviation"),
        (lambda: Stan(custom={"mean": np.mean}), "a name of its own"),
        (lambda: Stan(50).fit(sine(60)), "needs 100 training points, not 60"),
        (lambda: stan(sine(), sine(20)), "each need more than 50 points"),
        (lambda: summarise([1, 2, 3, 4]), "must be a matrix"),
    ],
)
def test_bad_input_names_the_cause(call, message):
    with pytest.raises(ValueError, match=message):
        call()
