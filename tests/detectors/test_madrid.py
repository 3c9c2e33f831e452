import os
import signal
import threading

import numpy as np
import pytest

from detectors.profile import Discord, MadridResult, left_profile, madrid
from detectors.profile._column import compare_lengths, scores_from
from detectors.threshold import Threshold
from tests.detectors import naive
from tests.detectors.shapes import SHAPES
from tests.support.signals import sine, with_fault


@pytest.fixture(scope="module")
def endless():
    """Noise prunes so badly that every length from 64 to 512 would take many minutes."""
    return np.random.default_rng(0).normal(size=150_000)


@pytest.mark.parametrize("shape", SHAPES)
def test_every_length_equals_brute_force(shape):
    values = SHAPES[shape](900)
    result = madrid(values, 5, 44, 3, train=300)
    assert [row.length for row in result.lengths] == list(range(5, 45, 3))
    assert result.exact
    assert result.stopped is None
    for row in result.lengths:
        index, score = naive.discord(values, row.length, 300)
        assert (row.index, row.score) == (index, pytest.approx(score, abs=1e-6))


@pytest.mark.parametrize("shape", ["walk", "sparse counts"])
def test_a_long_series_gives_the_exact_profiles_top_on_any_number_of_threads(shape):
    values = SHAPES[shape](7000)
    alone, shared = (madrid(values, 20, 60, 4, train=2500, workers=count) for count in (1, 3))
    assert alone.threshold == shared.threshold
    # Counts have equally near neighbours, and which is met first can change the last bit.
    for row, other in zip(alone.lengths, shared.lengths, strict=True):
        scores = left_profile(values, row.length).distances / np.sqrt(row.length)
        found = [row.score, other.score, scores[row.index], scores[other.index]]
        assert found == pytest.approx([scores[2500:].max()] * 4)


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("query", [740, 1100])
def test_a_column_equals_brute_force(shape, query):
    values, lengths = SHAPES[shape](1200), np.arange(4, 90, 5)
    closeness = np.full(len(lengths), -1.0)
    compare_lengths(values, query, lengths, 0, query, closeness)
    for length, score in zip(lengths, scores_from(closeness), strict=True):
        distances, _ = naive.left_profile(values[: query + length], length, start=query)
        assert score == pytest.approx(distances[query] / np.sqrt(length), abs=1e-6)


def test_two_bumps_or_three_needs_a_long_window():
    # A window must span a bump and the pauses on both sides, 50 points, to count to three.
    bump = np.concatenate((np.sin(np.linspace(0, np.pi, 20)), np.zeros(15)))
    normal, odd = (np.concatenate([*[bump] * small, 3 * bump]) for small in (2, 3))
    values = np.concatenate([*[normal] * 40, odd, *[normal] * 12])
    values += np.random.default_rng(0).normal(0, 0.02, len(values))
    start, end = 40 * len(normal), 40 * len(normal) + len(odd)

    result = madrid(values, 10, 100, train=1500)

    found = {row.length: start - row.length < row.index < end for row in result.lengths}
    scores = {row.length: row.score for row in result.lengths}
    assert all(found[length] for length in range(60, 101))
    assert sum(found[length] for length in range(10, 51)) <= 4
    assert scores[75] > 3 * scores[50]
    assert start <= result.anomalies()[0].centre < end
    assert start <= result.anomalies("cluster")[0].centre < end


def test_anomalies_of_different_lengths_are_all_flagged():
    values = sine(9000)
    values[5000] += 2.5
    values[7000:7150] = np.sin(2 * np.pi * np.arange(150) * (4 / 150)) + sine(150, amplitude=0)
    result = madrid(values, 30, 150, 2, train=4000)
    centres = sorted(anomaly.centre for anomaly in result.anomalies())
    assert centres == [pytest.approx(5000, abs=50), pytest.approx(7075, abs=75)]


@pytest.mark.parametrize("values", [np.full(2000, 7.0), sine(2000, noise=0), sine(2000, noise=1)])
def test_a_clean_series_has_no_anomaly(values):
    result = madrid(values, 16, 100, 4, train=1200)
    assert result.exact
    assert result.anomalies() == []


