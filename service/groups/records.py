"""How a group is stored: its record, its rows and its detector's snapshot."""

import zlib
from collections.abc import Sequence
from functools import cache, lru_cache
from typing import Any

import msgspec
import numpy as np
from numpy.typing import NDArray
from pydantic import BaseModel, ConfigDict

from detectors import NewerSnapshotError, SnapshotError
from detectors.group import Group, GroupReport
from service import records
from service.groups.align import CURSOR, Aligned, new_cursors
from service.groups.config import GroupConfig
from service.store.encoding import (
    DamagedError,
    Head,
    NewerFormatError,
    Rows,
    decode_snapshot,
    encode_snapshot,
    whole_rows,
)

HISTORY = 16_384
NAMED = 3
# The members with most of a row's evidence are kept by their names' checksums.
GROUP_ROW = np.dtype(
    [("time", "<i8"), ("score", "<f4"), ("members", "<u4", (NAMED,)), ("shares", "<f2", (NAMED,))]
)
# `created` is from the member's head, and tells a series from an earlier one of its name.
PLACE = np.dtype([("next_index", "<i8"), ("created", "<i8")])


class GroupRecord(BaseModel):
    """What a group is, and how far it has read each member.

    by_rule: a `[[groups]]` rule made it, and keeps its list of series.
    left_out: how many more series match than a group may have.
    cursors, places: rows of `CURSOR` and `PLACE`, one for each member.
    lags: what is added to the times of members whose clocks are wrong.
    newcomers: the members that a trained group has yet to learn.
    """

    model_config = ConfigDict(frozen=True, ser_json_bytes="base64", val_json_bytes="base64")

    config: GroupConfig
    by_rule: bool = False
    members: tuple[str, ...] = ()
    left_out: int = 0
    cursors: bytes = b""
    places: bytes = b""
    lags: dict[str, int] = {}
    newcomers: tuple[str, ...] = ()

    @property
    def finds_members(self) -> bool:
        """Whether they are whichever series match, and not a list that a person gave."""
        return self.by_rule or isinstance(self.config.series, str)

    def progress(self) -> tuple[Rows, Rows]:
        """Copies of `cursors` and `places`."""
        return whole_rows(self.cursors, CURSOR).copy(), whole_rows(self.places, PLACE).copy()

    def with_progress(self, cursors: Rows, places: Rows) -> "GroupRecord":
        return self.model_copy(update={"cursors": cursors.tobytes(), "places": places.tobytes()})

    def with_members(self, members: Sequence[str], left_out: int = 0) -> "GroupRecord":
        cursors, places = new_cursors(len(members)), np.zeros(len(members), PLACE)
        (old_cursors, old_places), old = self.progress(), {*self.members}
        for at, name in enumerate(members):
            if name in old:
                was = self.members.index(name)
                cursors[at], places[at] = old_cursors[was], old_places[was]
        lags = {name: lag for name, lag in self.lags.items() if name in members}
        changes = {"members": tuple(members), "left_out": left_out, "lags": lags}
        return self.model_copy(update=changes).with_progress(cursors, places)

    def encode(self) -> bytes:
        return records.encode(self)

    @staticmethod
    def decode(encoded: bytes) -> "GroupRecord":
        try:
            record = records.decode(GroupRecord, encoded)
        except NewerSnapshotError:
            raise NewerFormatError("A group") from None
        except SnapshotError:
            raise DamagedError("its record is damaged") from None
        sizes = len(record.cursors) / CURSOR.itemsize, len(record.places) / PLACE.itemsize
        if sizes != (len(record.members),) * 2:
            raise DamagedError("its record is damaged")
        return record


@cache
def tail_row(members: int) -> np.dtype[np.void]:
    """A row of the tail also holds the detector's input, so that loading can replay it."""
    inputs = [(name, "<f8", (members,)) for name in ("values", "expected", "scores")]
    return np.dtype([("row", GROUP_ROW), *inputs])


def encode_rows(members: tuple[str, ...], aligned: Aligned, report: GroupReport) -> bytes:
    tail = np.zeros(aligned.times.size, tail_row(len(members)))
    tail["values"], tail["expected"], tail["scores"] = (
        aligned.values,
        aligned.expected,
        aligned.scores,
    )
    rows, top = tail["row"], np.argsort(-report.shares, axis=1, kind="stable")[:, :NAMED]
    rows["time"], rows["score"] = aligned.times, report.scores
    rows["members"][:, : len(members)] = _member_keys(members)[top]
    rows["shares"][:, : len(members)] = np.take_along_axis(report.shares, top, axis=1)
    return tail.tobytes()


def decode_tail(head: Head, tail: bytes | bytearray) -> Rows:
    """Rows of `tail_row`, for as many members as there were."""
    count, narrow = head.count - head.sealed, tail_row(0).itemsize
    members = max(len(tail) // max(count, 1) - narrow, 0) // (tail_row(1).itemsize - narrow)
    if len(tail) != count * tail_row(members).itemsize:
        raise DamagedError("the rows since its snapshot are damaged")
    return whole_rows(tail, tail_row(members))


def member_key(name: str) -> int:
    return zlib.crc32(name.encode())


@lru_cache(maxsize=1024)
def _member_keys(members: tuple[str, ...]) -> NDArray[np.uint32]:
    return np.array([*map(member_key, members)], np.uint32)


def encode_detector(detector: Group) -> bytes:
    fields = {
        name: [value.dtype.str, value.shape, value.tobytes()]
        if isinstance(value, np.ndarray)
        else value
        for name, value in detector.snapshot().items()
    }
    return encode_snapshot(msgspec.msgpack.encode(fields))


def decode_detector(encoded: bytes) -> Group:
    fields: dict[str, Any] = msgspec.msgpack.decode(decode_snapshot(encoded))
    for name, value in fields.items():
        if isinstance(value, list):
            fields[name] = np.frombuffer(value[2], value[0]).reshape(value[1])
    try:
        return Group.restore(fields)
    except NewerSnapshotError:
        raise NewerFormatError("A group") from None
    except SnapshotError as error:
        raise DamagedError(str(error)) from None
