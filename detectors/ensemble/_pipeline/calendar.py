"""Takes a value through the quarter hours, what is usual in them, and the departures from that."""

from detectors._base import Singles
from detectors._jit import kernel, separate_kernel
from detectors.ensemble._alarms.anomaly import (
    DEPARTURE,
)
from detectors.ensemble._alarms.departure import follow_departure
from detectors.ensemble._alarms.episode import (
    close,
)
from detectors.ensemble._baseline.calendar import (
    forget_usual,
    look_ahead,
)
from detectors.ensemble._channels.departures import score_bucket
from detectors.ensemble._channels.table import STAN
from detectors.ensemble._fusion.weights import Weights
from detectors.ensemble._readings.buckets import BUCKET, accept_time, add, close_bucket, recentre
from detectors.ensemble._state import State


@separate_kernel
def keep_calendar(
    state: State, stored: Singles, weights: Weights, scratch: Singles, value: float
) -> None:
    """Add the value to its quarter hour, and judge each quarter hour that is over."""
    model, time, step = state.model, state.now.time, state.cadence.typical_step
    buckets = model.buckets
    if not accept_time(buckets, time, step):
        return
    if recentre(buckets, model.history.centre, model.history.unit):
        forget_usual(model.calendar)
    while buckets.filling < time // BUCKET:
        _judge_bucket(state, stored, weights, scratch)
    add(buckets, time, value)
    # Waiting for the next point would tell of an hourly series' fault an hour late.
    if buckets.filling == time // BUCKET < (time + step) // BUCKET:
        _judge_bucket(state, stored, weights, scratch)


@kernel
def _judge_bucket(state: State, stored: Singles, weights: Weights, scratch: Singles) -> None:
    model, episode = state.model, state.anomaly.sources[DEPARTURE]
    buckets, calendar, departures = model.buckets, model.calendar, model.departures
    close_bucket(buckets, state.now.time, state.cadence.long_pause)
    look_ahead(calendar, buckets, scratch)
    floor = model.scale.floor + model.scale.resolution / 2
    score_bucket(
        departures,
        calendar,
        buckets,
        weights.least_threshold,
        floor,
        state.cadence.typical_step,
        scratch,
    )
    if not state.options.enabled[STAN]:
        model.departure.score = 0.0
        close(episode)
        return
    follow_departure(
        episode,
        model.departure,
        departures,
        calendar,
        buckets,
        model.history,
        stored,
        state.options,
        state.now,
    )
