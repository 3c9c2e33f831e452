"""Runs an example through the real ensemble, and yields what went into each score."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from detectors._records import Records
from detectors.ensemble import DETECTOR_NAMES, Ensemble, Settings
from detectors.ensemble._ensemble import observe_with
from detectors.ensemble._fusion.weights import Weights
from detectors.ensemble._trace import Trace
from fitting.examples import Example

_CHUNK = 2048


def trace(example: Example, weights: Weights, *, with_damp: bool = False) -> Iterator[NDArray[Any]]:
    """Arrays of `Trace` records, one for each point. Each is overwritten by the next."""
    detectors = DETECTOR_NAMES if with_damp else Settings().detectors
    ensemble = Ensemble(Settings(train=example.train, detectors=detectors))
    given, traces = Records(Weights, np.array([weights.raw])), np.zeros(_CHUNK, Trace.dtype)
    for first in range(0, len(example.values), _CHUNK):
        chunk = slice(first, first + _CHUNK)
        values, times = example.values[chunk], example.times[chunk]
        counts = np.array([len(values)])
        observe_with(given, Records(Trace, traces), [ensemble], counts, values, times)
        yield traces[: len(values)]
