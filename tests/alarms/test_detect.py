import json

import numpy as np
import pytest
from typer.testing import CliRunner

from service.cli import app
from service.errors import InvalidError
from service.series.backtest import backtest
from tests.support.processes import run_offbeat
from tests.support.signals import WARM, nanoseconds, seconds, warm, with_fault

FAULT = WARM + 200
FAULTY = with_fault(warm(700), FAULT, length=30)


def write(path, times, **columns):
    rows = zip(times, *columns.values(), strict=True)
    lines = [",".join(["timestamp", *columns]), *(",".join(map(str, row)) for row in rows)]
    path.write_text("\n".join(lines))
    return path


def detect(*args):
    return CliRunner().invoke(app, ["detect", *map(str, args)], catch_exceptions=False)


def found(*args):
    return json.loads(detect(*args, "--json").stdout)["series"]


@pytest.fixture
def pump(tmp_path):
    return write(tmp_path / "pump.csv", seconds(FAULTY.size), value=FAULTY)


def test_the_classic_method_gives_its_own_alarms(pump):
    wanted = backtest("pump", FAULTY, nanoseconds(FAULTY.size), method="classic")
    [series] = found(pump, "--method", "classic")
    assert series["alarms"] == [json.loads(alarm.model_dump_json()) for alarm in wanted.alarms]
    assert series["alarms"] != found(pump)[0]["alarms"]
    assert FAULT in [alarm["raised_index"] for alarm in series["alarms"]]
    with pytest.raises(InvalidError, match="method: must be one of ensemble, classic"):
        detect(pump, "--method", "forest")


def test_json_has_the_alarm_and_the_top_stretch(pump):
    [series] = found(pump)
    assert (series["name"], series["points"], series["status"]) == ("pump", FAULTY.size, "ready")
    [alarm] = [each for each in series["alarms"] if each["raised_index"] >= WARM]
    assert alarm["state"] == "resolved"
    assert alarm["start_index"] <= FAULT + 2 < FAULT + 27 <= alarm["end_index"]
    assert set(series["top"][0]) == {"index", "timestamp", "length", "score"}
    assert abs(series["top"][0]["index"] - FAULT) < 100


def test_text_says_when_and_why(pump):
    result = detect(pump)
    alarm = found(pump)[0]["alarms"][-1]
    assert result.stdout.startswith("pump: 3,700 points, ")
    assert f"{alarm['start']}  anomaly  points {alarm['start_index']:,} to " in result.stdout
    assert f", {alarm['severity']}\n" in result.stdout
    assert alarm["reason"] in result.stdout
    assert result.stderr == ""


def test_each_column_is_a_series_unless_one_is_chosen(tmp_path):
    file = write(tmp_path / "plant.csv", seconds(FAULTY.size), good=warm(700), bad=FAULTY)
    faults = {s["name"]: sum(a["raised_index"] >= WARM for a in s["alarms"]) for s in found(file)}
    assert faults == {"good": 0, "bad": 1}
    assert [s["name"] for s in found(file, "--series", "p3")] == ["p3/good", "p3/bad"]
    assert [s["name"] for s in found(file, "--column", "bad")] == ["bad"]


def test_options_tune_the_detection(pump):
    [series] = found(pump, "--min-deviation", 50, "--valid-max", 3, "--train", 1000)
    assert [(a["kind"], a["raised_index"]) for a in series["alarms"]] == [("out_of_range", FAULT)]


@pytest.mark.parametrize(
    ("option", "message"),
    [
        (["--train", "soon"], '"auto" or a number'),
        (["--train", "3"], "at least 32"),
        (["--direction", "left"], "'both', 'up' or 'down'"),
        (["--detector", "forest"], "'stan'"),
        (["--sigmas", "nan"], "sigmas"),
        (["--window", "1"], "window must be from"),
        (["--history", "9"], "history must be at least"),
        (["--valid-min", "2", "--valid-max", "1"], "low at most high"),
    ],
)
def test_a_bad_option_is_named(pump, option, message):
    with pytest.raises(InvalidError, match=message):
        detect(pump, *option)


