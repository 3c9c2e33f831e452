"""The row that is stored for each point, and how a run of them is made small.

Times and values are kept whole. An ordinary point's scores and expected value are rounded before
they are first stored, so that sealing, which loses nothing, needs few bits for them.
"""

import struct
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from detectors._base import Floats, Singles

ROW = np.dtype(
    [
        ("time", "<i8"),
        ("value", "<f8"),
        ("expected", "<f8"),
        ("score", "<f4"),
        ("detector_scores", "<f4", (4,)),
    ]
)

Rows: TypeAlias = NDArray[np.void]

# A point that scores more is kept exactly. Groups make nothing of a score up to this.
ORDINARY_SCORE = 1.0
SCORE_STEP = 1 / 32
# The most that an expected value moves, as a share of its distance from the value.
EXPECTED_ERROR = 1 / 64

_SCORES = 5
_JOINED = np.dtype([*ROW.descr[:3], ("scores", "<f4", (_SCORES,))])
_EXACT = np.dtype(_JOINED.descr[2:])
_NO_SCORE = -128
# A residual is the first 14 bits of its 32-bit float, of which six are significant.
_DROPPED_BITS = 18
_SIGN_BIT = 13
_CODED = np.dtype(
    [
        ("step", "<u8"),
        ("value", "<f8"),
        ("residual", "<u2"),
        ("is_exact", "?"),
        ("scores", "u1", (_SCORES,)),
    ]
)
# The first time; the least step from it, and the unit of the rest; the largest residual.
_SCALES = struct.Struct("<qqQH")
_BITS = (1 << np.arange(8, dtype=np.uint8))[:, None]


def round_ordinary(rows: Rows, keep: NDArray[np.bool_] | bool = False) -> None:
    """In place, but for those to `keep`. A row is rounded by itself, whatever its batch."""
    joined = rows.view(_JOINED)
    values, expected, scores = joined["value"], joined["expected"], joined["scores"]
    is_kept = (rows["score"] > ORDINARY_SCORE) | keep
    with np.errstate(all="ignore"):
        near = _expected_from(values, _residual_codes(values, expected))
        is_close = np.abs(near - expected) <= EXPECTED_ERROR * np.abs(values - expected)
        np.copyto(expected, near, where=is_close & np.isfinite(near) & ~is_kept)
        steps = np.rint(scores / SCORE_STEP) + 0.0
    np.copyto(scores, steps * SCORE_STEP, where=(np.abs(steps) < -_NO_SCORE) & ~is_kept[:, None])


def shrink(rows: Rows) -> bytes:
    """Bit planes of small numbers, for LZ4, and after them the rows that those do not give."""
    joined, coded = rows.view(_JOINED), np.zeros(rows.size, _CODED)
    times, values = joined["time"], joined["value"]
    with np.errstate(all="ignore"):
        residuals = _residual_codes(values, joined["expected"])
        scores = _score_codes(joined["scores"])
        is_coded = _is_same(_expected_from(values, residuals), joined["expected"])
    is_coded &= _is_same(_scores_from(scores), joined["scores"]).all(axis=1)
    steps = times[1:] - times[:-1]
    least = int(steps.min()) if steps.size else 0
    excess = (steps - least).view(np.uint64)
    unit = int(np.gcd.reduce(excess)) or 1
    sizes = residuals << 1 & (2 << _SIGN_BIT) - 1 | residuals >> _SIGN_BIT
    largest = int(sizes.max())
    scores[1:] -= scores[:-1].copy()
    coded["step"][1:], coded["value"], coded["is_exact"] = excess // unit, values, ~is_coded
    coded["residual"], coded["scores"] = largest - sizes, (scores << 1 ^ scores >> 7).view(np.uint8)
    exact = joined[["expected", "scores"]][~is_coded].astype(_EXACT)
    scales = _SCALES.pack(times[0], least, unit, largest)
    return scales + _to_bit_planes(coded) + _to_bit_planes(exact)


def expand(shrunk: bytes, count: int) -> Rows:
    """The `count` rows that `shrink` was given."""
    first, least, unit, largest = _SCALES.unpack_from(shrunk)
    end = _SCALES.size + _CODED.itemsize * 8 * -(-count // 8)
    coded = _from_bit_planes(shrunk[_SCALES.size : end], count, _CODED)
    joined = np.empty(count, _JOINED)
    steps = (coded["step"] * unit).view(np.int64) + least
    steps[0] = first
    sizes, changes, is_exact = largest - coded["residual"], coded["scores"], coded["is_exact"]
    scores = (changes >> 1 ^ -(changes & 1)).view(np.int8).cumsum(axis=0, dtype=np.int8)
    joined["time"], joined["value"] = steps.cumsum(), coded["value"]
    with np.errstate(all="ignore"):
        joined["expected"] = _expected_from(coded["value"], sizes >> 1 | (sizes & 1) << _SIGN_BIT)
    joined["scores"] = _scores_from(scores)
    if exact_count := int(np.count_nonzero(is_exact)):
        exact = _from_bit_planes(shrunk[end:], exact_count, _EXACT)
        joined["expected"][is_exact] = exact["expected"]
        joined["scores"][is_exact] = exact["scores"]
    return joined.view(ROW)


def _residual_codes(values: Floats, expected: Floats) -> NDArray[np.uint16]:
    bits = (values - expected).astype(np.float32).view(np.uint32)
    return ((bits + (1 << _DROPPED_BITS - 1)) >> _DROPPED_BITS).astype(np.uint16)


def _expected_from(values: Floats, codes: NDArray[np.uint16]) -> Floats:
    return values - (codes.astype(np.uint32) << _DROPPED_BITS).view(np.float32)


def _score_codes(scores: Singles) -> NDArray[np.int8]:
    steps = scores / SCORE_STEP
    return np.where(np.abs(steps) < -_NO_SCORE, steps, _NO_SCORE).astype(np.int8)


def _scores_from(codes: NDArray[np.int8]) -> Singles:
    return np.where(codes == _NO_SCORE, np.float32(np.nan), codes * np.float32(SCORE_STEP))


def _is_same(one: Floats | Singles, other: Floats | Singles) -> NDArray[np.bool_]:
    same: NDArray[np.bool_] = (one == other) | (np.isnan(one) & np.isnan(other))
    return same


def _to_bit_planes(records: Rows) -> bytes:
    """Every record's first bit, then every second one. Bits that seldom change then compress."""
    planes = records.view(np.uint8).reshape(records.size, records.itemsize).T.copy()
    return np.packbits(planes[:, None] & _BITS, axis=2).tobytes()


def _from_bit_planes(packed: bytes, count: int, layout: np.dtype[np.void]) -> Rows:
    planes = np.frombuffer(packed, np.uint8).reshape(layout.itemsize, 8, -1)
    table = np.bitwise_or.reduce(np.unpackbits(planes, axis=2, count=count) * _BITS, axis=1)
    records: Rows = table.T.copy().ravel().view(layout)
    return records
