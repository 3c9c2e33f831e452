"""Reads the machine code of the detectors' hot loops, to see that they are vectorised."""

import json
import os
import re
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks._measure import Row
from detectors import dwt_ttest, ensemble, profile, stan
from detectors.dwt_ttest import _batch, _sliding
from detectors.ensemble import _search
from detectors.profile import _column, _tiles, _windows
from detectors.stan import _kernels

_HOT_LOOPS = {
    "ensemble: nearest window of 16 taps": _search._scan,
    "ensemble: nearest window of 8": _search._scan_brief,
    "ensemble: nearest value": _search.nearest_value,
    "ensemble: smooth the history": _search.halve,
    "profile: roll a tile and find its minimum": _tiles._roll_and_compare,
    "profile: catch a tile up": _tiles._roll,
    "profile: work a tile out afresh": _tiles._work_out,
    "profile: one distance": _windows.squared_distance,
    "MADRID: extend a column": _column._extend,
    "MADRID: a column's maximum": _column._closest,
    "STAN: moments and extremes": _kernels.summarise_windows,
    "STAN: turning points": _kernels._count_turns,
    "STAN: point anomaly": _kernels._roughest_triple,
    "DWTt-test: deviation": _batch._spread,
    "DWTt-test: sliding means": _sliding._average_newest,
}
_BLOCK = re.compile(r"^(\.?LBB\w+):(.*?)(?=^\.?LBB\w+:|\Z)", re.MULTILINE | re.DOTALL)
# Arithmetic on several numbers at once, on x86 and on ARM.
_PACKED = re.compile(
    r"\bv?(?:add|sub|mul|div|min|max|cmp\w*|fn?m(?:add|sub)\d+)p[sd]\b.*|.*\.(?:2d|4s)\b.*"
)
_BITS = {"zmm": 512, "ymm": 256}


def run(data: Path | None) -> Iterator[Row]:
    # Cached code cannot be inspected, so another process compiles it with an empty cache.
    with tempfile.TemporaryDirectory() as cache:
        answer = subprocess.check_output(
            [sys.executable, "-m", __name__], env=os.environ | {"NUMBA_CACHE_DIR": cache}
        )
    for work, bits in json.loads(answer).items():
        yield Row(work, bits, "bits", at_least=128)


def _vector_bits(kernel: Any) -> int:
    """The widest packed arithmetic in an innermost loop of the kernel itself, or 0."""
    assembly = kernel.inspect_asm(kernel.signatures[0]).partition("func_end0:")[0]
    loops = [body for label, body in _BLOCK.findall(assembly) if re.search(rf"{label}\b", body)]
    packed = [line for body in loops for line in _PACKED.findall(body)]
    widths = (next((bits for name, bits in _BITS.items() if name in line), 128) for line in packed)
    return max(widths, default=0)


if __name__ == "__main__":
    values = np.sin(np.arange(1000.0))
    ensemble.warm_up()
    profile.warm_up()
    stan.stan(values, values)
    dwt_ttest.dwt_ttest(values)
    dwt_ttest.DwtTTest().fit(values)
    print(json.dumps({work: _vector_bits(kernel) for work, kernel in _HOT_LOOPS.items()}))
