import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from service.series.backtest import backtest
from service.store.encoding import seal
from service.store.rows import (
    EXPECTED_ERROR,
    ORDINARY_SCORE,
    ROUNDED_SCORE,
    ROW,
    SCORE_STEP,
    round_ordinary,
)
from tests.support.signals import nanoseconds, sine, with_fault

SCORES = st.floats(-5, 5, width=32) | st.floats(width=32)
NUMBERS = st.floats(-10, 10) | st.floats()
ROWS = st.lists(
    st.tuples(st.integers(-(2**63), 2**63 - 1), NUMBERS, NUMBERS, SCORES, st.tuples(*[SCORES] * 4)),
    min_size=1,
    max_size=20,
).map(lambda rows: np.array(rows, ROW))


def assert_sealed_whole(rows):
    read = np.concatenate([chunk.rows() for chunk in seal(rows.tobytes(), 0)])
    for name in ROW.names:
        np.testing.assert_array_equal(read[name], rows[name])
    assert read["value"].tobytes() == rows["value"].tobytes()


@given(ROWS)
@settings(deadline=None)
def test_sealing_loses_nothing_whether_or_not_rows_are_rounded(rows):
    assert_sealed_whole(rows)
    round_ordinary(rows)
    assert_sealed_whole(rows)


@given(ROWS)
@settings(deadline=None)
@pytest.mark.filterwarnings("ignore::RuntimeWarning")
def test_rounding_stays_close_and_leaves_unusual_points_alone(exact):
    rows = exact.copy()
    round_ordinary(rows)
    is_unusual = exact["score"] > ORDINARY_SCORE
    assert rows[is_unusual].tobytes() == exact[is_unusual].tobytes()
    is_evidence = exact["score"] > ROUNDED_SCORE
    assert rows["score"][is_evidence].tobytes() == exact["score"][is_evidence].tobytes()
    assert not (rows["score"][~is_evidence] > ROUNDED_SCORE).any()
    for name in ("time", "value"):
        assert rows[name].tobytes() == exact[name].tobytes()
    for name in ("score", "detector_scores"):
        np.testing.assert_allclose(rows[name], exact[name], rtol=0, atol=SCORE_STEP / 2)
    allowed = EXPECTED_ERROR * np.abs(exact["value"] - exact["expected"])
    assert not (np.abs(rows["expected"] - exact["expected"]) > allowed).any()
    np.testing.assert_array_equal(np.isfinite(rows["expected"]), np.isfinite(exact["expected"]))


def test_a_noisy_series_is_sealed_in_under_twelve_bytes_a_point():
    values, times = with_fault(sine(2048), 1500), nanoseconds(2048)
    rows = backtest("s", values, times).stored_rows()
    assert_sealed_whole(rows)
    assert sum(len(chunk.encoded) for chunk in seal(rows.tobytes(), 0)) < 12 * rows.size
