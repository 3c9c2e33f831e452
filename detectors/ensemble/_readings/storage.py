"""The long history: the latest quarter in single precision, and the rest at a byte a value.

The values are not in the record, since their number depends on the settings. Kernels get them as
`stored`: room for the fine values, oldest first, and then for the blocks of coarse ones.
"""

import math

import numpy as np

from detectors._base import Singles
from detectors._jit import kernel
from detectors._records import Record
from detectors.ensemble._readings.coarse import (
    BLOCK,
    BLOCK_SINGLES,
    read_blocks,
    read_value,
    write_block,
)

# Short windows find a close neighbour sooner, so they search a quarter of the history.
SHORT_SHARE = 4
# Room past the end of the fine values, so that they are shifted only now and then.
SLACK = 256
_FEWEST_FINE = 4096
# Older values are rounded, by at most this power of two of the step to the nearer neighbour.
_UNROUNDED, _ROUNDING_POWER = 512, -10


class Storage(Record):
    """Counts of values."""

    memory: int  # that may be compared with
    fine_room: int
    coarse_room: int
    fine: int
    coarse: int


def rooms_for(memory: int) -> tuple[int, int]:
    """How many fine and coarse values there must be room for."""
    fine = min(max(memory // SHORT_SHARE, _FEWEST_FINE), memory)
    return fine + SLACK, math.ceil((memory - fine) / SLACK) * SLACK


@kernel
def singles_for(fine: int, coarse: int) -> int:
    """How much of `stored` these values take."""
    return fine + coarse // BLOCK * BLOCK_SINGLES


@kernel
def blocks_in(storage: Storage, stored: Singles) -> Singles:
    return stored[storage.fine_room :]


@kernel
def store(storage: Storage, stored: Singles, value: float) -> None:
    if storage.fine == storage.fine_room:
        _make_room(storage, stored)
    stored[storage.fine] = value
    storage.fine += 1


@kernel
def stored_back(storage: Storage, stored: Singles, back: int) -> float:
    """The value `back` positions before the latest."""
    if back < storage.fine:
        return float(stored[storage.fine - 1 - back])
    return read_value(blocks_in(storage, stored), storage.coarse + storage.fine - 1 - back)


@kernel
def latest_values(storage: Storage, stored: Singles, count: int, scratch: Singles) -> Singles:
    """Oldest first, or all if there are fewer. They may lie in the second half of `scratch`."""
    if count <= storage.fine or not storage.coarse:
        return stored[max(storage.fine - count, 0) : storage.fine]
    out, held = scratch[len(scratch) // 2 :], storage.coarse + storage.fine
    read_blocks(blocks_in(storage, stored), storage.coarse // BLOCK, out)
    after = out[storage.coarse :]
    for i in range(np.uint64(storage.fine)):
        after[i] = stored[i]
    return out[max(held - count, 0) : held]


@kernel
def round_older(storage: Storage, stored: Singles) -> None:
    """Call this after each `store`."""
    at = storage.fine - 1 - _UNROUNDED
    if at > 0:
        stored[at] = rounded(float(stored[at - 1]), float(stored[at]), float(stored[at + 1]))


@kernel
def rounded(before: float, value: float, after: float) -> float:
    """`value` without the bits that are far below the noise, so that snapshots compress."""
    step = min(abs(value - before), abs(value - after))
    if math.isnan(before + value + after) or step == 0:
        return value
    grid = math.ldexp(1.0, math.frexp(step)[1] + _ROUNDING_POWER)
    return float(np.rint(value / grid) * grid)


@kernel
def _make_room(storage: Storage, stored: Singles) -> None:
    """Make the oldest fine values coarse, in place of the oldest of all."""
    blocks = blocks_in(storage, stored)
    if storage.coarse_room:
        if storage.coarse == storage.coarse_room:
            _shift(blocks, singles_for(0, SLACK))
            storage.coarse -= SLACK
        for first in range(0, SLACK, BLOCK):
            write_block(blocks, (storage.coarse + first) // BLOCK, stored[first:])
        storage.coarse += SLACK
    _shift(stored[: storage.fine], SLACK)
    storage.fine -= SLACK


@kernel
def _shift(singles: Singles, by: int) -> None:
    words = singles.view(np.int32)
    for i in range(np.uint64(len(words) - by)):
        words[i] = words[i + np.uint64(by)]
