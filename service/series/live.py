"""One series in memory, and the changes that bring Redis up to it."""

import logging
import os
from functools import lru_cache
from typing import Self, get_args

from pydantic import ValidationError

from detectors import NewerSnapshotError, SnapshotError
from service.alarms.models import AlarmKind
from service.alarms.state import NO_ALARMS, Outcome, SeriesAlarms
from service.formats.batch import NO_TIME
from service.records import encode
from service.series.admit import Past
from service.series.config import SeriesConfig, StoredConfig
from service.series.methods import METHODS, Model, is_slow, is_usual
from service.series.replay import NO_MISMATCH, replay
from service.store.commit import Change, Checkpoint, Extras
from service.store.encoding import (
    CHUNK_ROWS,
    ROW,
    DamagedError,
    Head,
    NewerFormatError,
    Rows,
    decode_snapshot,
    encode_snapshot,
    indexed_by,
    recent_rows,
    seal,
    unversioned,
    whole_rows,
)
from service.store.keys import Address
from service.store.ring import Ring, is_whole_tail
from service.store.series import Stored

_log = logging.getLogger(__name__)

_KINDS: tuple[AlarmKind, ...] = get_args(AlarmKind)
# Measured: the objects around a model with its slot in the table, and parsed JSON against its text.
_OVERHEAD_BYTES = 2560
_PARSED_BYTES_A_BYTE = 5
# A trained series is not measured again as its tail grows.
_MEAN_TAIL_BYTES = CHUNK_ROWS * ROW.itemsize * 9 // 16
_NO_CONFIG = SeriesConfig()


class SlowReplayError(Exception):
    """Loading a series would take longer than its caller can wait."""


class Record:
    """A series without its detectors: enough to change its alarms.

    stored: the encoded head that this was read from, or last committed as.
    """

    __slots__ = ("_head", "address", "alarm_state", "config", "parsed_bytes", "stored")

    def __init__(self, address: Address, head: Head, config: SeriesConfig) -> None:
        self.address = address
        self._head: Head | None = head
        self.config = config
        self.stored = b""
        self.alarm_state = NO_ALARMS
        self.parsed_bytes = 0

    @property
    def head(self) -> Head:
        """Decoded when it is needed, which for a series that goes by columns is seldom."""
        if self._head is None:
            self._head = Head.decode(self.stored)
        return self._head

    @staticmethod
    def read(address: Address, stored: Stored) -> "Record":
        # A group has a head and alarms like a series, and a record of its own kind.
        config = _NO_CONFIG if address.is_group else decode_config(stored.config)
        record = Record(address, Head.decode(stored.head), config)
        record.stored = stored.head
        record.parsed_bytes = len(stored.config) + len(stored.alarm_state)
        try:
            record.alarm_state = SeriesAlarms.from_bytes(stored.alarm_state)
        except NewerSnapshotError:
            raise NewerFormatError("A series' alarm state") from None
        except SnapshotError:
            _log.warning("Series %r: its alarm state is damaged, and starts afresh", address.name)
        return record

    def change(self) -> Change:
        return Change(self.address, self.stored, self.head)

    def apply(self, outcome: Outcome, change: Change) -> None:
        """Take a step of the alarm state into `change`."""
        if not outcome.events and outcome.state is self.alarm_state:
            return
        self.alarm_state = outcome.state
        self.head.firing = sum(1 << _KINDS.index(kind) for kind in self.alarm_state.firing)
        extras = change.more()
        extras.events += outcome.events
        extras.alarm_state = self.alarm_state.to_bytes()
        self.parsed_bytes = max(self.parsed_bytes, len(extras.alarm_state))


