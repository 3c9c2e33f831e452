"""Groups with no server: `detect --together`, `--scores`, `evaluate` and `offbeat.detect`."""

import csv
import json
import re

import numpy as np
import pandas as pd
import pytest
from typer.testing import CliRunner

import offbeat
from service.cli import app
from tests.groups.machines import FAULT, NAMES, faulty_pump


def run(*args):
    return CliRunner().invoke(app, [*map(str, args)])


@pytest.fixture
def frame():
    times = pd.date_range("2024-03-01", periods=2000, freq="s", name="timestamp")
    return pd.DataFrame(faulty_pump().round(4), times, NAMES)


@pytest.fixture
def file(frame, tmp_path):
    frame.to_csv(tmp_path / "pump.csv")
    return tmp_path / "pump.csv"


def test_detect_together_names_the_member_and_what_the_others_imply(file):
    (group,) = json.loads(run("detect", file, "--together", "--json").stdout)["groups"]
    (alarm,) = group["alarms"]
    assert (group["name"], group["members"], alarm["group"]) == ("pump", [*NAMES], "pump")
    assert FAULT.start <= alarm["raised_index"] < FAULT.start + 20
    assert alarm["members"][0]["series"] == "current"
    assert re.fullmatch(r"current was [\d.]+ where \w+ and \w+ imply [\d.]+\.", alarm["reason"])
    assert alarm["reason"] in run("detect", file, "--together").stdout


def test_python_gets_the_commands_scores_and_alarms(frame, file, tmp_path):
    run("detect", file, "--together", "--train", 400, "--scores", tmp_path / "out.csv")
    written = pd.read_csv(tmp_path / "out.csv", index_col="timestamp")
    found = offbeat.detect(frame, together=True, train=400)
    assert [*written.columns] == [*found.scores.columns] == [*NAMES, "group"]
    np.testing.assert_allclose(written, found.scores, atol=1e-6)
    assert written["group"].isna().tolist() == [True] * 400 + [False] * 1600
    (members,) = found.alarms[found.alarms["group"].notna()]["members"]
    assert members[0]["series"] == "current"


def test_scores_keep_the_files_order_and_its_unread_rows(frame, file, tmp_path):
    frame = frame.rename(columns={"flow": "=flow", "speed": "group"})
    header, *lines = frame[::-1].to_csv().splitlines()
    lines[5] = "not a time,1,2,3,4"
    file.write_text("\n".join([header, *lines]))
    assert run("detect", file, "--scores", tmp_path / "out.csv").exit_code == 0
    header, *rows = csv.reader((tmp_path / "out.csv").read_text().splitlines())
    assert header == ["timestamp", "'=flow", "group (series)", "current", "pressure", "group"]
    assert (len(rows), rows[0][0], rows[5]) == (2000, "2024-03-01T00:33:19Z", [""] * 6)
    assert (rows[0][1] != "", rows[-1][1], rows[0][-1]) == (True, "", "")


def test_what_cannot_be_done_is_said_before_any_work(file):
    assert "at least 2 series" in str(
        run("detect", file, "--together", "--column", "flow").exception
    )
    assert "would overwrite" in str(run("detect", file, "--scores", file).exception)
    with pytest.raises(ValueError, match="at most 256 members, and this has 300"):
        offbeat.detect(np.zeros((1, 300)), together=True)


def test_evaluate_takes_a_file_of_many_columns_as_a_group(frame, file):
    frame["is_anomaly"] = [int(FAULT.start <= row < FAULT.stop) for row in range(2000)]
    frame.to_csv(file)
    (figures,) = json.loads(run("evaluate", file, "--json").stdout)["files"]
    assert (figures["alarms"], figures["event_f1"], figures["points"]) == (1, 1, 8000)
    assert figures["auc_pr"] > 0.9


def test_evaluate_together_takes_a_column_called_value_as_a_member(frame, file):
    frame["is_anomaly"] = [int(FAULT.start <= row < FAULT.stop) for row in range(2000)]
    frame.rename(columns={"flow": "value"}).to_csv(file)
    (figures,) = json.loads(run("evaluate", file, "--together", "--json").stdout)["files"]
    assert (figures["event_f1"], figures["points"]) == (1, 8000)
    alone = run("evaluate", file, "--together", "--column", "current")
    assert "at least 2 series" in f"{alone.output}{alone.exception}"
