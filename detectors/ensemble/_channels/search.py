"""The hot loops: the nearest earlier window, straight from the history and with no kept state.

A distance and its position share one integer, so that finding both is a single vector minimum.
"""

from typing import Any

import numpy as np

from detectors._base import Singles
from detectors._extremes import smaller
from detectors._jit import kernel, vector_kernel

TAPS = 16
BRIEF_TAPS = 8
_PLACE_BITS = 11
_RUN = 1 << _PLACE_BITS
_PLACE = np.int32(_RUN - 1)
_FARTHEST = np.int32(0x7F000000)
# Covers what single precision loses when a large offset is taken out again.
_CANCELLATION = np.float32(1 + 1e-6)


@vector_kernel
def _key(squared: np.float32, place: np.int32) -> np.int32:
    return np.int32((np.float32(squared).view(np.int32) & ~_PLACE) | place)


@vector_kernel
def _scan(
    values: Singles, query: Singles, count: int, spacing: int, least: np.float32
) -> tuple[np.int32, np.int32]:
    """The least keys among `count` windows: as they stand, and each less its own mean."""
    plain = centred = _FARTHEST
    for start in range(np.uint64(count)):
        total, squares = np.float32(0), least
        for tap in range(TAPS):
            offset = np.uint64(tap * spacing)
            gap = values[start + offset] - query[offset]
            total += gap
            squares += gap * gap
        place = np.int32(_PLACE - np.int32(start))
        plain = min(plain, _key(squares, place))
        rest = squares * _CANCELLATION - total * total * np.float32(1 / TAPS)
        centred = min(centred, _key(rest, place))
    return plain, centred


@vector_kernel
def _scan_brief(values: Singles, query: Singles, count: int) -> float:
    least: Any = np.float32(np.inf)
    for start in range(np.uint64(count)):
        total = squares = np.float32(0)
        for tap in range(BRIEF_TAPS):
            gap = values[start + np.uint64(tap)] - query[tap]
            total += gap
            squares += gap * gap
        rest: Any = squares * _CANCELLATION - total * total * np.float32(1 / BRIEF_TAPS)
        least = smaller(least, rest)
    return float(least)


@kernel
def nearest_windows(values: Singles, spacing: int, count: int, least: float) -> tuple[int, int]:
    """Where the nearest of the first `count` windows start, with and without their means.

    A window is TAPS values, `spacing` apart, and the query is the last one. Squared distances
    well under `least` tie, and the latest window wins a tie.
    """
    query = values[len(values) - 1 - (TAPS - 1) * spacing :]
    best_plain = best_centred = _FARTHEST
    plain_at = centred_at = 0
    for first in range(0, count, _RUN):
        size = min(_RUN, count - first)
        plain, centred = _scan(values[first:], query, size, spacing, np.float32(least))
        if plain & ~_PLACE <= best_plain:
            best_plain, plain_at = plain & ~_PLACE, first + int(_PLACE - (plain & _PLACE))
        if centred & ~_PLACE <= best_centred:
            best_centred, centred_at = centred & ~_PLACE, first + int(_PLACE - (centred & _PLACE))
    return plain_at, centred_at


@kernel
def nearest_brief(values: Singles) -> float:
    """The distance a point from the last BRIEF_TAPS values to an earlier run, means aside."""
    count = len(values) - 2 * BRIEF_TAPS + 1
    least = _scan_brief(values, values[len(values) - BRIEF_TAPS :], count)
    return float(np.sqrt(max(least, 0.0) / BRIEF_TAPS))


@vector_kernel
def nearest_value(values: Singles, value: np.float32) -> float:
    least: Any = np.float32(np.inf)
    for i in range(np.uint64(len(values))):
        least = smaller(least, abs(values[i] - value))
    return float(least)


@vector_kernel
def halve(values: Singles, apart: int, out: Singles) -> Singles:
    """Means of pairs. With `apart` doubling each time, these are Haar's coarse coefficients."""
    for i in range(np.uint64(len(values) - apart)):
        out[i] = np.float32(0.5) * (values[i] + values[i + np.uint64(apart)])
    return out[: len(values) - apart]
