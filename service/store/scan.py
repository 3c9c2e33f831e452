"""Reading many sorted sets as if they were one."""

import base64
import binascii
from collections.abc import AsyncIterator, Sequence

from service.errors import InvalidError
from service.store.database import Database
from service.store.links import Command

_MEMBERS_A_STEP = 2048


async def scan_sorted(
    database: Database,
    keys: Sequence[bytes],
    after: bytes | None,
    *,
    prefix: bytes = b"",
    reverse: bool = False,
) -> AsyncIterator[list[bytes]]:
    """Runs of members in byte order, from just past `after`."""
    step = max(16, _MEMBERS_A_STEP // len(keys))
    ends = b"[" + prefix, b"(" + prefix + b"\xff"  # No UTF-8 has that byte.
    first, last = reversed(ends) if reverse else ends
    order = ("BYLEX", "REV") if reverse else ("BYLEX",)
    while keys:
        start = first if after is None else b"(" + after
        commands: list[Command] = [
            ("ZRANGE", key, start, last, *order, "LIMIT", 0, step) for key in keys
        ]
        runs: list[list[bytes]] = await database.call_many("list", commands)
        members = sorted({member for run in runs for member in run}, reverse=reverse)
        unfinished = [run[-1] for run in runs if len(run) == step]
        if not unfinished:
            yield members
            return
        after = max(unfinished) if reverse else min(unfinished)
        keys = [key for key, run in zip(keys, runs, strict=True) if run]
        yield members[: members.index(after) + 1]


async def scan_by_time(
    database: Database,
    keys: Sequence[bytes],
    since: int | None,
    until: int | None,
    after: bytes | None,
) -> AsyncIterator[list[bytes]]:
    """Runs of members that begin with a `sortable_time`, the latest first. Both ends count."""
    bounds = [] if after is None else [after]
    bounds += [] if until is None else [sortable_time(until) + b"\xff"]
    oldest = b"" if since is None else sortable_time(since)
    async for run in scan_sorted(database, keys, min(bounds, default=None), reverse=True):
        yield [member for member in run if member >= oldest]
        if run and run[-1] < oldest:
            return


def sortable_time(time: int) -> bytes:
    return b"%016x" % (time + 2**63)


def time_in(member: bytes) -> int:
    return int(member[:16], 16) - 2**63


def to_cursor(place: bytes) -> str:
    return base64.urlsafe_b64encode(place).decode().rstrip("=")


def from_cursor(cursor: str) -> bytes:
    try:
        return base64.b64decode(cursor + "=" * (-len(cursor) % 4), b"-_", validate=True)
    except (binascii.Error, ValueError):
        raise bad_cursor() from None


def bad_cursor() -> InvalidError:
    return InvalidError("The cursor is not one that this list gave: pass its `next` as it is.")
