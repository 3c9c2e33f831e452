"""Where the members of a JSON list or object begin and end, found without decoding them."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from service.errors import TooLargeError, UnreadableError
from service.formats.settings import IngestLimits

BLOCK = 1 << 19

_PAIRS = (b"[]", b"{}")
_IS_MARK = bytes(byte in b'"[]{},' for byte in range(256))
_DEPTH_STEPS = np.array([(byte in b"[{") - (byte in b"]}") for byte in range(256)], np.int8)


class Outline(NamedTuple):
    """Runs of members lie between the `cuts`. A run longer than BLOCK is a single member."""

    cuts: list[int]
    members: int


def without_escapes(text: bytes) -> bytes:
    """Text of the same length, in which every quote opens or closes a string."""
    return text.replace(b"\\\\", b"__").replace(b'\\"', b"__") if b"\\" in text else text


def check_depth(text: bytes, limits: IngestLimits) -> None:
    if text.count(b"[") + text.count(b"{") > limits.json_depth:
        for _ in _marks(without_escapes(text), 0, len(text), limits):
            pass


def outline(text: bytes, start: int, end: int, limits: IngestLimits) -> Outline:
    """Of the list or object that fills `text[start:end]`, which is without escapes."""
    cuts, members = [start], 1
    for places, marks, depths in _marks(text, start, end, limits):
        closed = places[depths <= 0]
        if closed.size and (
            closed[0] != end - 1 or bytes([text[start], text[end - 1]]) not in _PAIRS
        ):
            raise unreadable_near(int(closed[0]))
        commas = places[(marks == ord(",")) & (depths == 1)]
        cuts += dict.fromkeys([*commas[:1].tolist(), *commas[-1:].tolist()])
        members += commas.size
        if closed.size:
            return Outline([*cuts, end - 1], members)
    raise UnreadableError("the JSON ends early: send or copy the whole of it again")


def unreadable_near(place: int) -> UnreadableError:
    return UnreadableError(
        f"not valid JSON near byte {place:,}: write it with double quotes and decimal points"
    )


def _marks(
    text: bytes, start: int, end: int, limits: IngestLimits
) -> Iterator[tuple[NDArray[np.int64], NDArray[np.uint8], NDArray[np.int32]]]:
    """Block by block: the brackets and commas outside strings, and the depth after each."""
    depth, in_string = 0, False
    for first in range(start, end, BLOCK):
        block = text[first : min(first + BLOCK, end)]
        places = np.flatnonzero(np.frombuffer(block.translate(_IS_MARK), np.bool_))
        if not places.size:
            continue
        marks = np.frombuffer(block, np.uint8)[places]
        quotes = marks == ord('"')
        inside = np.logical_xor.accumulate(quotes) ^ in_string
        in_string, kept = bool(inside[-1]), ~(inside | quotes)
        places, marks = places[kept], marks[kept]
        if not places.size:
            continue
        depths = depth + np.cumsum(_DEPTH_STEPS[marks], dtype=np.int32)
        depth = int(depths[-1])
        if depths.max() > limits.json_depth:
            raise TooLargeError(
                f"the JSON is nested deeper than the limit of {limits.json_depth}: "
                "flatten it, or raise limits.json_depth"
            )
        yield first + places, marks, depths
