"""Which members the evidence comes from."""

import numpy as np

from detectors._base import Floats
from detectors._jit import kernel
from detectors.group._errors import FORECAST, NEIGHBOUR, OWN, RELATION, STEP
from detectors.group._fitted import Fitted

DIRECT, RELATED = range(2)
# Members whose relations are at least this share as far off as the worst are as suspect as it.
_AS_SUSPECT = 0.5


@kernel
def suspicion(ratios: Floats, fitted: Fitted) -> Floats:
    """By row, kind (`DIRECT` or `RELATED`) and member, from ratios by row, view and member."""
    found = np.empty((ratios.shape[0], 2, ratios.shape[2]))
    for row in range(ratios.shape[0]):
        for member in range(ratios.shape[2]):
            found[row, RELATED, member] = fitted.relation_blame * ratios[row, RELATION, member] ** 2
            found[row, DIRECT, member] = (
                ratios[row, FORECAST, member] ** 2
                + fitted.own_blame * ratios[row, OWN, member] ** 2
                + fitted.neighbour_blame * ratios[row, NEIGHBOUR, member] ** 2
                + fitted.step_blame * ratios[row, STEP, member] ** 2
            )
    return found


@kernel
def blame(suspected: Floats, witness: Floats) -> Floats:
    """For each member, from the suspicion in one row or in a whole alarm.

    A fault also spoils the relation of every member that it helps to predict, so just one is
    blamed for that: of those whose relations are worst, the one with the highest `witness`.
    """
    blamed: Floats = suspected[DIRECT].copy()
    worst, chosen = suspected[RELATED].max(), suspected[RELATED].argmax()
    for member in range(len(blamed)):
        if suspected[RELATED, member] >= _AS_SUSPECT * worst and witness[member] > witness[chosen]:
            chosen = member
    blamed[chosen] += worst
    return blamed


@kernel
def blame_rows(suspected: Floats) -> Floats:
    blamed = np.empty((suspected.shape[0], suspected.shape[2]))
    for row in range(len(suspected)):
        blamed[row] = blame(suspected[row], suspected[row, DIRECT])
    return blamed
