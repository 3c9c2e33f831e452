"""The numbers that `scripts/fit-groups` fits."""

import json
import pkgutil
from typing import NamedTuple


class Fitted(NamedTuple):
    """All are positive.

    forecast_ridge, relation_ridge: added to the diagonal of the members' correlations.
    floor: the least error scale, as a share of a member's standard deviation.
    worst_weight: of the worst member's evidence, beside the mean of all.
    relation_weight, neighbour_weight, own_weight: of each view, where the forecast has 1.
    slow_weight: of the last few dozen rows, in the lasting channel.
    sudden_base: added to the evidence before and after a sudden change, to damp small ones.
    *_deviations, *_margin: a channel alarms this many standard deviations above its mean, or
        this many times as high as its usual peaks if that is higher.
    suspect: a block this many standard deviations above the mean, in the lasting channel, is
        not learned.
    *_blame: like the weights, for the members' shares.
    """

    forecast_ridge: float
    relation_ridge: float
    floor: float
    worst_weight: float
    relation_weight: float
    neighbour_weight: float
    own_weight: float
    slow_weight: float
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


FITTED = Fitted(**json.loads(pkgutil.get_data(__package__, "fitted.json") or b""))
