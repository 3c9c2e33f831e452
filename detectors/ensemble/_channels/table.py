"""The channels: each is one way of looking at the series, over one length."""

from typing import NamedTuple

import numpy as np

from detectors._base import Integers
from detectors.ensemble._settings import DETECTOR_NAMES, DetectorName

# Stands for the series' own window.
OWN = 0


class Row(NamedTuple):
    """measure: what is worked out, which with the length names the channel.
    statistic: what an alarm says departed. With none, it is the STAN statistic that departed most.
    """

    detector: DetectorName
    measure: str
    statistic: str
    length: int


def _rows(detector: DetectorName, measure: str, statistic: str, *lengths: int) -> list[Row]:
    return [Row(detector, measure, statistic, length) for length in lengths]


_WINDOWS = (16, 32, 64, 128, 256, 512, OWN)
_SUMMARIES = (16, 64, 256, OWN)

CHANNELS = (
    *_rows("dwt_ttest", "residual", "level", 1, 2, 4, 8, 16),
    *_rows("dwt_ttest", "step", "step", 4, 16, 64),
    *_rows("profile", "value", "level", 1),
    *_rows("profile", "brief_shape", "shape", 8),
    *_rows("profile", "shape", "shape", *_WINDOWS),
    *_rows("profile", "pattern", "pattern", *_WINDOWS),
    *_rows("stan", "level", "level", 1, 4, 16, 64),
    *_rows("stan", "roughness", "deviation", 16, 64),
    *_rows("stan", "summary", "", *_SUMMARIES),
    *_rows("stan", "deviation", "deviation", *_SUMMARIES),
    *_rows("damp", "discord", "shape", OWN),
)
COUNT = len(CHANNELS)
NAMES = tuple(f"{row.measure}_{row.length or 'own'}" for row in CHANNELS)

DETECTORS = len(DETECTOR_NAMES)
PROFILE, DAMP, STAN = map(DETECTOR_NAMES.index, ("profile", "damp", "stan"))

# Kernels see arrays as constants.
DETECTOR = np.array([DETECTOR_NAMES.index(row.detector) for row in CHANNELS])
LENGTH = np.array([row.length for row in CHANNELS])


def channels_of(measure: str) -> Integers:
    """The places in the table of one measure's channels."""
    return np.flatnonzero([row.measure == measure for row in CHANNELS])


def names_of(channels: Integers) -> tuple[str, ...]:
    return tuple(NAMES[c] for c in channels)
