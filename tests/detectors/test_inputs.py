"""Times and values as Python users hold them."""

from datetime import UTC, date, datetime, timedelta, timezone

import numpy as np
import pandas as pd
import pytest

from detectors._times import as_times
from detectors._values import as_series
from detectors.stan import summarise

DAY = 86400 * 10**9
FIRST = 1_772_409_600 * 10**9
DAYS = pd.date_range("2026-03-02", periods=2)
BERLIN = DAYS.tz_localize("UTC").tz_convert("Europe/Berlin")


@pytest.mark.parametrize(
    "times",
    [
        *(DAYS.as_unit(unit) for unit in ("s", "ms", "us", "ns")),
        BERLIN,
        BERLIN.to_series(),
        list(BERLIN),
        DAYS.to_period("D"),
        np.array(["2026-03-02", "2026-03-03"], "datetime64[D]"),
        [date(2026, 3, 2), datetime(2026, 3, 3)],
        [datetime(2026, 3, 2, 1, tzinfo=timezone(timedelta(hours=1))), np.datetime64("2026-03-03")],
        ["2026-03-02T01:00+01:00", "2026-03-03"],
        [FIRST, FIRST + DAY],
        [float(FIRST), float(FIRST + DAY)],
        pd.to_timedelta([FIRST, FIRST + DAY], "ns").as_unit("s"),
    ],
)
def test_every_form_of_time_gives_the_same_nanoseconds(times):
    assert as_times(times).tolist() == [FIRST, FIRST + DAY]


def test_no_nanosecond_is_lost():
    assert as_times([pd.Timestamp(FIRST + 1, tz=UTC), FIRST + 3]).tolist() == [FIRST + 1, FIRST + 3]


@pytest.mark.parametrize(
    ("times", "cause"),
    [
        (pd.DatetimeIndex(["2026-03-02", None]), "missing"),
        ([pd.NaT], "missing"),
        ([1.0, np.nan], "missing"),
        (np.ma.array([1, 2], mask=[0, 1]), "missing"),
        (np.array(["9999-01-01"], "datetime64[s]"), "1678 to 2261"),
        ([datetime(1, 1, 1)], "1678 to 2261"),
        ([1e19], "1678 to 2261"),
        (["noon"], "'noon'"),
        ([{}], "not a time"),
    ],
)
def test_a_time_that_cannot_be_used_is_refused(times, cause):
    with pytest.raises(ValueError, match=cause):
        as_times(times)


def test_what_a_mask_hides_is_missing():
    masked = np.ma.masked_equal([1, -999, 3], -999)
    np.testing.assert_array_equal(as_series(masked), [1, np.nan, 3])
    assert masked.data[1] == -999
    row = np.arange(20.0)
    hidden = np.ma.masked_equal([np.where(row == 5, -999, row)], -999)
    np.testing.assert_array_equal(summarise(hidden), summarise([row]))
