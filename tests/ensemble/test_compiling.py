"""A first start compiles the kernels and later ones load them, which gives other machine code."""

import os
import subprocess
import sys

PRINT_STATE = """
import hashlib
from detectors.ensemble import Ensemble, Settings
from tests.ensemble.support import plus, wave

ensemble = Ensemble(Settings(detectors=("profile", "damp", "stan", "dwt_ttest")))
ensemble.update(plus(wave(4000, 71), 3000, 8, 3))
print(hashlib.sha256(ensemble.to_bytes()).hexdigest(), ensemble.top())
"""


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
