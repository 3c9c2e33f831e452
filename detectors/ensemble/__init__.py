"""The default detector: every family at several lengths, fused into one score and alarms."""

from detectors.ensemble._ensemble import Ensemble, observe_many
from detectors.ensemble._results import (
    Calibration,
    Change,
    Cycle,
    Finding,
    Kind,
    Moment,
    Peak,
    Report,
    Routine,
    Severity,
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
from detectors.ensemble._warm_up import warm_up, warm_up_others, warm_up_scoring

__all__ = [
    "DETECTOR_NAMES",
    "MIN_TRAIN",
    "Calibration",
    "Change",
    "Cycle",
    "DetectorName",
    "Direction",
    "Ensemble",
    "Finding",
    "Kind",
    "Moment",
    "Peak",
    "Report",
    "Routine",
    "Settings",
    "Severity",
    "Status",
    "Stretch",
    "Training",
    "observe_many",
    "warm_up",
    "warm_up_others",
    "warm_up_scoring",
]
