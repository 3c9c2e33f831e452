"""The ensemble's channels: each is one way of looking at the series, over one length."""

from typing import NamedTuple

import numpy as np

from detectors.ensemble._settings import DETECTOR_NAMES, DetectorName

# Stands for the series' own window.
OWN = 0


class Channel(NamedTuple):
    """What a channel measures, and the weights of its score.

    novelty: its vote on reaching its highest earlier peaks.
    excess: its vote on reaching the peaks that keep coming back.
    fault: its further vote for passing those, in a series that is otherwise tidy.
    rank: its share in `top`.
    """

    detector: DetectorName
    statistic: str
    length: int
    novelty: float = 0.0
    excess: float = 0.0
    fault: float = 0.0
    rank: float = 0.0


# docs/accuracy.md says how the weights were fitted.
CHANNELS = (
    Channel("dwt_ttest", "level", 1, excess=0.04, fault=0.87, rank=0.05),
    Channel("dwt_ttest", "level", 2, excess=0.16),
    Channel("dwt_ttest", "level", 4, excess=0.4, rank=0.35),
    Channel("dwt_ttest", "level", 8, fault=0.8),
    Channel("dwt_ttest", "level", 16, excess=0.11, fault=2.7, rank=0.35),
    Channel("dwt_ttest", "step", 4, novelty=0.01),
    Channel("dwt_ttest", "step", 16, novelty=0.01),
    Channel("dwt_ttest", "step", 64, novelty=0.04, excess=0.07),
    Channel("profile", "level", 1, excess=0.1),
    Channel("profile", "shape", 8, excess=0.04),
    Channel("profile", "shape", 16, novelty=0.17, excess=0.09, rank=1.4),
    Channel("profile", "shape", 32, rank=1.3),
    Channel("profile", "shape", 64, novelty=0.26, fault=0.55, rank=1.0),
    Channel("profile", "shape", 128, novelty=0.13, rank=1.0),
    Channel("profile", "shape", 256, rank=0.5),
    Channel("profile", "shape", 512, novelty=0.02, rank=0.15),
    Channel("profile", "shape", OWN, fault=0.4, rank=1.0),
    Channel("profile", "pattern", 16, excess=0.05),
    Channel("profile", "pattern", 32, excess=0.02),
    Channel("profile", "pattern", 64, excess=0.01),
    Channel("profile", "pattern", 128, novelty=0.09),
    Channel("profile", "pattern", 256, novelty=0.02),
    Channel("profile", "pattern", 512, novelty=0.01),
    Channel("profile", "pattern", OWN, novelty=0.03, excess=0.22),
    Channel("stan", "level", 1, excess=0.02),
    Channel("stan", "level", 4, excess=0.01),
    Channel("stan", "level", 16, excess=0.15, fault=0.15, rank=0.2),
    Channel("stan", "level", 64, excess=0.1, rank=0.2),
    Channel("stan", "deviation", 16, excess=0.09, fault=0.28),
    Channel("stan", "deviation", 64, novelty=0.05, rank=0.4),
    # With no statistic named, all eight are watched and the one that departed most is reported.
    Channel("stan", "", 16, excess=0.16),
    Channel("stan", "", 64, rank=1.0),
    Channel("stan", "", 256, novelty=0.01),
    Channel("stan", "", OWN, novelty=0.01),
    Channel("stan", "deviation", 16, rank=0.8),
    Channel("stan", "deviation", 64, excess=0.08, rank=0.7),
    Channel("stan", "deviation", 256, rank=0.8),
    Channel("stan", "deviation", OWN, novelty=0.01),
    Channel("damp", "shape", OWN, excess=0.7, rank=1.0),
)
COUNT = len(CHANNELS)

# Where each run of channels starts, and how many it has.
COARSE, COARSE_LEVELS = 0, 5
DETAIL, DETAIL_LEVELS = 5, 3
VALUE = 8
BRIEF = 9
SHAPE, PATTERN, PROFILE_LENGTHS = 10, 17, 7
LEVEL, LEVEL_LENGTHS = 24, 4
ROUGHNESS, ROUGHNESS_LENGTHS = 28, 2
SUMMARY, SUMMARY_LENGTHS = 30, 4
ACTIVITY = 34
DISCORD = 38

PROFILE, DAMP, STAN = map(DETECTOR_NAMES.index, ("profile", "damp", "stan"))
FAMILIES = len(DETECTOR_NAMES)

# Kernels see arrays as constants.
FAMILY = np.array([DETECTOR_NAMES.index(channel.detector) for channel in CHANNELS])
LENGTH = np.array([channel.length for channel in CHANNELS])
NOVELTY = np.array([channel.novelty for channel in CHANNELS])
EXCESS = np.array([channel.excess for channel in CHANNELS])
FAULT = np.array([channel.fault for channel in CHANNELS])
RANK = np.array([channel.rank for channel in CHANNELS])
