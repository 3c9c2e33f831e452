"""How much training is enough: FastUTS-AD with labels, and its stopping rule without them.

Sun, Li, Liang and others, Journal of Big Data 11, 83 (2024).
"""

from detectors.sampling._models import NearestNeighbourModel, PyodModel, StanModel, WindowModel
from detectors.sampling._rule import GAP
from detectors.sampling._samplers import Sampling
from detectors.sampling._search import (
    Measure,
    Procedure,
    Trained,
    fast_uts_ad,
    train_on_everything,
    welch_p_value,
)
from detectors.sampling._unlabelled import Verdict, assess_warm_up, sample_training

__all__ = [
    "GAP",
    "Measure",
    "NearestNeighbourModel",
    "Procedure",
    "PyodModel",
    "Sampling",
    "StanModel",
    "Trained",
    "Verdict",
    "WindowModel",
    "assess_warm_up",
    "fast_uts_ad",
    "sample_training",
    "train_on_everything",
    "welch_p_value",
]
