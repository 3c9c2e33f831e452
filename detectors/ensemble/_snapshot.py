"""The stored form of an ensemble: a header, a JSON description, a layout, and its memory.

The layout names every field of the state. Where it is this release's own, the memory is copied
whole; otherwise it is copied field by field, and what the snapshot lacks starts at 0.
"""

import json
import struct
import zlib
from dataclasses import asdict

import numpy as np

from detectors._base import NewerSnapshotError, SnapshotError
from detectors._layout import Field, Layout, copy_fields, describe, fields_of, read_layout
from detectors.ensemble import _version_1
from detectors.ensemble._options import memory_of
from detectors.ensemble._results import Training
from detectors.ensemble._series import STATE_BYTES, SeriesMemory
from detectors.ensemble._settings import Settings
from detectors.ensemble._state import State

# Raise this only when a field keeps its name and changes its meaning.
VERSION = 2
_MAGIC = b"OBEN"
# The magic, the version, the description's size, and a checksum of all that follows.
_HEADER = struct.Struct("<4sIII")


def check_version(version: int) -> None:
    if version > VERSION:
        raise NewerSnapshotError(
            f"the snapshot has format {version}, and this release reads up to {VERSION}; upgrade"
        )


def pack(settings: Settings, training: Training, memory: SeriesMemory) -> bytes:
    layout = describe(State)
    facts = [asdict(settings), training.curve, training.stopped, len(layout)]
    description = json.dumps(facts).encode()
    used = memory.bytes[: STATE_BYTES + memory.values.nbytes].data
    checksum = zlib.crc32(used, zlib.crc32(description + layout, VERSION ^ len(description) << 8))
    header = _HEADER.pack(_MAGIC, VERSION, len(description), checksum)
    return b"".join((header, description, layout, used))


def unpack(data: bytes) -> tuple[Settings, Training, SeriesMemory]:
    if len(data) < _HEADER.size or not data.startswith(_MAGIC):
        raise SnapshotError("this is not an ensemble's snapshot")
    _, version, size, checksum = _HEADER.unpack_from(data)
    rest = memoryview(data)[_HEADER.size :]
    # The checksum covers the header, so that damage there is not taken for a later release.
    if zlib.crc32(rest, (version ^ size << 8) & 0xFFFFFFFF) != checksum:
        raise SnapshotError("the ensemble's snapshot is damaged")
    check_version(version)
    fields, curve, stopped, *more = json.loads(bytes(rest[:size]))
    settings = Settings(**fields)
    memory, rest = SeriesMemory(memory_of(settings)), rest[size:]
    if version == 1:
        state = bytes(rest[: _version_1.STATE_BYTES])
        _convert(memory, settings, _version_1.read_fields(state), rest[len(state) :])
    elif (layout := bytes(rest[: more[0]])) != describe(State):
        stored, rest = read_layout(layout), rest[len(layout) :]
        state = bytes(rest[: stored.dtype.itemsize])
        _convert(memory, settings, fields_of(state, stored), rest[len(state) :])
    else:
        memory.bytes[: len(rest) - len(layout)] = np.frombuffer(rest[len(layout) :], np.uint8)
    # Kernels trust the state's own word for how much room follows it.
    if memory.state.options.memory != memory_of(settings):
        raise SnapshotError("the ensemble's snapshot does not fit its settings")
    return settings, Training(tuple(map(tuple, curve)), stopped), memory


def _convert(
    memory: SeriesMemory, settings: Settings, fields: dict[str, Field], values: memoryview
) -> None:
    copy_fields(fields, fields_of(memory.bytes, Layout(State.dtype, State.labels)))
    memory.values[:] = np.frombuffer(values, "<f4")
    memory.configure(settings)
    memory.start_new_channels()
