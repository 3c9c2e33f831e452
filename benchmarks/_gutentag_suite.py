"""Generates synthetic series with GutenTAG, the TimeEval study's generator.

The package does not ship the study's own configuration. This grid has the same five kinds of
signal, nine types of anomaly and length.
"""

import json
import os
import random
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from itertools import product
from pathlib import Path
from typing import Any

FOLDER = Path(__file__).parents[1] / "build" / "gutentag"
MISSING = "needs the gutenTAG command: pip install '.[gutentag]'"

_POINTS, _TRAIN = 10_000, 2_000
_ANOMALIES: dict[str, dict[str, Any]] = {
    "amplitude": {"amplitude_factor": 2.0},
    "extremum": {"min": False, "local": False, "context_window": 100},
    "frequency": {"frequency_factor": 2.0},
    "mean": {"offset": 0.5},
    "pattern": {"sinusoid_k": 10.0, "cbf_pattern_factor": 2},
    "pattern-shift": {"shift_by": 5, "transition_window": 10},
    "platform": {"value": 0.0},
    "trend": {"oscillation": {"kind": "polynomial", "polynomial": [1, 1]}},
    "variance": {"variance": 0.3},
}
# Each signal, and the anomalies that GutenTAG cannot put in it.
_SIGNALS: dict[str, tuple[dict[str, Any], set[str]]] = {
    "sine": ({"frequency": 2.0}, set()),
    "ecg": ({"frequency": 4.0}, set()),
    "cylinder-bell-funnel": (
        {"avg-pattern-length": 50, "variance-pattern-length": 0.1, "variance-amplitude": 0.2},
        {"frequency", "pattern-shift"},
    ),
    "random-walk": ({"smoothing": 0.01}, {"frequency", "pattern", "pattern-shift"}),
    "polynomial": (
        {"polynomial": [-0.5, 1, 1]},
        {"amplitude", "frequency", "pattern", "pattern-shift"},
    ),
}
# Noise, the length of an anomaly, and how many there are.
_VARIANTS = ((0.01, 100, 1), (0.05, 50, 1), (0.05, 200, 1), (0.05, 100, 3), (0.1, 100, 1))


def suite() -> Path | None:
    """The suite, with a folder for each type of anomaly. None if it cannot be generated."""
    if (FOLDER / "index.csv").exists():
        return FOLDER
    search = os.pathsep.join([str(Path(sys.executable).parent), *os.get_exec_path()])
    generator = shutil.which("gutenTAG", path=search)
    if generator is None:
        return None
    series = list(_configurations())
    with tempfile.TemporaryDirectory() as scratch:
        config = Path(scratch, "config.yaml")
        config.write_text(json.dumps({"timeseries": series}))
        options = ["--config-yaml", str(config), "--output-dir", scratch, "--seed", "42"]
        subprocess.run([generator, *options], check=True, stdout=sys.stderr)
        index = ["file,train"]
        for name in (entry["name"] for entry in series):
            file = f"{name.partition('_')[0]}/{name}.csv"
            (FOLDER / file).parent.mkdir(parents=True, exist_ok=True)
            shutil.move(Path(scratch, name, "test.csv"), FOLDER / file)
            index.append(f"{file},{_TRAIN}")
    (FOLDER / "index.csv").write_text("\n".join(index) + "\n")
    return FOLDER


def _configurations() -> Iterator[dict[str, Any]]:
    places = random.Random(0)
    for anomaly, signal, (noise, length, count) in product(_ANOMALIES, _SIGNALS, _VARIANTS):
        shape, impossible = _SIGNALS[signal]
        if anomaly in impossible:
            continue
        slots = sorted(places.sample(range(_TRAIN + 500, _POINTS - 500, 1000), count))
        yield {
            "name": f"{anomaly}_{signal}_noise{noise}_length{length}_count{count}",
            "length": _POINTS,
            "base-oscillations": [{"kind": signal, "variance": noise, **shape}],
            "anomalies": [
                {
                    "exact-position": slot + places.randrange(500),
                    "length": 1 if anomaly == "extremum" else length,
                    "kinds": [{"kind": anomaly, **_ANOMALIES[anomaly]}],
                }
                for slot in slots
            ],
        }
