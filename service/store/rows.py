"""The row that is stored for each point, and how a run of them is made small.

Times and values are kept whole. An ordinary point's scores and expected value are rounded before
they are first stored, so that sealing, which loses nothing, needs few bits for them.
"""

import math
import struct
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from detectors._jit import inlined, kernel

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

# A point that scores more than this is kept exactly.
ORDINARY_SCORE = 2.5
# Above this its main score is, which groups then take as evidence.
ROUNDED_SCORE = 1.0
SCORE_STEP = 1 / 16
# The most that an expected value moves, as a share of its distance from the value.
EXPECTED_ERROR = 1 / 16

_SCORES = 5
_JOINED = np.dtype([*ROW.descr[:3], ("scores", "<f4", (_SCORES,))])
_EXACT = np.dtype(_JOINED.descr[2:])
_NO_SCORE = -128
# A residual is the first 12 bits of its 32-bit float, of which four are significant.
_DROPPED_BITS = 20
_SIGN_BIT = 11
# `exact_fields` has a bit for each score that the codes do not give, then for `expected`.
_CODED = np.dtype(
    [
        ("step", "<i8"),
        ("value", "<f8"),
        ("residual", "<u2"),
        ("exact_fields", "u1"),
        ("scores", "u1", (_SCORES,)),
    ]
)
# The first time; the least step from it, and the unit of the rest; the largest residual.
_SCALES = struct.Struct("<qqqH")
_BITS = (1 << np.arange(8, dtype=np.uint8))[:, None]


def round_ordinary(rows: Rows, keep: NDArray[np.bool_] | bool = False) -> None:
    """In place, but for those to `keep`. A row is rounded by itself, whatever its batch."""
    _round(rows.view(_JOINED), np.full(rows.size, keep))


def shrink(rows: Rows) -> bytes:
    """Bit planes of small numbers, to be compressed, and after them what those do not give."""
    coded, exact = np.zeros(rows.size, _CODED), np.zeros(rows.size, _EXACT)
    least, unit, largest, exact_count = _encode(rows.view(_JOINED).copy(), coded, exact)
    scales = _SCALES.pack(rows["time"][0], least, unit, largest)
    return scales + _to_bit_planes(coded) + _to_bit_planes(exact[:exact_count])


