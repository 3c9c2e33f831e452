"""Reading a file on this machine, where the only limit is the memory that it has."""

import contextlib
import gzip
import io
import os
import resource
import sys
import zlib
from collections.abc import Iterator
from pathlib import Path

from service.errors import TooLargeError, UnreadableError
from service.formats.compression import GZIP_MAGIC
from service.formats.settings import IngestLimits

_CHUNK = 1 << 20
_CONTAINER_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")
# The least that reading and scoring take, for a byte and for a cell. Both err low.
_BYTES_A_BYTE = 3
_BYTES_A_CELL = 64


def read_bytes(path: Path) -> bytes:
    """The file, or standard input for `-`, unpacked. Refused as soon as it is seen not to fit."""
    try:
        with (
            contextlib.nullcontext(sys.stdin.buffer)
            if str(path) == "-"
            else path.open("rb") as file
        ):
            data = _read_all(file)  # type: ignore[arg-type]
        return (
            _read_all(gzip.GzipFile(fileobj=io.BytesIO(data))) if data[:2] == GZIP_MAGIC else data
        )
    except EOFError:
        raise UnreadableError("the gzip data ends early: copy the whole of it again") from None
    except (gzip.BadGzipFile, zlib.error) as error:
        raise UnreadableError(f"the data is not valid gzip ({error}): compress it again") from None
    except OSError as error:
        raise UnreadableError(
            f"cannot read {str(path)!r} ({error.strerror}): check the path"
        ) from None


def file_limits() -> IngestLimits:
    """For what unpacks further, such as a workbook."""
    memory = usable_memory()
    return IngestLimits(
        body_bytes=memory,
        decompressed_bytes=memory // _BYTES_A_BYTE,
        points_per_request=memory // _BYTES_A_CELL,
        json_depth=200,
        fields=100_000,
    )


@contextlib.contextmanager
def refusing_what_does_not_fit() -> Iterator[None]:
    """The limits of `file_limits` are no settings, so their refusals must name the real cause."""
    try:
        yield
    except MemoryError:
        raise too_large() from None
    except TooLargeError as error:
        if "limits.json_depth" in str(error) or "limits.fields" in str(error):
            raise TooLargeError(str(error).partition(", or raise")[0]) from None
        raise too_large() from None


def too_large() -> TooLargeError:
    return TooLargeError(
        f"the data is too large for the {usable_memory() / 1e9:.1f} GB of memory that this command "
        "may use: split the file, or run it with more memory"
    )


def usable_memory() -> int:
    """The machine's, the container's or the process's, whichever is least."""
    sizes = [os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")]
    sizes += (resource.getrlimit(kind)[0] for kind in (resource.RLIMIT_AS, resource.RLIMIT_DATA))
    for file in _CONTAINER_LIMITS:
        with contextlib.suppress(OSError, ValueError):
            sizes.append(int(Path(file).read_text()))
    return min(size for size in sizes if size > 0)


def _read_all(file: io.BufferedIOBase) -> bytes:
    room, parts = usable_memory(), []
    while part := file.read(_CHUNK):
        parts.append(part)
        room -= _BYTES_A_BYTE * len(part) + _BYTES_A_CELL * _cells(part)
        if room < 0:
            raise too_large()
    return b"".join(parts)


def _cells(part: bytes) -> int:
    """Spaces count only in one long row, as elsewhere they mostly indent or align."""
    rows = part.count(b"\n") or part.count(b"\r") or part.count(b" ")
    return rows + sum(map(part.count, (b",", b";", b"\t")))
