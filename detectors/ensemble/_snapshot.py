"""The stored form of an ensemble: a header, a JSON description, a layout, and its memory.

The layout names every field of the state. Where it is this release's own, the state is copied
whole; otherwise it is copied field by field, and what the snapshot lacks starts at 0. The state and
the fine values are byte planes under Zstandard. The coarse values follow as they are.
"""

import json
import struct
import zlib
from dataclasses import asdict
from functools import lru_cache

import cramjam
import numpy as np
from numpy.typing import NDArray

from detectors._base import NewerSnapshotError, SnapshotError
from detectors._jit import kernel
from detectors._layout import (
    Field,
    Layout,
    byte_planes,
    copy_fields,
    describe,
    fields_of,
    read_layout,
)
from detectors.ensemble import _version_1
from detectors.ensemble._options import memory_of
from detectors.ensemble._readings.storage import rooms_for
from detectors.ensemble._results import Training
from detectors.ensemble._series import STATE_BYTES, SeriesMemory
from detectors.ensemble._settings import Settings
from detectors.ensemble._state import State

# Raise this only when a field keeps its name and changes its meaning.
VERSION = 2
_MAGIC = b"OBEN"
# The magic, the version, the description's size, and a checksum of all that follows.
_HEADER = struct.Struct("<4sIII")
_SIZE = struct.Struct("<I")

Bytes = NDArray[np.uint8]


def check_version(version: int) -> None:
    if version > VERSION:
        raise NewerSnapshotError(
            f"the snapshot has format {version}, and this release reads up to {VERSION}; upgrade"
        )


def pack(settings: Settings, training: Training, memory: SeriesMemory) -> bytes:
    description, layout = _describe(settings, training), describe(State)
    fine, blocks = memory.in_use
    planes = np.empty(STATE_BYTES + fine.nbytes, np.uint8)
    _gather(memory.bytes, _read_layout(layout)[1], planes)
    planes[STATE_BYTES:].reshape(4, -1)[:] = fine.view(np.uint8).reshape(-1, 4).T
    compressed = cramjam.zstd.compress(planes.data, level=1)
    rest = b"".join((description, layout, _SIZE.pack(len(compressed)), compressed, blocks.data))
    checksum = zlib.crc32(rest, VERSION ^ len(description) << 8)
    return _HEADER.pack(_MAGIC, VERSION, len(description), checksum) + rest


def unpack(data: bytes) -> tuple[Settings, Training, SeriesMemory]:
    if len(data) < _HEADER.size or not data.startswith(_MAGIC):
        raise SnapshotError("this is not an ensemble's snapshot")
    _, version, size, checksum = _HEADER.unpack_from(data)
    rest = memoryview(data)[_HEADER.size :]
    # The checksum covers the header, so that damage there is not taken for a later release.
    if zlib.crc32(rest, (version ^ size << 8) & 0xFFFFFFFF) != checksum:
        raise SnapshotError("the ensemble's snapshot is damaged")
    check_version(version)
    settings, training, layout_size = _read_description(bytes(rest[:size]))
    memory, rest = SeriesMemory(memory_of(settings)), rest[size:]
    if version == 1:
        _convert(memory, settings, _version_1.read_fields(bytes(rest[: _version_1.STATE_BYTES])))
        memory.refill(memory_of(settings), np.frombuffer(rest[_version_1.STATE_BYTES :], "<f4"))
    else:
        _read_memory(memory, settings, bytes(rest[:layout_size]), rest[layout_size:])
    return settings, training, memory


@lru_cache(maxsize=256)
def _describe(settings: Settings, training: Training) -> bytes:
    facts = [asdict(settings), training.curve, training.stopped, len(describe(State))]
    return json.dumps(facts).encode()


@lru_cache(maxsize=256)
def _read_description(description: bytes) -> tuple[Settings, Training, int]:
    """With the layout's size. Format 1 has no layout."""
    fields, curve, stopped, *layout_size = json.loads(description)
    return Settings(**fields), Training(tuple(map(tuple, curve)), stopped), sum(layout_size)


@lru_cache(maxsize=4)
def _read_layout(description: bytes) -> tuple[Layout, NDArray[np.uint32]]:
    layout = read_layout(description)
    return layout, byte_planes(layout)


def _read_memory(memory: SeriesMemory, settings: Settings, layout: bytes, data: memoryview) -> None:
    end = _SIZE.size + _SIZE.unpack_from(data)[0]
    planes = np.frombuffer(bytes(cramjam.zstd.decompress(data[_SIZE.size : end])), np.uint8)
    stored, order = _read_layout(layout)
    is_own = layout == describe(State)
    state = memory.bytes if is_own else np.empty(len(order), np.uint8)
    if len(planes) < len(order):
        raise SnapshotError("the ensemble's snapshot does not fit its layout")
    _scatter(planes, order, state)
    if not is_own:
        _convert(memory, settings, fields_of(state, stored))
    # Kernels trust the state's own word for how much room follows it.
    storage, (fine, blocks) = memory.state.model.history.storage, memory.in_use
    sizes = storage.memory, storage.fine_room, storage.coarse_room, fine.nbytes, blocks.nbytes
    room = memory_of(settings)
    if sizes != (room, *rooms_for(room), len(planes) - len(order), len(data) - end):
        raise SnapshotError("the ensemble's snapshot does not fit its settings")
    fine.view(np.uint8).reshape(-1, 4).T[:] = planes[len(order) :].reshape(4, -1)
    blocks.view(np.uint8)[:] = np.frombuffer(data[end:], np.uint8)


def _convert(memory: SeriesMemory, settings: Settings, fields: dict[str, Field]) -> None:
    copy_fields(fields, fields_of(memory.bytes, Layout(State.dtype, State.labels)))
    memory.configure(settings)
    memory.start_new_channels()


@kernel
def _gather(source: Bytes, order: NDArray[np.uint32], target: Bytes) -> None:
    for i in range(np.uint64(len(order))):
        target[i] = source[order[i]]


@kernel
def _scatter(source: Bytes, order: NDArray[np.uint32], target: Bytes) -> None:
    for i in range(np.uint64(len(order))):
        target[order[i]] = source[i]
