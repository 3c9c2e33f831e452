"""Kernels are compiled, loaded from the cache or run as plain Python, and must agree."""

import json
import os
import shutil
import subprocess
import sys

import numpy as np
import pytest

from detectors._base import Singles
from detectors._jit import kernel, separate_kernel
from detectors.ensemble import DETECTOR_NAMES, Ensemble, Settings
from detectors.ensemble._readings.place import Place
from tests.ensemble.support import plus, wave

PRINT_STATE = """
import hashlib
from detectors.ensemble import Ensemble, Settings
from tests.ensemble.support import plus, wave

ensemble = Ensemble(Settings(detectors=("profile", "damp", "stan", "dwt_ttest")))
ensemble.update(plus(wave(4000, 71), 3000, 8, 3))
print(hashlib.sha256(ensemble.to_bytes()).hexdigest(), ensemble.top())
"""
PRINT_RESULTS = """
import json
from tests.ensemble.test_compiling import results

print(json.dumps(results()))
"""


def results():
    values = plus(plus(wave(480, 20), 200, 3, 3), 470, 1, 50)
    values[150:153], values[350:430] = np.nan, 0.25
    settings = Settings(train=100, history=64, detectors=DETECTOR_NAMES, valid_range=(-9, 9))
    ensemble = Ensemble(settings)
    report = ensemble.observe(values)
    findings = [[each.kind, each.change, each.at.index] for each in report.findings]
    return (
        report.scores.tolist(),
        findings,
        Ensemble.from_bytes(ensemble.to_bytes()).top(1)[0].index,
    )


def test_compiled_and_loaded_kernels_give_the_same_bits(tmp_path, pytestconfig):
    def state():
        return subprocess.check_output(
            [sys.executable, "-c", PRINT_STATE],
            env=os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)},
            cwd=pytestconfig.rootpath,
        )

    compiled = state()
    assert any(tmp_path.rglob("*.nbc"))
    assert state() == compiled


CALLER = """
from detectors._jit import kernel
from {}.callee import number

@kernel
def call():
    return number()

print(call(), sum(call.stats.cache_hits.values()))
"""
CALLEE = "from detectors._jit import kernel\n@kernel\ndef number():\n    return {}\n"


@pytest.mark.parametrize("package", ["detectors", "service"])
def test_an_upgrade_that_changes_only_a_callee_is_compiled_again(tmp_path, pytestconfig, package):
    no_caches = shutil.ignore_patterns("__pycache__")
    shutil.copytree(pytestconfig.rootpath / "detectors", tmp_path / "detectors", ignore=no_caches)
    (tmp_path / "service").mkdir()
    (tmp_path / "service/__init__.py").touch()
    (tmp_path / "service/caller.py").write_text(CALLER.format(package))

    def result_and_cache_hits(number):
        (tmp_path / package / "callee.py").write_text(CALLEE.format(number))
        command = [sys.executable, "-B", "-c", "import service.caller"]
        return subprocess.check_output(command, cwd=tmp_path, text=True).split()

    assert result_and_cache_hits(1) == ["1", "0"]
    assert result_and_cache_hits(1) == ["1", "1"]
    assert result_and_cache_hits(2) == ["2", "0"]


def test_it_runs_uncompiled_with_the_same_results(pytestconfig):
    printed = subprocess.check_output(
        [sys.executable, "-W", "error", "-c", PRINT_RESULTS],
        env=os.environ | {"NUMBA_DISABLE_JIT": "1"},
        cwd=pytestconfig.rootpath,
    )
    scores, *rest = json.loads(printed)
    compiled_scores, *compiled_rest = results()
    assert scores == pytest.approx(compiled_scores, rel=0.01, abs=0.01, nan_ok=True)
    assert rest == compiled_rest
    assert {kind for kind, _, _ in rest[0]} == {"anomaly", "stuck", "out_of_range"}


@separate_kernel
def _scale_place(place: Place, factors: Singles, at: int) -> float:
    if at >= len(factors):
        raise IndexError("no such factor")
    place.index += 1
    return place.time * factors[at]


@kernel
def _scale_twice(place, factors, at):
    return _scale_place(place, factors, 0) + _scale_place(place, factors, at)


def test_a_separate_kernel_changes_its_callers_records_and_raises_through_it():
    place, factors = Place.zeros(), np.array([2, 5], np.float32)
    place.time = 3
    assert _scale_twice(place.for_kernel(), factors, 1) == 21
    assert place.index == 2
    with pytest.raises(IndexError, match="no such factor"):
        _scale_twice(place.for_kernel(), factors, 2)