def test_the_default_lengths_are_a_third_of_the_period_to_three_times_it():
    result = madrid(with_fault(sine(4000, period=60), 3000, length=10, height=1))
    assert (result.lengths[0].length, result.lengths[-1].length) == (20, 180)
    assert result.anomalies()[0].centre == pytest.approx(3005, abs=60)


@pytest.mark.parametrize("count", [12, 40, 300])
def test_the_default_lengths_shrink_to_fit_a_short_series(count):
    assert madrid(sine(count)).exact


def test_a_length_whose_every_window_touches_a_gap_has_no_discord():
    values = sine(1000)
    for start in range(500, 1000, 40):
        values[start : start + 5] = np.nan
    short, long = madrid(values, 20, 60, 40, train=500).lengths
    assert short.index is not None
    assert long == Discord(60, None, 0.0, True)


def test_the_rankings():
    rows = [Discord(8, 900, 1.0, True), Discord(9, 50, 0.2, True)]
    rows += [Discord(length, 500 + length, length / 20, True) for length in (10, 12, 14)]
    result = MadridResult(tuple(rows), Threshold(0.1, 0.1), 40, 0.0, None)
    assert [anomaly.index for anomaly in result.rank("score")] == [900, 514, 50]
    assert [anomaly.index for anomaly in result.anomalies("cluster")] == [514, 900]
    top = result.rank("cluster")[0]
    assert (top.centre, top.count, top.min_length, top.max_length) == (518, 3, 10, 14)
    assert (top.weight, top.balanced_weight) == pytest.approx((1.8, 0.15))


def test_a_few_short_lengths_outweigh_many_long_ones_by_default():
    rows = [Discord(length, 100, 0.5, True) for length in range(10, 20)]
    rows += [Discord(length, 900, 0.6, True) for length in range(100, 130)]
    result = MadridResult(tuple(rows), None, 40, 0.0, None)
    assert (result.anomalies()[0].index, result.anomalies("cluster")[0].index) == (100, 900)


def test_every_guess_on_the_way_is_a_true_lower_limit():
    values, seen = SHAPES["walk"](20_000), []
    final = madrid(values, 20, 120, train=5000, progress=seen.append)
    assert seen[-1] == final
    guesses = 0
    for result in seen:
        for row, last in zip(result.lengths, final.lengths, strict=True):
            assert row == last if row.exact else row.score <= last.score + 1e-6
            guesses += not row.exact and row.index is not None
    assert guesses


def test_the_budget_returns_the_best_so_far(endless):
    result = madrid(endless, 64, 512, budget=0.2)
    assert result.stopped == "budget"
    assert not result.exact
    assert len(result.lengths) == 449


def test_cancelling_keeps_the_guesses_of_the_first_columns(endless):
    seen = []

    def every_row_has_a_guess():
        return bool(seen) and all(row.index is not None for row in seen[-1].lengths)

    result = madrid(
        endless[:30_000], 64, 512, progress=seen.append, cancelled=every_row_has_a_guess
    )
    assert result.stopped == "cancelled"
    assert all(row.score > 0.9 for row in result.lengths)
    assert 0 < sum(row.exact for row in result.lengths) < 449


def test_ctrl_c_returns_the_best_so_far(endless):
    presses = [signal.SIGINT]
    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        result = madrid(
            endless, 64, 512, progress=lambda _: presses and os.kill(os.getpid(), presses.pop())
        )
    finally:
        signal.signal(signal.SIGINT, previous)
    assert result.stopped == "interrupted"
    assert not result.exact


def test_a_failing_callback_ends_the_threads(endless):
    with pytest.raises(ZeroDivisionError):
        madrid(endless, 64, 512, progress=lambda _: 1 / 0)
    assert not [thread for thread in threading.enumerate() if thread.name.startswith("madrid")]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"min_length": 2}, "min_length must be a whole number, 3 or more"),
        ({"min_length": 50, "max_length": 20}, "must not be above max_length"),
        ({"max_length": 600}, "needs 1200 points, not 1000"),
        ({"train": 1000}, "leaves too few"),
        ({"step": 0}, "step must be"),
        ({"budget": 0}, "budget must be a number above 0"),
        ({"sigmas": np.nan}, "sigmas must be a number above 0"),
    ],
)
def test_bad_options_name_the_cause(options, message):
    with pytest.raises(ValueError, match=message):
        madrid(sine(1000), **options)
