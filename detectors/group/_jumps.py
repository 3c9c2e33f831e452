"""Jumps that the group has made while it was normal, such as a machine being switched off.

No forecast sees them coming, so each would be an alarm however often it had happened.
"""

from typing import NamedTuple

import numpy as np

from detectors._base import Floats, Integers
from detectors._jit import kernel

_SLOTS, _MOST_A_BLOCK, _HELD = 32, 3, 16
# After a jump the trends, and so the score, take up to this many blocks to settle.
_SETTLING = 8
# A forecast error of this many scales is a jump, and one of half that is looked up.
_JUMP = 5.0
# Between modes, some member moves by this many of its standard deviations, and by this share of
# its range.
_LEAST_STEP, _LEAST_SHARE = 1.5, 0.4
# Two jumps are alike if they differ by less than this share of the earlier one.
_ALIKE = 0.5
# A known jump widens each scale by this many times the error, which leaves that error ordinary.
# It fades by the row, since smoothed errors take some rows to settle.
_EXCUSE, _FADE = 3.0, 0.6


class Jumps(NamedTuple):
    """Forecast errors, in the members' units.

    known: a row for each jump; `used_at` is when it was last seen, or 0 for an empty slot.
    excused: how much error each member is allowed for now.
    noted, before: the latest jumps, and the values that they left.
    """

    known: Floats
    used_at: Integers
    excused: Floats
    noted: Floats
    before: Floats

    @classmethod
    def empty(cls, members: int) -> "Jumps":
        known, used_at = np.zeros((_SLOTS, members)), np.zeros(_SLOTS, np.int64)
        return cls(known, used_at, np.zeros(members), *np.zeros((2, _MOST_A_BLOCK, members)))


@kernel
def excuse(jumps: Jumps, errors: Floats, scales: Floats, row: int) -> None:
    """Move `excused` on by one row, whose forecast errors these are."""
    is_large = False
    for member in range(len(errors)):
        jumps.excused[member] *= _FADE
        is_large |= abs(errors[member]) > _JUMP / 2 * scales[member]
    if not is_large:
        return
    best, least = -1, _ALIKE**2
    for slot in range(_SLOTS):
        size = gap = 0.0
        for member in range(len(errors)):
            if not np.isnan(errors[member]):
                size += (jumps.known[slot, member] / scales[member]) ** 2
                gap += ((errors[member] - jumps.known[slot, member]) / scales[member]) ** 2
        if gap < least * size:
            best, least = slot, gap / size
    if best >= 0:
        jumps.used_at[best] = row
        for member in range(len(errors)):
            if abs(errors[member]) > 0:
                jumps.excused[member] = max(jumps.excused[member], _EXCUSE * abs(errors[member]))


def note_jumps(jumps: Jumps, errors: Floats, scales: Floats, features: Floats, wrong: int) -> None:
    """Note a block's largest jumps, in place of earlier ones. `wrong` blocks have looked wrong."""
    ratios, members = np.abs(errors) / scales, len(scales)
    has_jumped = (ratios > _JUMP).any()
    if has_jumped or not 0 < wrong <= _SETTLING:
        jumps.noted[:] = 0
    if has_jumped:
        rows = np.argsort(-np.nansum(ratios.clip(max=1e100) ** 2, axis=1), kind="stable")
        rows = rows[(ratios[rows] > _JUMP).any(axis=1)][:_MOST_A_BLOCK]
        jumps.noted[: len(rows)] = np.nan_to_num(errors[rows])
        jumps.before[: len(rows)] = features[rows, members : 2 * members]


def learn_jumps(jumps: Jumps, features: Floats, inverse: Floats, spans: Floats, row: int) -> None:
    """Keep the noted jumps that led to this normal block, and still hold. Spikes do not."""
    if not jumps.noted.any():
        return
    level = np.median(features[:_HELD, : len(inverse)], axis=0)
    least = np.maximum(_LEAST_STEP, _LEAST_SHARE * spans * inverse)
    for jump, before in zip(jumps.noted, jumps.before, strict=True):
        step, moved = jump * inverse, (level - before) * inverse
        has_held = moved @ step > _ALIKE * step @ step
        is_large = (np.minimum(np.abs(step), np.abs(moved)) > least).any()
        gaps = np.square(jumps.known * inverse - step).sum(axis=1)
        if has_held and is_large and gaps.min() > (_ALIKE / 2) ** 2 * step @ step:
            slot = jumps.used_at.argmin()
            jumps.known[slot], jumps.used_at[slot] = jump, row
