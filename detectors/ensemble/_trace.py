"""What went into each point's score, for fitting the weights and for looking into an alarm."""

import math

from detectors._base import Floats, Integers
from detectors._jit import kernel
from detectors._records import Record, array
from detectors.ensemble._alarms.anomaly import DEPARTURE, SURPRISE
from detectors.ensemble._alarms.episode import ANOMALY, STUCK
from detectors.ensemble._alarms.routine import Event, recognise
from detectors.ensemble._channels.departures import COUNT as WINDOW_COUNT
from detectors.ensemble._channels.departures import WINDOWS, youth_factor
from detectors.ensemble._channels.table import COUNT, NAMES
from detectors.ensemble._fusion.votes import significance
from detectors.ensemble._readings.history import RECENT
from detectors.ensemble._state import State

# Below this no channel comes near an alarm, and nobody asks whether one would be routine.
_NOTABLE = 0.55


class Trace(Record):
    is_scored: bool
    position: int
    scores: Floats = array(NAMES)
    over_highest: Floats = array(NAMES)
    over_recurring: Floats = array(NAMES)
    is_muted: Integers = array(NAMES)
    lengths: Integers = array(NAMES)
    significance: float
    regularity: float
    spikiness: float
    noisiness: float
    youth: float
    in_episode: bool
    error: Event  # the forecast's, as if it were an alarm
    is_routine: bool
    departures: Floats = array(WINDOWS)  # the least thresholds at which each would be passed


@kernel
def write_trace(trace: Trace, state: State, score: float) -> None:
    model, history = state.model, state.model.history
    is_heard = history.count >= model.suppressed_until and not state.episodes[STUCK].is_open
    trace.is_scored, trace.position = is_heard and not math.isnan(score), history.count - 1
    strongest = 0.0
    for c in range(COUNT):
        channel, peak = model.channels.each[c], model.peaks.each[c]
        trace.scores[c], trace.lengths[c] = channel.score, channel.length
        trace.over_highest[c], trace.over_recurring[c] = peak.over_highest, peak.over_recurring
        trace.is_muted[c] = model.votes.each[c].is_muted
        strongest = max(strongest, channel.score * peak.over_recurring)
    trace.significance, trace.regularity = significance(model.channels), model.peaks.regularity
    trace.spikiness, trace.noisiness = model.votes.spikiness, model.votes.noisiness
    sources, trace.youth = state.anomaly.sources, model.votes.youth
    trace.in_episode = sources[SURPRISE].is_open or sources[DEPARTURE].is_open
    trace.is_routine = (strongest > _NOTABLE or trace.in_episode) and _would_be_routine(
        trace.error, state
    )
    departures = model.departures
    for window in range(WINDOW_COUNT):
        size = departures.sizes[window]
        is_past = (
            departures.ratios[window] and abs(size) > departures.learned[window, int(size > 0)]
        )
        trace.departures[window] = is_past * abs(size) / youth_factor(window, departures.days - 1)


@kernel
def _would_be_routine(event: Event, state: State) -> bool:
    if state.episodes[ANOMALY].is_open:
        return state.anomaly.routine.count > 0
    history, error = state.model.history, 0.0
    for back in range(16):
        residual = state.model.forecast.residuals[(history.count - 1 - back) % RECENT]
        error = residual if abs(residual) > abs(error) else error
    event.time, event.side, event.size = state.now.time, 1 if error > 0 else -1, abs(error)
    event.is_sudden = event.is_lone = True
    event.value = history.values[(history.count - 1) % RECENT]
    return recognise(state.anomaly.routine, event, state.cadence.long_pause)[0] > 0
