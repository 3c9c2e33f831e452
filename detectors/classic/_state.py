"""All that a classic series remembers, and its stored form, in which every field has its name."""

import json
import struct
import zlib
from collections.abc import Callable
from dataclasses import asdict, dataclass, field, fields
from typing import Any

import numpy as np

from detectors._base import NewerSnapshotError, SnapshotError
from detectors._layout import Layout, copy_fields, describe, fields_of, read_layout
from detectors.classic._anomaly import Anomaly
from detectors.classic._findings import Fault
from detectors.classic._history import History
from detectors.classic._peaks import Peaks
from detectors.classic._readings import ReadingState
from detectors.classic._training import Members, Trained
from detectors.ensemble import Moment, Peak, Settings, Training
from detectors.threshold import Threshold

# Raise this only when a field keeps its name and changes its meaning.
VERSION = 1
_MAGIC = b"OBCL"
# The magic and a checksum of all that follows; then the version and the size of the JSON.
_SEAL, _SIZES = struct.Struct("<4sI"), struct.Struct("<II")
_KINDS: dict[str, Any] = {
    kind.__name__: kind
    for kind in (Anomaly, Fault, History, Moment, Peak, Peaks, Threshold, Training)
}


@dataclass(slots=True)
class State:
    """learned: values read since learning began.

    interrupted: alarms that were open when it began again, to be resolved with the next point.
    """

    settings: Settings
    readings: ReadingState = field(default_factory=ReadingState.zeros)
    history: History = field(default_factory=History)
    learned: int = 0
    training: Training = field(default_factory=lambda: Training((), None))
    trained: Trained | None = None
    anomaly: Anomaly | None = None
    interrupted: list[Fault] = field(default_factory=list)
    peaks: Peaks = field(default_factory=Peaks)


def check_version(version: int) -> None:
    if version > VERSION:
        raise NewerSnapshotError(
            f"the snapshot has format {version}, and this release reads up to {VERSION}; upgrade"
        )


def pack(state: State) -> bytes:
    """JSON, and after it the bytes of the arrays that it names."""
    arrays: list[bytes] = []

    def plain(item: Any) -> Any:
        if isinstance(item, np.ndarray):
            arrays.append(item.tobytes())
            return {"@": "array", "type": item.dtype.str, "shape": item.shape}
        if isinstance(item, np.generic):
            return item.item()
        return {"@": type(item).__name__, **_fields_of(item)}

    document = _fields_of(state)
    document["settings"] = asdict(state.settings)
    parts = describe(ReadingState), state.readings.raw.tobytes()
    document["readings"] = [np.frombuffer(part, np.uint8) for part in parts]
    if trained := state.trained:
        snapshots = {name: each.detector.snapshot() for name, each in trained.members.items()}
        document["trained"] = _fields_of(trained) | {"members": snapshots}
    text = json.dumps(document, default=plain).encode()
    body = b"".join((_SIZES.pack(VERSION, len(text)), text, *arrays))
    return _SEAL.pack(_MAGIC, zlib.crc32(body)) + body


def unpack(data: bytes, choose: Callable[[Settings], Members]) -> State:
    body = memoryview(data)[_SEAL.size :]
    if len(body) < _SIZES.size or not data.startswith(_MAGIC):
        raise SnapshotError("this is not a snapshot of the classic method")
    if zlib.crc32(body) != _SEAL.unpack_from(data)[1]:
        raise SnapshotError("the classic method's snapshot is damaged")
    version, size = _SIZES.unpack_from(body)
    check_version(version)
    offset = _SIZES.size + size

    def revive(item: dict[str, Any]) -> Any:
        nonlocal offset
        kind = item.pop("@", None)
        if kind != "array":
            return item if kind is None else _build(_KINDS[kind], item)
        array = np.frombuffer(body, item["type"], int(np.prod(item["shape"])), offset)
        offset += array.nbytes
        return array.reshape(item["shape"]).copy()

    document = json.loads(bytes(body[_SIZES.size : offset]), object_hook=revive)
    settings = document["settings"] = _build(Settings, document["settings"])
    document["readings"] = _read_record(*(part.tobytes() for part in document["readings"]))
    if trained := document["trained"]:
        trained["members"] = {
            name: kind(trained["window"], settings.history, trained["members"][name])
            for name, kind in choose(settings).items()
        }
        document["trained"] = _build(Trained, trained)
    state: State = _build(State, document)
    return state


def _fields_of(item: Any) -> dict[str, Any]:
    return {each.name: getattr(item, each.name) for each in fields(item)}


def _build(kind: Any, stored: dict[str, Any]) -> Any:
    """A field that was dropped since is ignored, and one that is new takes its default."""
    known = {each.name: str(each.type).startswith("tuple") for each in fields(kind)}
    return kind(**{k: _tuples(v) if known[k] else v for k, v in stored.items() if k in known})


def _tuples(item: Any) -> Any:
    return tuple(map(_tuples, item)) if isinstance(item, list) else item


def _read_record(layout: bytes, stored: bytes) -> ReadingState:
    if layout == describe(ReadingState):
        return ReadingState(np.frombuffer(bytearray(stored), ReadingState.dtype)[0])
    memory = np.zeros(ReadingState.dtype.itemsize, np.uint8)
    own = Layout(ReadingState.dtype, ReadingState.labels)
    copy_fields(fields_of(stored, read_layout(layout)), fields_of(memory, own))
    return ReadingState(memory.view(ReadingState.dtype)[0])