class Live(Record):
    """A series that can score. Only while it `is_committed` may it be cached.

    due: the count at which the next snapshot is taken.
    mismatch: where the stored alarms and the model disagree, until the next change.
    ahead: after a step back in time, the stored points ahead of the newest, once they are read.
    cached_bytes: its size as the cache counts it.
    is_usual: it is stored, and a point costs it no more than the default ensemble.
    """

    __slots__ = (
        "_lacks_recent", "_tail", "ahead", "cached_bytes", "due", "is_committed", "is_usual",
        "mismatch", "model",
    )  # fmt: skip

    def __init__(self, record: Record, model: Model, tail: bytes = b"") -> None:
        super().__init__(record.address, record.head, record.config)
        self.stored, self.alarm_state = record.stored, record.alarm_state
        self.parsed_bytes = record.parsed_bytes
        self.model = model
        self._tail, self._lacks_recent = bytearray(tail), False
        self.due = self._next_checkpoint(self.head.sealed)
        self._note_stored()
        self.mismatch = NO_MISMATCH
        self.cached_bytes = 0
        self.ahead: Past | None = None

    @classmethod
    def create(cls, address: Address, config: SeriesConfig, now: int) -> Self:
        head = Head(epoch=os.urandom(8), history=config.history, created=now, written=now)
        record = Record(address, head, config)
        record.parsed_bytes = len(encode_config(config))
        return cls(record, config.new_model())

    @classmethod
    def restore(
        cls, record: Record, stored: Stored, cached: "Live | None", *, quick_only: bool = False
    ) -> Self:
        """From the snapshot, or a `cached` state of the same epoch, and the points since."""
        head = record.head
        if not is_whole_tail(head, stored.tail):
            raise DamagedError("the points since its snapshot are damaged")
        if cached is not None:
            model, seen = cached.model, len(cached.tail)
        elif stored.snapshot or head.sealed:
            model, seen = (
                METHODS[record.config.method].from_bytes(decode_snapshot(stored.snapshot)),
                0,
            )
        else:
            model, seen = record.config.new_model(), 0
        live = cls(record, model, stored.tail)
        if seen < len(stored.tail):
            rows = whole_rows(stored.tail[seen:])
            live._replay(rows, known=head.count - rows.size, quick_only=quick_only)
        return live

    @classmethod
    def rebuild(
        cls, record: Record, stored: Stored, ring: Ring, *, quick_only: bool = False
    ) -> Self:
        """From the stored points alone. The next change writes a new snapshot."""
        head, tail, rows = record.head, stored.tail, ring.accepted().rows
        if not is_whole_tail(head, tail):
            head.sealed, tail = head.count, b""
        live = cls(record, record.config.new_model(first_index=head.count - rows.size), tail)
        live._replay(rows, known=0, quick_only=quick_only)
        live.due = 0
        return live

    def relearn(self, rows: Rows, change: Change) -> None:
        """Replace the model by one of the configured method, which has seen the newest `rows`."""
        self.model = self.config.new_model(first_index=self.head.count - rows.size)
        self._replay(rows, known=0, quick_only=False)
        self._settle_alarms(change)

    def _replay(self, rows: Rows, *, known: int, quick_only: bool) -> None:
        if quick_only and is_slow(self.model, rows.size):
            raise SlowReplayError
        self.mismatch = replay(self.model, rows, self.alarm_state.firing, known)
        if self.mismatch is not NO_MISMATCH:
            self.due = 0  # A new snapshot saves the next load from finding the same.

    def _settle_alarms(self, change: Change) -> None:
        (orphaned, untold), self.mismatch = self.mismatch, NO_MISMATCH
        self.apply(self.alarm_state.close(self.head.written, orphaned), change)
        self.apply(self.alarm_state.observe(self.address.name, self.config.labels, untold), change)

    @property
    def tail(self) -> bytearray:
        """The rows since the snapshot. Those that `note_appended` left in the head join it here."""
        self._take_recent()
        return self._tail

    def _take_recent(self) -> None:
        if self._lacks_recent:
            self._tail += recent_rows(self.stored)
            self._lacks_recent = False

    @property
    def nbytes(self) -> int:
        is_ready, _ = indexed_by(self.stored)
        held = self.model.nbytes + (_MEAN_TAIL_BYTES if is_ready else self._tail.__alloc__())
        if self.ahead:
            held += 2 * self.ahead.times.nbytes
        return held + _OVERHEAD_BYTES + _PARSED_BYTES_A_BYTE * self.parsed_bytes

    def begin(self, now: int) -> Change:
        """Start a change. Call this before touching anything."""
        self.is_committed = False
        self.head.written = now
        change = Change(self.address, self.stored, self.head)
        if not self.stored:
            # Keys without a head, as eviction leaves them, must not join the new series.
            change.extras = Extras(erase=(), config=encode_config(self.config))
        if self.mismatch is not NO_MISMATCH:
            self._settle_alarms(change)
        return change

    def note_committed(self, change: Change) -> None:
        self._take_recent()
        self.stored, self._head = change.written, None
        self._note_stored()

    def note_appended(self, written: bytes, moved: bytes = b"") -> None:
        """Commits of nothing but rows have left the head `written`, and `moved` any from it."""
        if not self._lacks_recent:
            del self._tail[len(self._tail) - len(recent_rows(self.stored)) :]
            self._lacks_recent = True
        self._tail += moved
        self.stored, self._head = written, None

    def _note_stored(self) -> None:
        self.is_committed = bool(self.stored)
        self.is_usual = self.is_committed and is_usual(self.model)

    def checkpoint(self, change: Change) -> None:
        """Write a snapshot, and seal the tail that it has seen."""
        head = self.head
        chunks = seal(self.tail, head.sealed)
        change.more().checkpoint = Checkpoint(encode_snapshot(self.model.to_bytes()), chunks)
        change.more().summarise(whole_rows(self.tail), head.sealed)
        if chunks and (head.earliest != NO_TIME or not head.sealed):
            earliest = min(chunk.earliest for chunk in chunks)
            head.earliest = min(earliest, head.earliest) if head.sealed else earliest
        if NO_TIME < head.notes.latest <= head.newest:
            head.note(head.notes._replace(latest=NO_TIME, late_until=NO_TIME))
        change.rows, self._tail, self.ahead = b"", bytearray(), None
        head.epoch, head.sealed = os.urandom(8), head.count
        self.due = self._next_checkpoint(head.count)

    def note_progress(self) -> None:
        status = self.model.status()
        self.head.ready, self.head.ready_at = status.ready, self.head.count + status.points_needed

    def _next_checkpoint(self, after: int) -> int:
        # Series that began together must not all take their snapshots in the same request.
        phase = self.address.checksum >> 8
        return after + CHUNK_ROWS - (after + phase) % CHUNK_ROWS


def firing_kinds(head: Head) -> tuple[AlarmKind, ...]:
    return tuple(kind for bit, kind in enumerate(_KINDS) if head.firing >> bit & 1)


def encode_config(config: SeriesConfig) -> bytes:
    return encode(config)


@lru_cache(maxsize=256)
def decode_config(encoded: bytes) -> SeriesConfig:
    try:
        return StoredConfig.model_validate_json(unversioned(encoded, "its configuration"))
    except ValidationError:
        raise DamagedError("its configuration is damaged") from None
