"""What groups there are, and their scores."""

from collections.abc import Sequence
from contextlib import suppress
from typing import Literal

import numpy as np
from pydantic import BaseModel, Field

from service.alarms.models import MemberShare
from service.errors import UnavailableError
from service.formats.batch import NO_TIME
from service.formats.dates import SECOND
from service.formats.timestamps import format_timestamp, format_timestamps
from service.groups.align import FOR_EVER
from service.groups.editing import no_such_group
from service.groups.records import GROUP_ROW, GroupRecord, decode_tail, member_key
from service.store.encoding import DamagedError, Head
from service.store.keys import GroupAddress
from service.store.ring import END_OF_TIME, Run, joined, open_chunks
from service.store.scan import bad_cursor, from_cursor, to_cursor
from service.store.series import Stored
from service.store.store import Store


class GroupStatus(BaseModel):
    name: str = Field(examples=["pump/3"])
    series: str | tuple[str, ...] = Field(description="As it was given, or a rule's `match`.")
    train: int
    quiet_members: bool
    by_rule: bool = Field(description="A `[[groups]]` rule made it.")
    members: tuple[str, ...] = Field(examples=[["pump/3/current", "pump/3/flow"]])
    silent: tuple[str, ...] = Field(description="Members that are no longer waited for.")
    behind: dict[str, float] = Field(description="Seconds added to the times of wrong clocks.")
    left_out: int = Field(description="Series that match, and for which the group has no room.")
    status: Literal["warming", "ready"]
    rows: int
    rows_needed: int = Field(description="Before the first score.")
    timestamp: str | None = Field(description="Of the newest row.")
    score: float | None = Field(description="Of the newest row. Above 3 is an alarm.")
    firing: bool


class GroupPoint(BaseModel):
    index: int
    timestamp: str = Field(examples=["2025-01-31T12:00:00Z"])
    score: float | None = Field(description="Null while the group trains. Above 3 is an alarm.")
    members: list[MemberShare] = Field(description="The three with most of the row's evidence.")


class GroupReader:
    def __init__(self, store: Store) -> None:
        self._store = store

    async def describe(self, name: str) -> GroupStatus:
        (stored,) = await self._store.series.records([GroupAddress(name)])
        if not stored.head:
            raise no_such_group(name)
        try:
            return _status(name, stored)
        except DamagedError as error:
            raise UnavailableError(f"This group cannot be read: {error}. Put it again.") from None

    async def page(self, cursor: str | None, limit: int) -> tuple[list[GroupStatus], str | None]:
        """In the order of their names, and the cursor of the next page."""
        names: list[str] = []
        async for run in self._store.groups.names(from_cursor(cursor) if cursor else None):
            if len(names := names + run) > limit:
                break
        found = []
        records = await self._store.series.records([*map(GroupAddress, names[:limit])])
        for name, stored in zip(names, records, strict=False):
            with suppress(DamagedError):
                found.append(_status(name, stored))
        return found, to_cursor(names[limit - 1].encode()) if len(names) > limit else None

    async def rows(
        self,
        name: str,
        since: int | None,
        until: int | None,
        limit: int,
        cursor: str | None,
        last: bool,
    ) -> tuple[Run, str | None]:
        """Both ends are included. With `last`, the newest `limit` rows and not the oldest."""
        if cursor and not (cursor.isascii() and cursor.isdecimal() and len(cursor) < 19):
            raise bad_cursor()
        stored = await self._store.groups.own_rows(GroupAddress(name))
        if stored is None:
            raise no_such_group(name)
        head = stored.head
        parts = [(chunk.first, chunk.rows(GROUP_ROW)) for chunk in open_chunks(name, stored.chunks)]
        tail = np.empty(0, GROUP_ROW)
        with suppress(DamagedError):
            tail = decode_tail(head, stored.tail)["row"]
        parts.append((head.sealed, tail))
        indexes, rows = joined(parts, max(head.count - head.history, int(cursor or 0)))
        first, end = NO_TIME if since is None else since, END_OF_TIME if until is None else until
        wanted = np.flatnonzero((rows["time"] >= first) & (rows["time"] <= end))
        following = str(indexes[wanted[limit]]) if wanted.size > limit and not last else None
        wanted = wanted[-limit:] if last else wanted[:limit]
        return Run(indexes[wanted], rows[wanted]), following


def as_documents(run: Run, members: Sequence[str]) -> list[dict[str, object]]:
    """Each in the shape of `GroupPoint`, with NaN for null. Former members are left out."""
    names, rows = {member_key(name): name for name in members}, run.rows
    shares = rows["shares"].astype(np.float64).round(3).tolist()
    columns = (
        format_timestamps(rows["time"]),
        rows["score"].tolist(),
        rows["members"].tolist(),
        shares,
    )
    return [
        {
            "index": index,
            "timestamp": timestamp,
            "score": score,
            "members": [
                {"series": names[key], "share": share}
                for key, share in zip(keys, parts, strict=True)
                if share and key in names
            ],
        }
        for index, timestamp, score, keys, parts in zip(run.indexes.tolist(), *columns, strict=True)
    ]


def _status(name: str, stored: Stored) -> GroupStatus:
    head, record = Head.decode(stored.head), GroupRecord.decode(stored.config)
    excuses = zip(record.members, record.progress()[0]["excused_until"], strict=True)
    return GroupStatus(
        name=name,
        **dict(record.config),
        by_rule=record.by_rule,
        members=record.members,
        silent=tuple(member for member, until in excuses if until == FOR_EVER),
        behind={member: lag / SECOND for member, lag in record.lags.items()},
        left_out=record.left_out,
        status="ready" if head.ready else "warming",
        rows=head.count,
        rows_needed=0 if head.ready else head.ready_at - head.count,
        timestamp=format_timestamp(head.newest) if head.count else None,
        score=None if np.isnan(head.score) else head.score,
        firing=bool(head.firing),
    )
