"""The version of all stored formats, and JSON records: one byte of version, then the JSON."""

from typing import TypeVar

from pydantic import BaseModel, ValidationError

from detectors import NewerSnapshotError, SnapshotError

FORMAT_VERSION = 3

_Record = TypeVar("_Record", bound=BaseModel)


def versioned(document: bytes) -> bytes:
    return bytes([FORMAT_VERSION]) + document


def is_newer(encoded: bytes) -> bool:
    """Whether a later release wrote this record."""
    return encoded[1:2] == b"{" and encoded[0] > FORMAT_VERSION


def encode(record: BaseModel) -> bytes:
    return versioned(record.model_dump_json().encode())


def decode(kind: type[_Record], encoded: bytes) -> _Record:
    """Raises SnapshotError if it is damaged, and NewerSnapshotError for a later format."""
    if is_newer(encoded):
        raise NewerSnapshotError(
            f"a stored {kind.__name__} record has format {encoded[0]}: upgrade Offbeat"
        )
    try:
        return kind.model_validate_json(encoded[1:])
    except ValidationError as error:
        raise SnapshotError(f"a stored {kind.__name__} record is damaged") from error
