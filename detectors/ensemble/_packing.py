"""A new series' memory is nearly all runs of equal words, and is kept as those between calls.

So a flood of names that each get a point or two takes little memory. The packed form is an array
of 32-bit words: its own length, and then pairs of a word and how often it repeats.
"""

import numpy as np
from numpy.typing import NDArray

from detectors._jit import kernel
from detectors.ensemble._state import State
from detectors.sampling import GAP

Words = NDArray[np.int32]

# The state, and more values than a series can have before its first review.
PACKED_WORDS = State.dtype.itemsize // 4 + 2 * GAP
# The lengths that a packed array may have. Beyond the last, packing would be slow.
LENGTHS = (640, 2048)
_LONGEST = LENGTHS[-1]
_STRIDE = 32


@kernel
def pack_words(words: Words, packed: Words) -> int:
    """Write the pairs, and return the length that they need. It stops once that is too long."""
    at, length = 0, 1
    while at < PACKED_WORDS and length + 2 <= _LONGEST:
        end = _end_of_run(words, at)
        packed[length], packed[length + 1] = words[at], end - at
        at, length = end, length + 2
    return length if at == PACKED_WORDS else _LONGEST + 1


@kernel
def unpack_words(packed: Words, words: Words) -> None:
    at, pair = 0, 1
    while at < PACKED_WORDS:
        word, count = packed[pair], int(packed[pair + 1])
        for i in range(np.uint64(at), np.uint64(at + count)):
            words[i] = word
        at, pair = at + count, pair + 2


@kernel
def repack(words: Words, packed: Words, scratch: Words) -> bool:
    """Bring `packed` up to date, if it has the room."""
    length = pack_words(words, scratch)
    if length > len(packed):
        return False
    for i in range(1, length):
        packed[i] = scratch[i]
    return True


@kernel
def _end_of_run(words: Words, start: int) -> int:
    word, end = words[start], start + 1
    while end < PACKED_WORDS and words[end] == word:
        end += 1
        while end % (_STRIDE // 4) == 0 and end + _STRIDE <= PACKED_WORDS:
            differences = 0
            for i in range(np.uint64(end), np.uint64(end + _STRIDE)):
                differences |= words[i] ^ word
            if differences:
                break
            end += _STRIDE
    return end
