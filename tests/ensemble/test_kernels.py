"""Each of the ensemble's numeric kernels against a slow, obvious twin."""

import numpy as np
import pytest
from numpy.lib.stride_tricks import sliding_window_view

from detectors.ensemble._alarms import evidence
from detectors.ensemble._baseline import forecast
from detectors.ensemble._baseline.forecast import FEATURES
from detectors.ensemble._channels import search
from detectors.ensemble._statistics import ranked

VALUES = np.random.default_rng(0).normal(size=5000).cumsum().astype(np.float32)


def gaps_to_last(taps, spacing, count):
    windows = sliding_window_view(VALUES.astype(float), (taps - 1) * spacing + 1)[:, ::spacing]
    return windows[:count] - windows[-1]


@pytest.mark.parametrize(("spacing", "count"), [(1, 4900), (3, 33), (16, 2049)])
def test_nearest_windows(spacing, count):
    gaps = gaps_to_last(search.TAPS, spacing, count)
    twin = (gaps**2).sum(axis=1).argmin(), gaps.var(axis=1).argmin()
    assert search.nearest_windows(VALUES, spacing, count, 0.0) == twin


def test_the_latest_of_equal_windows_is_the_nearest():
    repeating = np.tile(VALUES[:100], 50)
    assert search.nearest_windows(repeating, 1, 4950, 1e-3) == (4884, 4884)


def test_nearest_brief():
    gaps = gaps_to_last(search.BRIEF_TAPS, 1, len(VALUES) - 2 * search.BRIEF_TAPS + 1)
    assert search.nearest_brief(VALUES) == pytest.approx(gaps.std(axis=1).min(), rel=0.05)


def test_nearest_value():
    assert search.nearest_value(VALUES, np.float32(3)) == np.abs(VALUES - 3).min()


def test_halving_twice_is_a_mean_of_four():
    pairs = search.halve(VALUES, 1, np.empty_like(VALUES))
    twin = sliding_window_view(VALUES, 4).mean(axis=1)
    assert search.halve(pairs, 2, np.empty_like(VALUES)) == pytest.approx(twin, abs=1e-4)


def test_closest_precedent():
    twin = (gaps_to_last(40, 2, 4000) ** 2).sum(axis=1).argmin()
    assert evidence._closest(VALUES, 4921, 40, 2, np.empty(4000, np.float32)) == twin


def test_solve():
    rows = np.random.default_rng(0).normal(size=(50, FEATURES + 1))
    system, solution = (rows.T @ rows)[:FEATURES], np.empty(FEATURES)
    twin = np.linalg.solve(system[:, :-1], system[:, -1])
    forecast._solve(system, solution)
    assert solution == pytest.approx(twin)


def test_ranked():
    values = np.round(VALUES[:32]).astype(float)
    assert [ranked(values, rank) for rank in range(32)] == sorted(values)
