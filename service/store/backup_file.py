"""A backup file: gzip around a first line, then records, each a length and MessagePack."""

import contextlib
import gzip
import os
import tempfile
import zlib
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import TypeAlias

import msgspec

from service.errors import UnreadableError
from service.store.encoding import FORMAT_VERSION, NewerFormatError
from service.store.incidents import Table

_MAGIC = b"offbeat backup "


class SeriesRecord(msgspec.Struct, tag="series", rename={"alarm_state": "incidents"}):
    """One series at one moment, each part encoded as Redis has it."""

    name: str
    head: bytes
    config: bytes
    alarm_state: bytes
    tail: bytes
    snapshot: bytes
    late: bytes
    chunks: list[bytes]
    alarms: list[bytes]
    summary: bytes = b""


class GroupRecord(SeriesRecord, tag="group"):
    """A group is stored in the same parts."""


class EventRecord(msgspec.Struct, tag="event"):
    """`fields` are its type, its series and its alarm."""

    cursor: bytes
    fields: list[bytes]


class SilenceRecord(msgspec.Struct, tag="silence"):
    id: bytes
    silence: bytes


class IncidentRecord(msgspec.Struct, tag="incidents"):
    """A run of the records in one of the hashes that incidents and triage are kept in."""

    table: Table
    records: dict[str, bytes]


BackupRecord: TypeAlias = SeriesRecord | GroupRecord | EventRecord | SilenceRecord | IncidentRecord

_DECODER = msgspec.msgpack.Decoder(BackupRecord)


@contextlib.contextmanager
def writing(path: Path) -> Iterator[Callable[[BackupRecord], None]]:
    """The file takes its name only once it is whole and on disk, so an older one is never lost."""
    if path.exists() and not path.is_file():
        raise IsADirectoryError(0, "it is not a regular file")
    handle, partial = tempfile.mkstemp(prefix=f".{path.name}.", dir=path.parent)
    try:
        with open(handle, "wb") as raw:
            with gzip.GzipFile("", "wb", compresslevel=1, fileobj=raw, mtime=0) as file:

                def write(record: BackupRecord) -> None:
                    encoded = msgspec.msgpack.encode(record)
                    file.write(len(encoded).to_bytes(4, "little") + encoded)

                file.write(b"%b%d\n" % (_MAGIC, FORMAT_VERSION))
                yield write
            raw.flush()
            os.fsync(handle)
        os.replace(partial, path)
    finally:
        Path(partial).unlink(missing_ok=True)


def read(path: Path) -> Iterator[BackupRecord]:
    """Damage may show only at the end, where the checksum is."""
    try:
        with gzip.open(path) as file:
            line = file.readline(64)
            if not line.startswith(_MAGIC):
                raise gzip.BadGzipFile
            if int(line.removeprefix(_MAGIC)) > FORMAT_VERSION:
                raise NewerFormatError(f"The backup {path}")
            while length := file.read(4):
                yield _DECODER.decode(file.read(int.from_bytes(length, "little")))
    except (gzip.BadGzipFile, EOFError, zlib.error, msgspec.DecodeError, ValueError):
        raise UnreadableError(
            f"{path} is damaged, cut short or not from `offbeat backup`: use another copy."
        ) from None
    except OSError as error:
        raise UnreadableError(f"Cannot read {path}: {error.strerror}") from None
