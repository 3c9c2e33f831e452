"""The writes of many series that only gain rows, laid out for the commit in one kernel call."""

import struct
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple, Self, TypeAlias

import numpy as np
from numpy.typing import NDArray

from detectors._base import Integers
from detectors._jit import kernel
from service.store.encoding import HEAD, ROW, Rows, is_plain_head
from service.store.keys import Address, field_of

Bytes: TypeAlias = NDArray[np.uint8]

# A head holds its series' newest rows until they are this long, and then they go to the tail's
# key. A command for each series costs Redis more than all else, and a shard's heads share one.
RECENT_BYTES = 8 * ROW.itemsize

_HEAD_BYTES, _ROW_BYTES, _DEADLINE_BYTES = HEAD.itemsize, ROW.itemsize, 8
# What the commit's script takes for a series beside its name, head and rows: see `writes.py`.
_VERSION_BYTES, _SHORT_SIZE, _LONG_SIZE = 8, 2, 4
_FRAME_BYTES = _VERSION_BYTES + 2 * _SHORT_SIZE + _LONG_SIZE


_LONGEST_HEAD = _HEAD_BYTES + RECENT_BYTES - _ROW_BYTES + _DEADLINE_BYTES
# An encoded head in a record of fixed size, so that many make an array.
PADDED_HEAD = np.dtype([("bytes", "u1", (_LONGEST_HEAD,)), ("size", "<i8"), ("deadline", "<i8")])
_SIZE = struct.Struct("<q")
_FIELDS_VIEW = np.dtype({"names": ["head"], "formats": [HEAD], "itemsize": PADDED_HEAD.itemsize})


def can_append(head: bytes) -> bool:
    """Whether a series with this encoded head may be among `Appends`."""
    return len(head) <= _LONGEST_HEAD and is_plain_head(head)


def pad_head(heads: Rows, at: int, head: bytes) -> None:
    padded = head.ljust(_LONGEST_HEAD) + _SIZE.pack(len(head)) + head[-_DEADLINE_BYTES:]
    heads[at : at + 1].view(np.uint8).data[:] = padded


def unpad_head(heads: Rows, at: int) -> bytes:
    padded: bytes = heads[at : at + 1].tobytes()
    return padded[: _SIZE.unpack_from(padded, _LONGEST_HEAD)[0]]


def fields_of(heads: Rows) -> Rows:
    """A view of padded heads as `HEAD`."""
    return heads.view(_FIELDS_VIEW)["head"]


class Layout(NamedTuple):
    """Series in the order of their shards, as the commit's script reads them.

    places: of each in its `Appends`.
    ends: where each stops in `packed`.
    moves_rows: whether each has rows for its tail's key.
    """

    packed: memoryview
    places: Integers
    shard_numbers: Integers
    ends: Integers
    moves_rows: NDArray[np.bool_]


