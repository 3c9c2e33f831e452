"""`offbeat.detect`."""

import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot

import offbeat
from detectors.ensemble import Ensemble
from service.series.backtest import backtest
from tests.support.processes import environment

pytestmark = pytest.mark.filterwarnings("error")

ROWS, FAULT = 2600, 2500
INDEX = pd.date_range("2026-03-02", periods=ROWS, freq="min", tz="Europe/Berlin", unit="us")
CALM = np.sin(np.arange(ROWS) / 8) + np.random.default_rng(0).normal(0, 0.05, ROWS)
FAULTY = CALM + 9 * (np.arange(ROWS) == FAULT)


@pytest.fixture(scope="module")
def reference():
    return backtest("flow", FAULTY, INDEX.as_unit("ns").asi8)


def test_a_dataframe_gives_dataframes_on_its_own_index(reference):
    frame = pd.DataFrame({"speed": CALM, "flow": FAULTY}, INDEX)
    found = offbeat.detect(frame)
    assert found.scores.index.equals(INDEX)
    assert list(found.scores) == list(found.expected) == ["speed", "flow"]
    np.testing.assert_array_equal(found.scores["flow"], reference.scores)
    [alarm] = found.alarms.itertuples()
    assert (alarm.series, alarm.raised_at, alarm.id) == (
        "flow",
        INDEX[FAULT],
        reference.alarms[0].id,
    )
    assert found.alarms["start"].dtype == INDEX.dtype
    assert frame.loc[alarm.start : alarm.end, "flow"].max() == FAULTY[FAULT]


def test_no_alarms_is_a_table_with_the_same_columns():
    calm, faulty = (offbeat.detect(pd.Series(each, INDEX)) for each in (CALM, FAULTY))
    assert list(calm.scores) == ["value"]
    assert (len(calm.alarms), list(calm.alarms)) == (0, list(faulty.alarms))
    assert calm.alarms["start"].dtype == INDEX.dtype


@pytest.mark.parametrize(
    ("name", "times"),
    [
        ("when", INDEX),
        ("when", INDEX.astype(str)),
        ("timestamp", INDEX.as_unit("s").asi8),
        ("Time", INDEX.as_unit("ms").asi8.astype(float)),
    ],
)
def test_times_may_be_a_column_and_rows_in_any_order(reference, name, times):
    frame = pd.DataFrame({"flow": FAULTY, name: times}).sample(frac=1, random_state=0)
    found = offbeat.detect(frame)
    np.testing.assert_array_equal(found.scores.sort_index()["flow"], reference.scores)
    [alarm] = found.alarms.itertuples()
    assert (frame.index[alarm.raised_index], alarm.raised_at) == (FAULT, times[FAULT])


def test_arrays_give_arrays_and_a_mask_hides_a_fault():
    found = offbeat.detect(FAULTY)
    assert (found.scores.shape, found.alarms[0].raised_index) == ((ROWS,), FAULT)
    both = offbeat.detect(np.ma.masked_greater(np.column_stack([CALM, FAULTY]), 5))
    assert (both.scores.shape, both.alarms) == ((ROWS, 2), [])


def test_whatever_is_not_scored_is_warned_of():
    columns = {"n": pd.array([None, 9, None], "Int64"), "on": True, "text": [None, "2", None]}
    frame = pd.DataFrame(columns | {"site": "north"}, INDEX[[0, 1, 0]])
    with pytest.warns(UserWarning, match="site|same time|training took") as heard:
        found = offbeat.detect(frame, valid_range=np.array([0, 5]), train=np.int64(500))
    assert len(heard) == 7
    assert list(found.scores) == ["n", "on", "text"]
    assert found.alarms[["series", "severity", "start_index"]].values.tolist() == [
        ["n", "critical", 1]
    ]


@pytest.mark.parametrize(
    ("data", "options", "cause"),
    [
        (CALM, {"sigma": 4}, "sigma: there is no such setting"),
        (CALM, {"direction": "left"}, "direction"),
        (CALM, {"times": INDEX[:5]}, "as many times"),
        (np.zeros((2, 2, 2)), {}, "shape"),
        (pd.DataFrame({"a": [1]}), {"times": "b"}, "no column 'b'"),
        (pd.DataFrame({"a": [1], "date": ["02.03.2026"]}), {}, "to_datetime"),
        (pd.Series([1, 2], pd.DatetimeIndex(["2026-01-01", None])), {}, "missing"),
        (pd.DataFrame(index=INDEX), {}, "no column of numbers"),
    ],
)
def test_bad_input_is_a_value_error_that_names_it(data, options, cause):
    with pytest.raises(ValueError, match=cause):
        offbeat.detect(data, **options)


def test_plot_gives_a_figure_or_a_file(tmp_path):
    found = offbeat.detect(pd.Series(FAULTY, INDEX, name="flow"))
    pyplot.switch_backend("agg")
    figure = found.plot()
    assert figure.axes[0].get_title("left") == "flow: 2,600 points, 1 alarm"
    pyplot.close(figure)
    found.plot(tmp_path / "out.html")
    assert found.alarms["id"][0] in (tmp_path / "out.html").read_text()
    with pytest.raises(ValueError, match=r"\.html or \.png"):
        found.plot(tmp_path / "out.txt")


def test_importing_loads_nothing_heavy():
    script = (
        "import sys, offbeat; print({'numba', 'pandas', 'fastapi', 'redis'} & set(sys.modules))"
    )
    output = subprocess.check_output([sys.executable, "-c", script], env=environment(), text=True)
    assert output == "set()\n"


def test_the_ensemble_takes_a_series_and_its_index(reference):
    series = pd.Series(FAULTY, INDEX)
    report = Ensemble().observe(series, series.index)
    np.testing.assert_array_equal(report.scores, reference.scores)
    assert report.findings[0].at.time == INDEX[FAULT].value


def test_readings_that_stay_missing_are_no_data():
    readings = pd.Series(np.random.default_rng(0).normal(size=600), INDEX[:600])
    readings.iloc[400:500] = None
    [alarm] = offbeat.detect(readings).alarms.itertuples()
    assert (alarm.kind, alarm.start, alarm.end) == ("no_data", INDEX[400], INDEX[500])
    assert offbeat.detect(readings, no_data_after=0).alarms.empty
