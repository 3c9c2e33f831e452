"""What went into each point's score, for fitting the weights and for looking into an alarm."""

from detectors._base import Integers, Singles
from detectors._jit import separate_kernel
from detectors._records import Record, array
from detectors.ensemble._decision.ranking import discount
from detectors.ensemble._evidence.gather import FEATURES, QUICK, Features
from detectors.ensemble._evidence.table import COUNT, NAMES
from detectors.ensemble._state import State


class Trace(Record):
    position: int
    odds: float
    features: Singles = array(FEATURES)
    strengths: Singles = array(NAMES)  # each channel's score, as the ranking takes it
    lengths: Integers = array(NAMES)


@separate_kernel
def write_trace(trace: Trace, state: State, features: Features) -> None:
    model = state.model
    trace.position, trace.odds = model.history.count - 1, model.decision.odds
    for f in range(QUICK):
        trace.features[f] = features.values[f]
    for f in range(FEATURES - QUICK):
        trace.features[QUICK + f] = model.evidence.clock.features[f]
    for c in range(COUNT):
        trace.strengths[c] = model.channels.each[c].score * discount(model.evidence.channels, c)
        trace.lengths[c] = model.channels.each[c].length
