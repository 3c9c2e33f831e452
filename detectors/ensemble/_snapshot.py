"""The stored form of an ensemble: a header, a JSON description, and its block of memory."""

import json
import struct
import zlib
from dataclasses import asdict

import numpy as np

from detectors._base import NewerSnapshotError, SnapshotError
from detectors.ensemble._block import Block, memory_of
from detectors.ensemble._results import Training
from detectors.ensemble._settings import Settings
from detectors.ensemble._state import STATE

VERSION = 1
_MAGIC = b"OBEN"
# The magic, the version, the description's size, and a checksum of all that follows.
_HEADER = struct.Struct("<4sIII")


def check_version(version: int) -> None:
    if version > VERSION:
        raise NewerSnapshotError(
            f"the snapshot has format {version}, and this release reads up to {VERSION}; upgrade"
        )


def pack(settings: Settings, training: Training, block: Block) -> bytes:
    description = json.dumps([asdict(settings), training.curve, training.stopped]).encode()
    used = block.bytes[: STATE.itemsize + block.history.nbytes].data
    checksum = zlib.crc32(used, zlib.crc32(description, VERSION ^ len(description) << 8))
    return b"".join((_HEADER.pack(_MAGIC, VERSION, len(description), checksum), description, used))


def unpack(data: bytes) -> tuple[Settings, Training, Block]:
    if len(data) < _HEADER.size or not data.startswith(_MAGIC):
        raise SnapshotError("this is not an ensemble's snapshot")
    _, version, size, checksum = _HEADER.unpack_from(data)
    rest = memoryview(data)[_HEADER.size :]
    # The checksum covers the header, so that damage there is not taken for a later release.
    if zlib.crc32(rest, (version ^ size << 8) & 0xFFFFFFFF) != checksum:
        raise SnapshotError("the ensemble's snapshot is damaged")
    check_version(version)
    fields, curve, stopped = json.loads(bytes(rest[:size]))
    settings = Settings(**fields)
    block = Block(memory_of(settings))
    block.bytes[: len(rest) - size] = np.frombuffer(rest[size:], np.uint8)
    # Kernels trust the state's own word for how much room follows it.
    if block.state["options"]["memory"] != memory_of(settings):
        raise SnapshotError("the ensemble's snapshot does not fit its settings")
    return settings, Training(tuple(map(tuple, curve)), stopped), block
