import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from detectors.dwt_ttest import DwtTTest, dwt_ttest
from tests.detectors import naive
from tests.detectors.shapes import SHAPES
from tests.support.signals import sine, with_fault


@pytest.mark.parametrize("shape", ["sine", "walk", "noise", "sparse counts", "large offset"])
@pytest.mark.parametrize("count", [1024, 1025, 1700])
@pytest.mark.parametrize("options", [(16, 4, 0.05), (3, 3, 0.01), (1, 1, 0.2)])
def test_batch_equals_the_papers_algorithm(shape, count, options):
    values = SHAPES[shape](count)
    assert_array_equal(dwt_ttest(values, *options), naive.dwt_ttest(values, *options))


def test_batch_peaks_at_the_fault_in_spite_of_missing_values():
    values = with_fault(SHAPES["noise"](4000), 2000, length=60, height=3)
    values[::50] = np.nan
    assert 2000 <= dwt_ttest(values).argmax() < 2060


@pytest.mark.parametrize("values", [np.full(1024, 0.1), np.arange(1024) / 3])
def test_batch_finds_nothing_in_a_straight_line(values):
    assert not dwt_ttest(values).any()


@pytest.mark.parametrize(("window", "levels"), [(2, 3), (5, 2), (1, 1)])
def test_sliding_equals_a_transform_at_every_point(window, levels):
    values, span = SHAPES["sine"](400), window << levels
    ends = range(span, len(values) + 1)
    means = np.array([naive.newest_window_means(values[:end], window, levels) for end in ends])
    normal, later = means[:-150], means[-150:]
    t = (later - normal.mean(axis=0)) / normal.std(axis=0, ddof=1)
    scores = DwtTTest(window, levels).fit(values[:-150]).update(values[-150:])
    assert_allclose(scores, np.sqrt((t**2).mean(axis=1)))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: dwt_ttest(sine(256)), "need more than 256 points, not 256"),
        (lambda: dwt_ttest(sine(), significance=1), "between 0 and 1"),
        (lambda: DwtTTest(levels=0), "levels must be"),
        (lambda: DwtTTest().fit(sine(20)), "need 32 training points, not 20"),
    ],
)
def test_bad_input_names_the_cause(call, message):
    with pytest.raises(ValueError, match=message):
        call()
