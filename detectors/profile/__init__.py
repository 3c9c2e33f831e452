"""The left matrix profile, DAMP and MADRID (Lu, Keogh and colleagues, 2023)."""

from detectors.profile._batch import DampResult, damp, left_profile
from detectors.profile._madrid import madrid, warm_up
from detectors.profile._ranking import Anomaly, Discord, MadridResult, Ranking
from detectors.profile._stream import Damp, LeftProfile, Matches

__all__ = [
    "Anomaly",
    "Damp",
    "DampResult",
    "Discord",
    "LeftProfile",
    "MadridResult",
    "Matches",
    "Ranking",
    "damp",
    "left_profile",
    "madrid",
    "warm_up",
]
