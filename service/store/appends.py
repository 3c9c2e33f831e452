"""The writes of many series that only gain rows, laid out for the commit in one kernel call."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple, Self, TypeAlias

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from detectors._base import Integers
from detectors._jit import kernel
from service.store.encoding import HEAD, ROW, Rows
from service.store.keys import Address

Bytes: TypeAlias = NDArray[np.uint8]

# A head holds its series' newest rows until they are this long, and then they go to the tail's
# key. A command for each series costs Redis more than all else, and a shard's heads share one.
RECENT_BYTES = 8 * ROW.itemsize

_HEAD_BYTES, _ROW_BYTES, _DEADLINE_BYTES = HEAD.itemsize, ROW.itemsize, 8
# What the commit's script takes for a series beside its name, head and rows: see `writes.py`.
_VERSION_BYTES, _SHORT_SIZE, _LONG_SIZE = 8, 2, 4
_FRAME_BYTES = _VERSION_BYTES + 2 * _SHORT_SIZE + _LONG_SIZE


class Joined(NamedTuple):
    """Byte strings end to end. String `i` is `content[bounds[i] : bounds[i + 1]]`."""

    content: Bytes
    bounds: Integers

    @classmethod
    def of(cls, strings: Sequence[bytes]) -> Self:
        bounds = np.zeros(len(strings) + 1, np.int64)
        np.fromiter(map(len, strings), np.int64, len(strings)).cumsum(out=bounds[1:])
        # A head of an older format is shorter, and must not be read past the end.
        return cls(np.frombuffer(b"".join([*strings, bytes(_HEAD_BYTES)]), np.uint8), bounds)


class Layout(NamedTuple):
    """Series in the order of their shards, as the commit's script reads them.

    places: of each in its `Appends`.
    ends: where each stops in `packed`.
    moves_rows: whether each has rows for its tail's key.
    """

    packed: bytes
    places: Integers
    shard_numbers: Integers
    ends: Integers
    moves_rows: NDArray[np.bool_]


@dataclass(slots=True)
class Appends:
    """Series as columns. The commit writes those at `places`, and sets the last three fields.

    Their stored heads must be of this format and without notes, and no index may need to change.

    heads, deadlines: as they are stored, until the caller makes them what they are to become.
    rows: to add. Series `i` has those from `row_bounds[i]` to `row_bounds[i + 1]`.
    written: the new encoded head, for each of `places`.
    moved: by place, the rows that went to the tail's key.
    """

    addresses: Sequence[Address]
    stored: Joined
    names: Joined
    shard_numbers: Integers
    heads: Rows
    deadlines: Integers
    places: Integers = field(default_factory=lambda: np.empty(0, np.int64))
    rows: bytes = b""
    row_bounds: Integers = field(default_factory=lambda: np.zeros(1, np.int64))
    written: list[bytes] = field(default_factory=list)
    moved: dict[int, bytes] = field(default_factory=dict)
    refused: set[Address] = field(default_factory=set)

    @classmethod
    def read(cls, addresses: Sequence[Address], encoded_heads: Sequence[bytes]) -> Self:
        """Only the heads of this format make sense."""
        stored = Joined.of(encoded_heads)
        windows = sliding_window_view(stored.content, _HEAD_BYTES)
        deadlines = windows[stored.bounds[1:] - _DEADLINE_BYTES, :_DEADLINE_BYTES]
        return cls(
            addresses,
            stored,
            Joined.of([address.field for address in addresses]),
            np.array([address.shard.number for address in addresses], np.int64),
            windows[stored.bounds[:-1]].ravel().view(HEAD),
            deadlines.ravel().view(np.int64),
        )

    def lay_out(self, version: bytes) -> Layout:
        """With `version` in each new head. This sets `written` and `moved`."""
        self.heads["version"] = np.frombuffer(version, np.uint64)
        places = self.places[
            self.shard_numbers[self.places].astype(np.uint8).argsort(kind="stable")
        ]
        most = self.stored.content.size + self.names.content.size + len(self.rows)
        out = np.empty(most + _FRAME_BYTES * places.size, np.uint8)
        head_starts, head_ends, ends = spans = np.empty((3, self.heads.size), np.int64)
        new = self.heads.view(np.uint8), self.deadlines.view(np.uint8)
        rows = np.frombuffer(self.rows, np.uint8), self.row_bounds * _ROW_BYTES
        size = _lay_out(places, *self.stored, *self.names, *rows, *new, out, spans)
        packed, row_starts = out[:size].tobytes(), head_ends + _LONG_SIZE
        own = head_starts[self.places].tolist(), head_ends[self.places].tolist()
        self.written = [packed[start:end] for start, end in zip(*own, strict=True)]
        moves_rows = ends[places] > row_starts[places]
        moving = places[moves_rows]
        own_rows = moving.tolist(), row_starts[moving].tolist(), ends[moving].tolist()
        self.moved = {at: packed[start:end] for at, start, end in zip(*own_rows, strict=True)}
        return Layout(packed, places, self.shard_numbers[places], ends[places], moves_rows)


def warm_up() -> None:
    """Compile the kernel, or load it from the cache."""
    Appends.read([], []).lay_out(bytes(_VERSION_BYTES))


@kernel
def _lay_out(
    places: Integers,
    stored: Bytes,
    stored_bounds: Integers,
    names: Bytes,
    name_bounds: Integers,
    rows: Bytes,
    row_bounds: Integers,
    heads: Bytes,
    deadlines: Bytes,
    out: Bytes,
    spans: Integers,
) -> int:
    """The bytes written. `spans` gets where each new head starts and stops, and its series ends."""
    at = 0
    for place in places:
        old, name, new = stored_bounds[place], name_bounds[place], row_bounds[place]
        name_size, new_size = name_bounds[place + 1] - name, row_bounds[place + 1] - new
        recent_size = stored_bounds[place + 1] - old - _HEAD_BYTES - _DEADLINE_BYTES
        held = recent_size + new_size if recent_size + new_size < RECENT_BYTES else 0
        at = _copy(stored, old + 1, _VERSION_BYTES, out, at)
        at = _copy(names, name, name_size, out, _write_size(name_size, _SHORT_SIZE, out, at))
        start = _write_size(_HEAD_BYTES + held + _DEADLINE_BYTES, _SHORT_SIZE, out, at)
        deadline_at = _copy(heads, place * _HEAD_BYTES, _HEAD_BYTES, out, start) + held
        end = _copy(deadlines, place * _DEADLINE_BYTES, _DEADLINE_BYTES, out, deadline_at)
        moved = recent_size + new_size - held
        at = _write_size(moved, _LONG_SIZE, out, end)
        rows_at = _copy(
            stored, old + _HEAD_BYTES, recent_size, out, start + _HEAD_BYTES if held else at
        )
        _copy(rows, new, new_size, out, rows_at)
        at += moved
        spans[0, place], spans[1, place], spans[2, place] = start, end, at
    return at


@kernel
def _copy(source: Bytes, start: int, size: int, out: Bytes, at: int) -> int:
    # Unsigned, so that no index is checked for counting from the end.
    for i in range(np.uint64(size)):
        out[np.uint64(at) + i] = source[np.uint64(start) + i]
    return at + size


@kernel
def _write_size(size: int, width: int, out: Bytes, at: int) -> int:
    for i in range(width):
        out[at + i] = size >> 8 * (width - 1 - i) & 0xFF
    return at + width
