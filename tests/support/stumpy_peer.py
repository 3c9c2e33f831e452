"""stumpy's left profile, to compare with."""

import json
import os
import subprocess
import sys

STUMPY = """
import json, sys
import numpy as np, stumpy
values, window, kinds = json.load(sys.stdin)
stumpy.config.STUMPY_EXCL_ZONE_DENOM = window / (window - 1.5)  # neighbours do not overlap
answers = []
for normalize in kinds:
    stream = stumpy.stumpi(np.array(values[:100]), window, egress=False, normalize=normalize)
    for value in values[100:]:
        stream.update(value)
    answers.append([stream.left_P_.tolist(), stream.left_I_.tolist()])
json.dump(answers, sys.stdout)
"""


def left_profiles(values, window, normalise):
    """Distances and neighbours, by each window's first point, for each of `normalise`."""
    # Uncompiled, in a process of its own, stumpy is done long before it would have compiled.
    answer = subprocess.run(
        [sys.executable, "-c", STUMPY],
        input=json.dumps([values.tolist(), window, normalise]),
        env=os.environ | {"NUMBA_DISABLE_JIT": "1"},
        stdout=subprocess.PIPE,
        text=True,
        check=True,
    )
    return json.loads(answer.stdout)
