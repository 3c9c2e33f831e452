"""Lays all of a point's evidence out as the features that the network reads."""

import numpy as np

from detectors._base import Floats, Integers, Singles
from detectors._jit import kernel
from detectors._records import Record, array
from detectors.ensemble._evidence import clock, context, excursions, recent
from detectors.ensemble._evidence.calibration import Channels
from detectors.ensemble._evidence.clock import Clock
from detectors.ensemble._evidence.excursions import Excursions
from detectors.ensemble._evidence.past import (
    LIMITS,
    MEDIAN,
    RATIOS,
    THIRD,
    WIDTH,
    Past,
    Statistic,
    compare,
    remember,
    spans_of,
    squash_all,
)
from detectors.ensemble._evidence.recent import Recent, note_turmoil
from detectors.ensemble._evidence.table import CHANNELS, DETECTORS, NAMES
from detectors.ensemble._expectation.calendar import Usual
from detectors.ensemble._expectation.expected import Expectation
from detectors.ensemble._readings.reading import DAY, Reading
from detectors.ensemble._readings.scale import Scale
from detectors.ensemble._settings import DETECTOR_NAMES

_CHANNEL_STATISTICS = tuple(Statistic(row.detector, row.statistic, row.length) for row in CHANNELS)
_CHANNEL_SPANS = spans_of(tuple(s._replace(length=s.length or 128) for s in _CHANNEL_STATISTICS))
# Channels whose plain score in sigmas is a feature too.
_PLAIN = tuple(
    map(
        NAMES.index,
        (
            "residual_1",
            "residual_4",
            "residual_16",
            "value_1",
            "brief_shape_8",
            "shape_32",
            "pattern_16",
            "pattern_64",
        ),
    )
)
_LEAST_SIGMAS = 2.0
_SHORTEST_BLOCK, _LONGEST_BLOCK = 16, 2048

# The features of every point: the ratios of the channels and of the recent points, the context,
# the plain channels, the excursion, and one for each detector that is turned off.
RECENT_AT, _CONTEXT_AT = RATIOS, 2 * RATIOS
_PLAIN_AT = _CONTEXT_AT + context.FEATURES
EXCURSION_AT = _PLAIN_AT + len(_PLAIN)
OFF_AT = EXCURSION_AT + excursions.FEATURES
QUICK = OFF_AT + DETECTORS
# Those of the clock follow, and change once a quarter hour.
FEATURES = QUICK + clock.FEATURES

# The statistics of the channels, the recent points and the clock, and where their ratios start.
STATISTICS = (*_CHANNEL_STATISTICS, *recent.STATISTICS, *clock.STATISTICS)
RATIOS_AT = (0, RECENT_AT, QUICK)


def _detectors() -> Integers:
    """Whose each feature is, or -1. The clock's are off with STAN, whose method they follow."""
    owners = np.full(FEATURES, -1)
    own = [DETECTOR_NAMES.index(each.detector) if each.detector else -1 for each in STATISTICS]
    for part, at in enumerate(RATIOS_AT[:2]):
        ratios = own[part * WIDTH : (part + 1) * WIDTH] * len(LIMITS)
        owners[at : at + len(ratios)] = ratios
    owners[_PLAIN_AT:EXCURSION_AT] = [own[c] for c in _PLAIN]
    owners[QUICK:] = DETECTOR_NAMES.index("stan")
    return owners


DETECTOR_OF = _detectors()
_RECENT_SPANS = recent.SPANS
_RESIDUAL = RECENT_AT + MEDIAN * WIDTH + recent.RESIDUAL + 1
_ERROR = RECENT_AT + MEDIAN * WIDTH + recent.ERROR


class Evidence(Record):
    channels: Past
    recent: Recent
    excursions: Excursions
    clock: Clock


class Features(Record):
    """Of the latest point. Kept for the length of a call, and not for each series."""

    values: Singles = array(QUICK)
    strongest: Floats = array(DETECTOR_NAMES)  # each detector's largest feature


@kernel
def gather(
    evidence: Evidence,
    channels: Channels,
    reading: Reading,
    scale: Scale,
    expectation: Expectation,
    usual: Usual,
    features: Features,
) -> None:
    """Write the features, and then let the point become the past."""
    out, past, own = features.values, evidence.channels, evidence.recent
    for c in range(WIDTH):
        past.statistics[c], past.floors[c] = channels.each[c].score, _LEAST_SIGMAS
    compare(past, out)
    compare(own.past, out[RECENT_AT:])
    context.describe(own, reading, scale, expectation, usual, out[_CONTEXT_AT:])
    for i in range(len(_PLAIN)):
        out[_PLAIN_AT + i] = past.statistics[_PLAIN[i]] / _LEAST_SIGMAS
    for i in range(OFF_AT - EXCURSION_AT):
        out[EXCURSION_AT + i] = evidence.excursions.features[i]
    squash_all(out[_CONTEXT_AT:OFF_AT])
    features.strongest[:] = 0.0
    for at in THIRD * WIDTH, RECENT_AT + THIRD * WIDTH:
        for f in range(at, at + WIDTH):
            if DETECTOR_OF[f] >= 0:
                features.strongest[DETECTOR_OF[f]] = max(
                    features.strongest[DETECTOR_OF[f]], abs(out[f])
                )
    note_turmoil(own, max(abs(out[_RESIDUAL]), abs(out[_ERROR])) > 1.25)
    longest = max(_LONGEST_BLOCK, 3 * DAY // max(reading.step, 10**7) * reading.is_dated)
    remember(past, reading.position, _CHANNEL_SPANS, _SHORTEST_BLOCK, longest)
    remember(own.past, reading.position, _RECENT_SPANS, _SHORTEST_BLOCK, longest)