def expand(shrunk: bytes, count: int) -> Rows:
    """The `count` rows that `shrink` was given."""
    first, least, unit, largest = _SCALES.unpack_from(shrunk)
    end = _SCALES.size + _CODED.itemsize * 8 * -(-count // 8)
    coded = _from_bit_planes(shrunk[_SCALES.size : end], count, _CODED)
    joined = np.empty(count, _JOINED)
    steps = coded["step"] * unit + least
    steps[0] = first
    sizes, changes = largest - coded["residual"], coded["scores"]
    scores = (changes >> 1 ^ -(changes & 1)).view(np.int8).cumsum(axis=0, dtype=np.int8)
    bits = sizes.astype(np.uint32)
    residuals = (bits << 31 | bits >> 1 << _DROPPED_BITS).view(np.float32)
    joined["time"], joined["value"] = steps.cumsum(), coded["value"]
    with np.errstate(all="ignore"):
        joined["expected"] = coded["value"] - residuals
    joined["scores"] = np.where(scores == _NO_SCORE, np.nan, scores * SCORE_STEP)
    places = np.flatnonzero(coded["exact_fields"])
    if places.size:
        exact, own = _from_bit_planes(shrunk[end:], places.size, _EXACT), joined[places]
        is_exact = coded["exact_fields"][places, None] & _BITS.T != 0
        np.copyto(own["scores"], exact["scores"], where=is_exact[:, :_SCORES])
        np.copyto(own["expected"], exact["expected"], where=is_exact[:, _SCORES])
        joined[places] = own
    return joined.view(ROW)


def warm_up() -> None:
    """Compile the kernels, or load them from the cache."""
    rows = np.zeros(1, ROW)
    round_ordinary(rows)
    shrink(rows)


@kernel
def _round(rows: Any, keep: NDArray[np.bool_]) -> None:
    for at in range(len(rows)):
        row = rows[at]
        value, expected, scores = row["value"], row["expected"], row["scores"]
        if keep[at] or scores[0] > ORDINARY_SCORE:
            continue
        near = _residual(value, expected)[1]
        if math.isfinite(near) and abs(near - expected) <= EXPECTED_ERROR * abs(value - expected):
            row["expected"] = near
        for place in range(int(scores[0] > ROUNDED_SCORE), _SCORES):
            steps = np.rint(scores[place] / SCORE_STEP) + 0.0
            if abs(steps) < -_NO_SCORE:
                scores[place] = steps * SCORE_STEP


@kernel
def _encode(rows: Any, coded: Any, exact: Any) -> tuple[int, int, int, int]:
    """Fill in `coded` and the start of `exact`. Returns the scales, and how many are exact."""
    least = unit = largest = exact_count = 0
    for at in range(len(rows)):
        row, out = rows[at], coded[at]
        if at:
            out["step"] = step = row["time"] - rows[at - 1]["time"]
            least = min(least, step) if at > 1 else step
        code, near = _residual(row["value"], row["expected"])
        out["value"], out["residual"], largest = row["value"], code, max(largest, code)
        for place in range(_SCORES):
            score = row["scores"][place]
            steps = _score_code(score)
            change = steps - (_score_code(rows[at - 1]["scores"][place]) if at else 0)
            change = (change + 128) % 256 - 128
            out["scores"][place] = 2 * change if change >= 0 else -2 * change - 1
            if not _is_same(math.nan if steps == _NO_SCORE else steps * SCORE_STEP, score):
                out["exact_fields"] |= 1 << place
                exact[exact_count]["scores"][place] = score
        if not _is_same(near, row["expected"]):
            out["exact_fields"] |= 1 << _SCORES
            exact[exact_count]["expected"] = row["expected"]
        exact_count += out["exact_fields"] != 0
    for at in range(1, len(rows)):
        excess = coded[at]["step"] - least
        # Below 0 it has overflowed, and only a unit of 1 brings it back.
        unit = math.gcd(unit, excess) if excess >= 0 else 1
    unit = max(unit, 1)
    for at in range(len(rows)):
        coded[at]["step"] = (coded[at]["step"] - least) // unit if at else 0
        coded[at]["residual"] = largest - coded[at]["residual"]
    return least, unit, largest, exact_count


@inlined
def _residual(value: float, expected: float) -> tuple[int, float]:
    """Its code, which has the sign last, and the expected value that the code stands for."""
    bits = np.int64(np.float32(value - expected).view(np.uint32))
    kept = (bits + (1 << _DROPPED_BITS - 1) & 0xFFFFFFFF) >> _DROPPED_BITS
    code = kept << 1 & (2 << _SIGN_BIT) - 1 | kept >> _SIGN_BIT
    return int(code), value - np.float64(np.uint32(kept << _DROPPED_BITS).view(np.float32))


@inlined
def _score_code(score: float) -> int:
    return int(score / SCORE_STEP) if abs(score / SCORE_STEP) < -_NO_SCORE else _NO_SCORE


@inlined
def _is_same(one: float, other: float) -> bool:
    return one == other or (math.isnan(one) and math.isnan(other))


def _to_bit_planes(records: Rows) -> bytes:
    """Every record's first bit, then every second one. Bits that seldom change then compress."""
    planes = records.view(np.uint8).reshape(records.size, records.itemsize).T.copy()
    return np.packbits(planes[:, None] & _BITS, axis=2).tobytes()


def _from_bit_planes(packed: bytes, count: int, layout: np.dtype[np.void]) -> Rows:
    planes = np.frombuffer(packed, np.uint8).reshape(layout.itemsize, 8, -1)
    table = np.bitwise_or.reduce(np.unpackbits(planes, axis=2, count=count) * _BITS, axis=1)
    records: Rows = table.T.copy().ravel().view(layout)
    return records
