"""How this package's records are stored: one byte of format version, then JSON."""

from typing import TypeVar

from pydantic import BaseModel, ValidationError

from detectors import NewerSnapshotError, SnapshotError

FORMAT_VERSION = 1

_Record = TypeVar("_Record", bound=BaseModel)


def encode(record: BaseModel) -> bytes:
    return bytes([FORMAT_VERSION]) + record.model_dump_json().encode()


def decode(kind: type[_Record], encoded: bytes) -> _Record:
    """Raises SnapshotError if it is damaged, and NewerSnapshotError for a later format."""
    if encoded[1:2] == b"{" and encoded[0] > FORMAT_VERSION:
        raise NewerSnapshotError(
            f"a stored {kind.__name__} record has format {encoded[0]}: upgrade Offbeat"
        )
    try:
        return kind.model_validate_json(encoded[1:])
    except ValidationError as error:
        raise SnapshotError(f"a stored {kind.__name__} record is damaged") from error
