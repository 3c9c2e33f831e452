import json

import numpy as np
import pytest
from typer.testing import CliRunner

from detectors import evaluation
from detectors.ensemble import DETECTOR_NAMES, Settings
from service.cli import app
from service.errors import InvalidError
from service.series.backtest import backtest
from tests.support.processes import run_offbeat

TRAIN = 1000
USER_MODEL = """
class Loudest:
    def fit(self, windows):
        pass

    def score(self, windows):
        return abs(windows).max(axis=1)
"""


def faulty_sine(seed):
    values = np.sin(np.arange(3000) / 8) + np.random.default_rng(seed).normal(0, 0.05, 3000)
    labels = np.zeros(3000, dtype=bool)
    # The first fault is in the training part, where it must not count.
    for start in (300, 2000):
        labels[start : start + 30] = True
    values[2000:2030] += 10
    return values.round(4), labels


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    root = tmp_path_factory.mktemp("labelled")
    names = ["pumps/a.csv", "pumps/i.csv", "fans/a.csv"]
    for seed, name in enumerate(names):
        (root / name).parent.mkdir(exist_ok=True)
        table = np.column_stack([np.arange(3000), *faulty_sine(seed)])
        np.savetxt(
            root / name, table, "%d,%.4f,%d", header="timestamp,value,is_anomaly", comments=""
        )
    (root / "fans/bare.csv").write_text("value\n1\n2\n")
    rows = [f"{name},{TRAIN}" for name in [*names, "fans/bare.csv", "fans/gone.csv"]]
    (root / "index.csv").write_text("\n".join(["file,train", *rows]))
    return root


def evaluate(*arguments):
    command = ["evaluate", "--jobs", "1", *map(str, arguments)]
    return CliRunner().invoke(app, command, catch_exceptions=False).stdout


def report(*arguments):
    return json.loads(evaluate("--json", *arguments), parse_constant=pytest.fail)


def test_figures_are_those_of_a_backtest_after_training(folder):
    values, labels = faulty_sine(0)
    rows = report(folder / "pumps/a.csv")["files"]
    assert [row["detector"] for row in rows] == ["fused", *DETECTOR_NAMES]
    for row in rows:
        chosen = {} if row["detector"] == "fused" else {"detectors": (row["detector"],)}
        result = backtest("a", values, settings=Settings(train=TRAIN, **chosen))
        raised = [alarm.raised_index - TRAIN for alarm in result.alarms]
        assert row["auc_pr"] == evaluation.auc_pr(labels[TRAIN:], result.scores[TRAIN:])
        assert row["event_f1"] == evaluation.event_f1(labels[TRAIN:], raised)
    fused = rows[0]
    assert fused["ucr_top1"] == 1
    assert fused["nab"] > 80
    assert fused["range_recall"] > 0.7
    assert fused["detection_delay"] < 5


def test_workers_give_the_same_figures_and_bad_files_cost_no_others(folder):
    done = run_offbeat("evaluate", folder, "--json", "--jobs", 2, "--detector", "fused")
    parallel, serial = json.loads(done.stdout), report(folder, "--detector", "fused")
    for row in (*parallel["files"], *serial["files"]):
        assert row.pop("microseconds_per_point") > 0
    assert parallel["files"] == serial["files"]
    counts = {row["collection"]: row["series"] for row in parallel["collections"]}
    assert counts == {"fans": 1, "pumps": 2}
    assert [row["file"] for row in parallel["skipped"]] == ["fans/bare.csv", "fans/gone.csv"]
    assert "Skipped fans/bare.csv: it has no labels" in done.stderr


def test_parts_are_reported_apart(folder):
    options = [folder / "pumps", "--detector", "fused", "--part", "set-aside"]
    assert [row["file"] for row in report(*options)["files"]] == ["i.csv"]
    rows = report(*options, "--part", "tuning", "--part", "all")["collections"]
    assert {row["part"]: row["series"] for row in rows} == {"all": 2, "set-aside": 1, "tuning": 1}


def test_the_table_has_a_row_for_each_measure(folder):
    lines = evaluate(folder / "pumps", "--detector", "fused", "--train", "auto").splitlines()
    rows = dict(line.strip().rsplit(maxsplit=1) for line in lines if len(line.split()) > 1)
    assert (rows["pumps"], rows["Series"], rows["UCR top-1"]) == ("fused", "2", "100.0%")
    assert {"AUC-ROC", "AUC-PtRt", "VUS-PR", "NAB standard", "Event F1"} < set(rows)


def test_data_efficiency_runs_every_installed_model(folder):
    rows = report(folder / "pumps/a.csv", "--data-efficiency", "--window", 16)["collections"]
    models = ["stan", "nearest_neighbour", "lof", "hbos", "iforest", "ocsvm"]
    assert [row["model"] for row in rows] == models
    for row in rows:
        assert 0 < row["window_share"] < 1
        assert row["accuracy_sampled"] > max(0.6, row["accuracy_full"] - 0.1)


def test_data_efficiency_takes_a_users_model_from_the_working_folder(folder, tmp_path):
    (tmp_path / "mine.py").write_text(USER_MODEL)
    options = ["--data-efficiency", "--model", "mine:Loudest", "--json", "--jobs", 2]
    done = run_offbeat("evaluate", folder / "pumps", *options, cwd=tmp_path)
    (row,) = json.loads(done.stdout)["collections"]
    # It learns nothing, so the first step is as good as any.
    assert row["accuracy_sampled"] == row["accuracy_full"]
    assert row["p_value"] == pytest.approx(0.5)
    assert row["window_share"] == pytest.approx(256 / 2200, rel=0.1)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["--detector", "magic"], "--detector must be one of fused, profile"),
        (["--part", "half"], "--part must be one of"),
        (["--train", "3"], "--train must be auto or a number"),
        (["--train", "5000"], "No file could be evaluated"),
        (["--gap", "8"], "--gap needs --data-efficiency"),
        (["--data-efficiency", "--train", "99"], "--train does not go with"),
        (["--data-efficiency", "--sampling", "grid"], "--sampling must be one of"),
        (["--data-efficiency", "--model", "magic"], "There is no model 'magic'"),
        (["--data-efficiency", "--model", "absent:Model"], "No module named 'absent'"),
        (["--data-efficiency", "--model", "builtins:dict"], "needs the methods fit"),
    ],
)
def test_bad_options_are_named(folder, options, message):
    with pytest.raises(InvalidError, match=message):
        evaluate(folder / "pumps/a.csv", *options)


def test_the_classic_method_is_measured_through_its_own_alarms(folder):
    options = "--method", "classic", "--detector", "fused"
    (row,) = report(folder / "pumps/a.csv", *options)["files"]
    values, labels = faulty_sine(0)
    wanted = backtest("a", values, settings=Settings(train=TRAIN), method="classic")
    assert row["alarms"] == len(wanted.alarms) != len(backtest("a", values).alarms)
    assert row["auc_pr"] == evaluation.auc_pr(labels[TRAIN:], wanted.scores[TRAIN:])
