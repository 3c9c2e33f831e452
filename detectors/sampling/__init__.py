"""How much training is enough: FastUTS-AD, with labels and without."""

from detectors.sampling._rule import GAP
from detectors.sampling._unlabelled import Verdict, assess_warm_up, sample_training

__all__ = ["GAP", "Verdict", "assess_warm_up", "sample_training"]
