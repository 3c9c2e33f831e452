"""Old values at one byte each: in blocks, as 255 steps from a block's lowest to its highest.

A block lies in an array of singles as its lowest value, its step, and then its bytes.
"""

import numpy as np

from detectors._base import Singles
from detectors._jit import kernel

BLOCK = 64
_HEAD = 2
BLOCK_SINGLES = _HEAD + BLOCK // 4
_STEPS = 255


@kernel
def write_block(blocks: Singles, number: int, values: Singles) -> None:
    """Of the first BLOCK of `values`."""
    low = high = float(values[0])
    for i in range(BLOCK):
        low, high = min(low, float(values[i])), max(high, float(values[i]))
    set_range(blocks, number, low, high)
    codes, first = blocks.view(np.uint8), 4 * (number * BLOCK_SINGLES + _HEAD)
    for i in range(BLOCK):
        codes[first + i] = int(_STEPS * (values[i] - low) / (high - low) + 0.5) if high > low else 0


@kernel
def range_of(blocks: Singles, number: int) -> tuple[float, float]:
    low, step = float(blocks[number * BLOCK_SINGLES]), float(blocks[number * BLOCK_SINGLES + 1])
    return low, low + _STEPS * step


@kernel
def set_range(blocks: Singles, number: int, low: float, high: float) -> None:
    blocks[number * BLOCK_SINGLES] = low
    blocks[number * BLOCK_SINGLES + 1] = (high - low) / _STEPS


@kernel
def read_value(blocks: Singles, at: int) -> float:
    head = at // BLOCK * BLOCK_SINGLES
    code = blocks.view(np.uint8)[4 * (head + _HEAD) + at % BLOCK]
    return float(blocks[head] + blocks[head + 1] * np.float32(code))


@kernel
def read_blocks(blocks: Singles, count: int, out: Singles) -> None:
    """Write the values of the first `count` blocks to `out`."""
    codes = blocks.view(np.uint8)
    for number in range(count):
        head = number * BLOCK_SINGLES
        low, step = blocks[head], blocks[head + 1]
        source, target = np.uint64(4 * (head + _HEAD)), np.uint64(number * BLOCK)
        for i in range(np.uint64(BLOCK)):
            out[target + i] = low + step * np.float32(codes[source + i])