@dataclass(slots=True)
class Appends:
    """Series as columns. The commit writes those at `places`, and sets the last two fields.

    No index may need to change for them.

    stored: their padded heads, in which the commit replaces those that it sends.
    heads, deadlines: as they are stored, until the caller makes them what they are to become.
    rows: to add. Series `i` has those from `row_bounds[i]` to `row_bounds[i + 1]`.
    moved: by place, the rows that went to the tail's key.
    """

    names: Sequence[str]
    stored: Rows
    shard_numbers: Integers
    address_at: Callable[[int], Address]
    heads: Rows
    deadlines: Integers
    places: Integers = field(default_factory=lambda: np.empty(0, np.int64))
    rows: bytes = b""
    row_bounds: Integers = field(default_factory=lambda: np.zeros(1, np.int64))
    moved: dict[int, bytes] = field(default_factory=dict)
    refused: set[Address] = field(default_factory=set)

    @classmethod
    def read(
        cls,
        names: Sequence[str],
        stored: Rows,
        shard_numbers: Integers,
        address_at: Callable[[int], Address],
    ) -> Self:
        heads = stored["bytes"][:, :_HEAD_BYTES].flatten().view(HEAD)
        return cls(names, stored, shard_numbers, address_at, heads, stored["deadline"].copy())

    def lay_out(self, version: bytes) -> Layout:
        """With `version` in each new head. This changes `stored`, and sets `moved`."""
        self.heads["version"] = np.frombuffer(version, np.uint64)
        places = self.places[
            self.shard_numbers[self.places].astype(np.uint8).argsort(kind="stable")
        ]
        names, name_bounds = _joined_fields(self.names)
        most = self.stored.nbytes + len(names) + len(self.rows) + _FRAME_BYTES * places.size
        out, spans = np.empty(most, np.uint8), np.empty((2, places.size), np.int64)
        named = np.frombuffer(names, np.uint8), name_bounds
        rows = np.frombuffer(self.rows, np.uint8), self.row_bounds * _ROW_BYTES
        new = self.heads.view(np.uint8), self.deadlines.view(np.uint8)
        _lay_out(places, self.stored, *named, *rows, *new, out, spans)
        self.stored["deadline"][places] = self.deadlines[places]
        packed, (row_starts, ends) = out.data, spans
        moves_rows = ends > row_starts
        moving = (column[moves_rows].tolist() for column in (places, row_starts, ends))
        self.moved = {at: bytes(packed[start:end]) for at, start, end in zip(*moving, strict=True)}
        return Layout(packed, places, self.shard_numbers[places], ends, moves_rows)


def _joined_fields(names: Sequence[str]) -> tuple[bytes, Integers]:
    """Their fields end to end, and the bounds between those."""
    joined = "".join(names)
    sizes = map(len, names if joined.isascii() else map(field_of, names))
    return field_of(joined), np.append(0, np.fromiter(sizes, np.int64, len(names)).cumsum())


def warm_up() -> None:
    """Compile the kernel, or load it from the cache."""
    heads, numbers = np.empty(0, PADDED_HEAD), np.empty(0, np.int64)
    Appends.read([], heads, numbers, lambda _: Address("")).lay_out(bytes(_VERSION_BYTES))


@kernel
def _lay_out(
    places: Integers,
    stored: Any,
    names: Bytes,
    name_bounds: Integers,
    rows: Bytes,
    row_bounds: Integers,
    heads: Bytes,
    deadlines: Bytes,
    out: Bytes,
    spans: Integers,
) -> None:
    """`spans` gets where the rows for each series' tail start and stop, which is where it ends."""
    at = 0
    for number, place in enumerate(places):
        old, name, new = stored[place]["bytes"], name_bounds[place], row_bounds[place]
        name_size, new_size = name_bounds[place + 1] - name, row_bounds[place + 1] - new
        recent_size = stored[place]["size"] - _HEAD_BYTES - _DEADLINE_BYTES
        held = recent_size + new_size if recent_size + new_size < RECENT_BYTES else 0
        size = _HEAD_BYTES + held + _DEADLINE_BYTES
        at = _copy(old, 1, _VERSION_BYTES, out, at)
        at = _copy(names, name, name_size, out, _write_size(name_size, _SHORT_SIZE, out, at))
        start = _write_size(size, _SHORT_SIZE, out, at)
        deadline_at = _copy(heads, place * _HEAD_BYTES, _HEAD_BYTES, out, start) + held
        end = _copy(deadlines, place * _DEADLINE_BYTES, _DEADLINE_BYTES, out, deadline_at)
        moved = recent_size + new_size - held
        at = _write_size(moved, _LONG_SIZE, out, end)
        rows_at = _copy(old, _HEAD_BYTES, recent_size, out, start + _HEAD_BYTES if held else at)
        _copy(rows, new, new_size, out, rows_at)
        stored[place]["size"] = _copy(out, start, size, old, 0)
        spans[0, number], spans[1, number] = at, at + moved
        at += moved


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
