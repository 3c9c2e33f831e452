"""The numbers that `scripts/fit-groups` fits."""

import json
import pkgutil
from typing import NamedTuple


class Fitted(NamedTuple):
    """All are given as positive.

    *_weight: of each view and of the unrest, where the forecast has 1. The swing's is negative.
    sudden_base: added to the evidence before and after a sudden change, to damp small ones.
    *_deviations, *_margin: a channel alarms this many standard deviations above its mean, or
        this many times as high as its usual peaks if that is higher.
    suspect: a block this many standard deviations above the mean, in the lasting channel, is
        not learned.
    *_blame: like the weights, for the members' shares.
    """

    relation_weight: float
    neighbour_weight: float
    step_weight: float
    swing_weight: float
    bias_weight: float
    unrest_weight: float
    own_weight: float
    sudden_base: float
    lasting_deviations: float
    lasting_margin: float
    sudden_deviations: float
    sudden_margin: float
    steady_deviations: float
    steady_margin: float
    suspect: float
    own_blame: float
    relation_blame: float
    neighbour_blame: float
    step_blame: float


FITTED = Fitted(**json.loads(pkgutil.get_data(__package__, "fitted.json") or b""))
