"""Accuracy measures. Labels mark each anomalous point; higher scores are stranger.

No measure uses point adjustment. A NaN score ranks below every other, and a measure that is
undefined for its input, such as recall with nothing to find, is NaN.
"""

from detectors.evaluation._curves import auc_pr, auc_roc
from detectors.evaluation._events import detection_delays, event_f1, top_hit
from detectors.evaluation._nab import NabTally, nab_score, nab_tally
from detectors.evaluation._ranges import auc_ptrt, range_f_score, range_precision, range_recall
from detectors.evaluation._volume import Volumes, vus

__all__ = [
    "NabTally",
    "Volumes",
    "auc_pr",
    "auc_ptrt",
    "auc_roc",
    "detection_delays",
    "event_f1",
    "nab_score",
    "nab_tally",
    "range_f_score",
    "range_precision",
    "range_recall",
    "top_hit",
    "vus",
]
