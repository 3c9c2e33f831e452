"""Relearns a series that formats 1 and 2 stored, from the values and quarter hours that they held.

Their expectation, evidence and votes do not carry over. Its place in the stream, its open alarms
and its strongest stretches do.
"""

from collections.abc import Mapping

import numpy as np

from detectors._base import Floats, Integers, Singles
from detectors._jit import kernel
from detectors._layout import Field
from detectors._records import Records
from detectors.ensemble._alarms.episode import ANOMALY
from detectors.ensemble._decision.weights import FITTED, Weights
from detectors.ensemble._expectation.calendar import KEPT, SLOT
from detectors.ensemble._point import learn_mean
from detectors.ensemble._readings.history import RECENT, History, locate
from detectors.ensemble._readings.place import Place
from detectors.ensemble._readings.scale import in_units, set_unit
from detectors.ensemble._series import SeriesMemory
from detectors.ensemble._state import State

# More would hold up a large fleet's first points after an upgrade.
_REPLAYED = 4096


def held_points(old: SeriesMemory) -> tuple[Floats, Integers]:
    """The latest values, and their times as far as those are known."""
    history = old.state.model.history
    values = history.centre + history.unit * old.values[-_REPLAYED:].astype(float)
    exact = np.arange(history.count - min(len(values), RECENT), history.count)
    values[len(values) - len(exact) :] = history.values[exact % RECENT]
    places = np.zeros(len(values), Place.dtype)
    _locate_latest(history.for_kernel(), old.stored, Records(Place, places).for_kernel())
    # Values that filled a gap share the next reading's time.
    return values, places["time"] - np.arange(len(values))[::-1]


def learn_calendar(
    memory: SeriesMemory, fields: Mapping[str, Field], old: SeriesMemory, until: int
) -> None:
    """Give an empty series the quarter hours that began before the time `until`."""
    if "model.buckets.means" not in fields:
        return
    filling, centre, unit, means = (
        fields[f"model.buckets.{name}"].values[0] for name in ("filling", "centre", "unit", "means")
    )
    slots = np.arange(max(filling - KEPT, 0), min(filling, until // SLOT))
    slots = slots[np.isfinite(means[slots % KEPT])]
    model, was = memory.state.model, old.state.model
    set_unit(model.scale.for_kernel(), was.history.centre, was.history.unit)
    model.scale.floor, model.scale.resolution = was.scale.floor, was.scale.resolution
    model.reading.step = max(old.state.cadence.typical_step, SLOT)
    values, scratch = centre + unit * means[slots % KEPT].astype(float), np.empty(256, np.float32)
    _learn_means(memory.state.for_kernel(), FITTED.for_kernel(), scratch, slots * SLOT, values)


def carry_over(memory: SeriesMemory, fields: Mapping[str, Field], old: SeriesMemory) -> None:
    """Having replayed its values, go on where the old series stood."""
    state, was = memory.state, old.state
    for name in "now", "learned", "is_ready", "is_interrupted", "cadence", "counter", "episodes":
        state.raw[name] = was.raw[name]
    model, dropped = state.model, was.model.history.count - state.model.history.count
    model.runs, model.ranking.top = was.model.runs, was.model.ranking.top
    model.suppressed_until = max(was.model.suppressed_until - dropped, 0)
    for name in "first", "last":
        state.episodes.raw[name] = np.maximum(state.episodes.raw[name] - dropped, 0)
    if "anomaly.is_critical" in fields:
        state.episodes[ANOMALY].is_critical = bool(fields["anomaly.is_critical"].values[0])
    anomaly = state.anomaly
    for name in "count", "cycle":
        stored = fields.get(f"anomaly.routine.{name}")
        anomaly.raw[f"routine_{name}"] = stored.values[0] if stored else 0
    anomaly.is_quiet, anomaly.patience = anomaly.routine_count > 0, 1
    anomaly.last_unusual = state.episodes[ANOMALY].end
    model.baseline.clear()


@kernel
def _locate_latest(history: History, stored: Singles, places: Records[Place]) -> None:
    for at in range(len(places)):
        locate(history, stored, history.count - len(places) + at, places[at], False)


@kernel
def _learn_means(
    state: State, weights: Weights, scratch: Singles, times: Integers, values: Floats
) -> None:
    for at in range(len(times)):
        learn_mean(state, weights, scratch, times[at], in_units(state.model.scale, values[at]))
