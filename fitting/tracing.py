"""Runs an example through the real ensemble."""

from collections.abc import Iterator
from operator import itemgetter
from typing import Any

import numpy as np
from numpy.typing import NDArray

from detectors._base import Floats, Integers, Singles
from detectors._records import Records
from detectors.ensemble import Ensemble, Settings
from detectors.ensemble._decision.weights import Weights
from detectors.ensemble._ensemble import observe_with
from detectors.ensemble._trace import Trace
from fitting.examples import Example

# A `Trace` record and a score for each point.
Traced = tuple[NDArray[Any], Singles]

_CHUNK = 1 << 16
_TRACES = np.zeros(_CHUNK, Trace.dtype)


def trace(example: Example, weights: Weights) -> Iterator[Traced]:
    """Its points in runs. The next run overwrites the traces."""
    ensemble, given = _start(example, weights)
    for first in range(0, len(example.values), _CHUNK):
        own = slice(first, first + _CHUNK)
        yield _observe(ensemble, given, example.values[own], example.times[own], _TRACES)


def trace_with_trials(example: Example, weights: Weights) -> Iterator[Traced]:
    """Each trial's points, on a copy of the ensemble as it then was, and last the example's own."""
    (ensemble, given), scores, done = _start(example, weights), [], 0
    values, times = example.values, example.times
    for first, changed, skipped in [
        *sorted(example.trials, key=itemgetter(0)),
        (len(values), None, 0),
    ]:
        own = slice(done, first)
        scores.append(_observe(ensemble, given, values[own], times[own], _TRACES[own])[1])
        done = first
        if changed is not None:
            twin = Ensemble.from_bytes(ensemble.to_bytes())
            traced = _observe(twin, given, changed, times[first:][: len(changed)], _TRACES[first:])
            yield traced[0][skipped:], traced[1][skipped:]
    yield _TRACES[: len(values)], np.concatenate(scores)


def _observe(
    ensemble: Ensemble,
    given: Records[Weights],
    values: Floats,
    times: Integers,
    traces: NDArray[Any],
) -> Traced:
    counts = np.array([len(values)])
    report = observe_with(given, Records(Trace, traces), [ensemble], counts, values, times)
    return traces[: len(values)], report.scores


def count_told(example: Example, weights: Weights) -> int:
    """The alarms that would reach a person."""
    (ensemble, given), counts = _start(example, weights), np.array([len(example.values)])
    no_traces = Records(Trace, _TRACES[:0])
    report = observe_with(given, no_traces, [ensemble], counts, example.values, example.times)
    return len({(each.kind, each.raised) for each in report.findings if each.routine is None})


def _start(example: Example, weights: Weights) -> tuple[Ensemble, Records[Weights]]:
    return Ensemble(Settings(train=example.train)), Records(Weights, np.array([weights.raw]))
