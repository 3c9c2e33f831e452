"""When a group begins, and how long it waits for a silent member. Times are nanoseconds."""

from collections.abc import Sequence

from service.formats.batch import NO_TIME
from service.formats.dates import SECOND
from service.groups.align import FOR_EVER, Aligned, new_cursors, usual_interval
from service.groups.records import GroupRecord
from service.store.encoding import Head

PATIENCE = 30 * SECOND
_LULL = 2 * SECOND


def may_begin(record: GroupRecord, heads: Sequence[Head | None], now: int) -> bool:
    """While new series that match are being filled, more of them may be about to appear."""
    found = [head for head in heads if head]
    if not record.finds_members:
        return True
    if len(found) < 2:
        return False
    has_paused = now - max(head.written for head in found) > _LULL
    return has_paused or now - max(head.created for head in found) > PATIENCE


class Waits:
    """The members that a group's next row is waiting for, and since when in this process."""

    def __init__(self) -> None:
        self._since: dict[str, int] = {}
        self._row_time = NO_TIME

    def __bool__(self) -> bool:
        return bool(self._since)

    def note(self, record: GroupRecord, aligned: Aligned, now: int) -> None:
        self._row_time = aligned.next_time
        self._since = {
            name: now if used else self._since.get(name, now)
            for name, used, is_awaited in zip(
                record.members, aligned.used.tolist(), aligned.awaited.tolist(), strict=True
            )
            if is_awaited
        }

    def review(self, record: GroupRecord, heads: Sequence[Head | None], now: int) -> GroupRecord:
        """The record, with members excused that are silent too long, and others taken back."""
        cursors, places = record.progress()
        known = zip(record.members, heads, places.tolist(), strict=True)
        excused_until = cursors["excused_until"]
        for at, (name, head, (next_index, created)) in enumerate(known):
            if head and (head.created != created or head.count < next_index):
                # The series is a new one of that name, or has been put back to an earlier state.
                next_index = 0
                cursors[at], places[at] = new_cursors(1)[0], (next_index, head.created)
            if head and head.count > next_index:
                excused_until[at] = NO_TIME
                self._since.pop(name, None)
            elif name in self._since:
                cursor = cursors[at]
                due = int(cursor["time"]) + usual_interval(cursor) * 9 // 10
                is_due = self._row_time >= due
                heard = head.arrived + (head.pause if is_due else 0) if head else 0
                if now - max(self._since[name], heard) > PATIENCE or (
                    head and head.notes.has_ended
                ):
                    cursor["excused_until"] = FOR_EVER if is_due else due
                    del self._since[name]
        return record.with_progress(cursors, places)