@pytest.mark.parametrize(
    ("count", "words"), [(100, "has 100 points and needs 400 more"), (500, "training took every")]
)
def test_a_file_too_short_to_score_is_not_called_clean(tmp_path, count, words):
    file = write(tmp_path / "short.csv", seconds(count), value=FAULTY[:count])
    result = detect(file, "--train", 500)
    assert words in result.stderr
    assert result.stdout == f"short: {count} points, none scored\n"


def test_rows_that_share_a_time_are_scored_unless_they_come_again(tmp_path):
    file = write(
        tmp_path / "odd.csv", seconds(9)[[0, 1, 1, 2, 2, 3, 2]], value=[1, 2, 2, 3, 4, 5, 3]
    )
    result = detect(file, "--json")
    assert "1 duplicate point " in result.stderr
    [series] = json.loads(result.stdout)["series"]
    assert (series["points"], series["duplicates"], series["late"]) == (6, 1, 0)


@pytest.mark.parametrize(("order", "told"), [([0, 2, 1, 3], True), ([3, 2, 1, 0], False)])
def test_rows_out_of_order_are_told_but_newest_first_is_not(tmp_path, order, told):
    file = write(tmp_path / "odd.csv", seconds(4)[order], value=order)
    assert ("out of time order" in detect(file).stderr) is told


def test_bare_values_on_standard_input_get_no_made_up_dates():
    result = run_offbeat("detect", "-", input="\n".join(map(str, FAULTY)))
    assert result.returncode == 0
    assert "\n  anomaly  points 3," in result.stdout
    assert "1970" not in result.stdout


def test_backtest_sorts_its_input_and_reports_all_progress():
    order = np.random.default_rng(0).permutation(np.r_[: FAULTY.size, 5])
    done = []
    result = backtest("pump", FAULTY[order], nanoseconds(FAULTY.size)[order], progress=done.append)
    assert sum(done) == order.size
    assert (order[result.positions] == np.arange(FAULTY.size)).all()
    assert result.alarms == backtest("pump", FAULTY, nanoseconds(FAULTY.size)).alarms


def test_detect_equals_the_live_service(service, name, tmp_path):
    values = with_fault(with_fault(warm(7000), FAULT, length=30), 8185, length=12, height=-4)
    values[[1000, 5000, 5001]] = np.nan
    times = seconds(values.size)
    times[6000:] += 3600
    file = write(tmp_path / "pump.csv", times, value=values)
    [offline] = found(file, "--series", name, "--top", 10)

    cuts = np.r_[np.arange(FAULT - 2, FAULT + 40), 7, 700, 6000, 8190]
    for part in np.split(np.arange(values.size), np.sort(cuts)):
        service.send(name, values[part], times[part])
    live = [alarm for alarm in service.alarms(series=name) if alarm["kind"] != "no_data"]
    assert len(offline["alarms"]) >= 2
    assert sorted(live, key=lambda alarm: alarm["raised_index"]) == offline["alarms"]
    top = service.get(f"/v1/series/{name}/top", k=10)["top"]
    assert [(p["index"], p["timestamp"]) for p in top] == [
        (p["index"], p["timestamp"]) for p in offline["top"]
    ]
    points = service.points(name)
    scores = backtest(name, values, times * 10**9).stored_rows()["score"][-len(points) :]
    np.testing.assert_allclose(np.array([p["score"] for p in points], float), scores, rtol=1e-6)


def test_readings_that_stay_missing_are_no_data(tmp_path):
    file = tmp_path / "probe.csv"
    readings = [*warm()[:600], *["unavailable"] * 200]
    file.write_text("".join(f"{t},{v}\n" for t, v in zip(seconds(800), readings, strict=True)))
    printed = detect(file).stdout
    assert "no_data  points 600 to 630, warning, still firing" in printed
    assert "Points arrived, but 31 readings in a row were missing, for 30 seconds." in printed
    assert "no alarms" in detect(file, "--no-data-after", "0").stdout
