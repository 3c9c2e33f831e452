"""The default detector: every family at several lengths, fused into one score and alarms."""

from detectors.ensemble._ensemble import Ensemble, observe_many, warm_up
from detectors.ensemble._results import (
    Calibration,
    Change,
    Finding,
    Kind,
    Moment,
    Peak,
    Report,
    Status,
    Stretch,
    Training,
)
from detectors.ensemble._settings import (
    DETECTOR_NAMES,
    MIN_TRAIN,
    DetectorName,
    Direction,
    Settings,
)

__all__ = [
    "DETECTOR_NAMES",
    "MIN_TRAIN",
    "Calibration",
    "Change",
    "DetectorName",
    "Direction",
    "Ensemble",
    "Finding",
    "Kind",
    "Moment",
    "Peak",
    "Report",
    "Settings",
    "Status",
    "Stretch",
    "Training",
    "observe_many",
    "warm_up",
]
