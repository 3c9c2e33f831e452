import json

import numpy as np
import pytest
from typer.testing import CliRunner

from detectors.profile import madrid
from service.cli import app
from service.errors import InvalidError
from tests.support.signals import seconds, sine, with_fault

FAULTY = with_fault(sine(3000), 2400, length=10, height=1.5).round(6)


@pytest.fixture
def discords(tmp_path):
    def run(values, *options, dated=False):
        stamps = seconds(len(values)) if dated else range(len(values))
        rows = (f"{stamp},{value}" for stamp, value in zip(stamps, values, strict=True))
        (file := tmp_path / "pump.csv").write_text("\n".join(["timestamp,value", *rows]))
        return CliRunner().invoke(
            app, ["discords", str(file), *map(str, options)], catch_exceptions=False
        )

    return run


def test_json_has_the_librarys_table(discords):
    options = "--min-length", 20, "--max-length", 60, "--step", 10, "--train", 1000
    answer = json.loads(discords(FAULTY, *options, "--json").stdout)
    assert answer["lengths"] == [
        {"length": r.length, "index": r.index, "timestamp": None, "score": r.score, "exact": True}
        for r in madrid(FAULTY, 20, 60, 10, train=1000).lengths
    ]
    assert answer["anomalies"][0]["centre"] == pytest.approx(2405, abs=30)


def test_text_gives_the_time_and_place(discords):
    text = discords(FAULTY, "--rank", "cluster", dated=True).stdout
    assert "pump: 3,000 points, 600 for training, lengths 17 to 150" in text
    assert "2023-11-14T22:5" in text


def test_with_nothing_above_the_threshold_the_strangest_stretch_is_named(discords):
    text = discords(sine(3000), "--sigmas", 20).stdout
    assert "No anomalies above the threshold" in text
    assert "The strangest stretch, points" in text


def test_a_spent_budget_is_said_and_marked(discords):
    noise = np.random.default_rng(0).normal(size=40_000)
    result = discords(noise, "--max-length", 4000, "--budget", 0.1, "--json")
    assert "The budget ran out" in result.stderr
    assert not all(row["exact"] for row in json.loads(result.stdout)["lengths"])


def test_a_bad_option_is_named_as_typed(discords):
    with pytest.raises(InvalidError, match="lower --max-length"):
        discords(FAULTY, "--max-length", 2000)
