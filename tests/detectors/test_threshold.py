import numpy as np
import pytest

from detectors.threshold import Threshold


def test_the_limit_is_mean_plus_three_sigma():
    threshold = Threshold.fit([np.nan, 2, 4, 4, 4, 5, 5, 7, 9])
    assert (threshold.mean, threshold.sigma, threshold.limit) == (5, 2, 11)
    assert threshold.exceeded([11, 11.01, np.nan]).tolist() == [False, True, False]
    assert threshold.standardise([1, 11]).tolist() == [-2, 3]


@pytest.mark.parametrize("score", [0.0, 0.1])
def test_scores_that_never_varied_pass_and_any_real_change_does_not(score):
    threshold = Threshold.fit([score] * 30)
    assert threshold.exceeded([score, score + 1e-3]).tolist() == [False, True]
    assert np.isfinite(threshold.standardise([1e70])).all()


def test_bad_input_names_the_cause():
    with pytest.raises(ValueError, match="2 scores or more, not 1"):
        Threshold.fit([np.nan, 1])
    with pytest.raises(ValueError, match="above 0"):
        Threshold.fit([1, 2], sigmas=0)
