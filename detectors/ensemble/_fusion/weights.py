"""The fitted numbers, which `scripts/fit` writes to weights.json."""

import json
import pkgutil
from typing import Any

from detectors._base import Floats
from detectors._records import Record, array
from detectors.ensemble._channels.departures import WINDOWS
from detectors.ensemble._channels.table import NAMES
from detectors.ensemble._settings import DETECTOR_NAMES

# Each section of the file: its rows, and the weights that they have.
SECTIONS = {
    "channels": (NAMES, ("novelty", "excess", "fault", "rank")),
    "detectors": (DETECTOR_NAMES, ("gain_if_spiky", "gain_if_noisy", "alarm_vote")),
    "windows": (WINDOWS, ("least_threshold",)),
}


class Weights(Record):
    """Kernels take these as an argument, so that a fit needs no compiling."""

    novelty: Floats = array(NAMES)  # a channel's vote on reaching its highest earlier peaks
    excess: Floats = array(NAMES)  # its vote on reaching the peaks that keep coming back
    fault: Floats = array(NAMES)  # its further vote for passing those, in a regular series
    rank: Floats = array(NAMES)  # its share in `top`
    gain_if_spiky: Floats = array(
        DETECTOR_NAMES
    )  # added to a gain of 1 where errors are often large
    gain_if_noisy: Floats = array(DETECTOR_NAMES)  # and where no forecast explains anything
    alarm_vote: Floats = array(DETECTOR_NAMES)  # at which a detector, alone, scores 3
    caution_when_young: float  # how much weaker the votes are at the start
    least_threshold: Floats = array(WINDOWS)  # of a departure from the usual, in sigmas


def read_weights(document: dict[str, Any]) -> Weights:
    """Whatever the document leaves out is 0, so a channel is mute until it has been fitted."""
    weights = Weights.zeros()
    weights.caution_when_young = document["caution_when_young"]
    for section, (names, _) in SECTIONS.items():
        for at, name in enumerate(names):
            for field, value in document[section].get(name, {}).items():
                weights.raw[field][at] = value
    return weights


FITTED = read_weights(json.loads(pkgutil.get_data(__package__, "weights.json") or b""))
