"""Noticing that the embedded server's files have lost what they held.

The server cannot: it starts empty without its manifest, and takes any cut for a torn last write.
So how far its log had come is noted beside it, and it is not started on less.
"""

import contextlib
import logging
import re
from pathlib import Path
from typing import NamedTuple

from service.errors import OffbeatError

_log = logging.getLogger(__name__)

_INCREMENT = re.compile(r"appendonly\.aof\.(\d+)\.incr\.aof")


class Position(NamedTuple):
    """The number of the log's newest file, and its size. It only ever rises."""

    number: int = 0
    size: int = 0

    @property
    def file(self) -> str:
        return f"appendonly.aof.{self.number}.incr.aof"


class DataFolder:
    def __init__(self, path: Path) -> None:
        self._path = path
        self._files = path / "appendonlydir"
        self._manifest = self._files / "appendonly.aof.manifest"
        self._note = path / "offbeat.written"

    def position(self) -> Position:
        with contextlib.suppress(FileNotFoundError):
            listed = _INCREMENT.findall(self._manifest.read_text(errors="replace"))
            newest = Position(max(map(int, listed), default=0))
            return newest._replace(size=(self._files / newest.file).stat().st_size)
        return Position()

    def noted(self) -> Position:
        with contextlib.suppress(FileNotFoundError, ValueError):
            number, size = map(int, self._note.read_text().split())
            return Position(number, size)
        return Position()

    def note(self, position: Position) -> None:
        """Only what is surely on disk. A note that is lost makes the check milder, not wrong."""
        fresh = self._note.with_suffix(".new")
        with contextlib.suppress(OSError):
            fresh.write_text(f"{position.number} {position.size}\n")
            fresh.replace(self._note)

    def check(self) -> None:
        """Call this before the server starts, since it changes the files."""
        if not self._manifest.exists():
            self._mend_manifest()
        found, noted = self.position(), self.noted()
        if found >= noted:
            return
        file = self._files / noted.file
        if found.number == noted.number:
            loss = f"{file} has only {found.size:,} of its {noted.size:,} bytes"
        elif file.exists():
            loss = f"{self._manifest} does not list {noted.file}"
        else:
            loss = f"{file} is missing"
        raise self._refusal(loss, f"delete {self._note} to go on with what is left")

    def _mend_manifest(self) -> None:
        bases, increments = (sorted(self._files.glob(f"*.{kind}.*")) for kind in ("base", "incr"))
        # A first start that was cut short leaves an empty first base, and nothing else.
        if all(".1.base." in file.name for file in bases) and not any(
            file.stat().st_size for file in increments
        ):
            return
        if (len(bases), len(increments)) != (1, 1):
            raise self._refusal(f"{self._manifest} is missing", "write it as Valkey's manual says")
        self._manifest.write_text(
            "".join(
                f"file {file.name} seq {file.name.split('.')[2]} type {kind}\n"
                for file, kind in ((bases[0], "b"), (increments[0], "i"))
            )
        )
        _log.warning("%s was missing, and has been written again from the files", self._manifest)

    def _refusal(self, loss: str, way_out: str) -> OffbeatError:
        return OffbeatError(
            f"The data folder {self._path} has lost data: {loss}. Put back a whole copy, restore "
            f"a backup into a new folder, or {way_out}."
        )
