"""Lines up members' points in rows. The rows depend on the points' times, not on their arrival.

A row begins at the earliest point not yet taken. It takes each member's next point if that lies
within half the interval of the fastest member. A member with no point there keeps its last value
until its next one is due, and is missing from then on.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from detectors._base import Floats, Integers
from detectors._jit import kernel
from service.formats.batch import NO_TIME
from service.store.encoding import Rows

POINT = np.dtype([("time", "<i8"), ("value", "<f8"), ("expected", "<f8"), ("score", "<f8")])
# Where a group stands in one member: its last point, and the times between its last few.
# A member that is silent is not waited for in rows before `excused_until`.
CURSOR = np.dtype([*POINT.descr, ("intervals", "<i8", (3,)), ("excused_until", "<i8")])
FOR_EVER = np.iinfo(np.int64).max
# Assumed until some member has had two points.
_FIRST_INTERVAL = 10**9


class Aligned(NamedTuple):
    """Rows, and what became of the points.

    used: how many of each member's points have been taken or passed over.
    rows_of: the row of each point, member after member; -1 if it has none.
    awaited: the members that the next row waits for, if there are points for one.
    """

    times: Integers
    values: Floats
    expected: Floats
    scores: Floats
    used: Integers
    rows_of: Integers
    awaited: NDArray[np.bool_]
    next_time: int


def new_cursors(count: int) -> Rows:
    cursors = np.zeros(count, CURSOR)
    cursors["time"] = cursors["excused_until"] = NO_TIME
    cursors["value"] = cursors["expected"] = cursors["score"] = np.nan
    return cursors


def as_points(times: Integers, values: Floats, expected: Floats, scores: NDArray[Any]) -> Rows:
    points = np.empty(times.size, POINT)
    points["time"], points["value"] = times, values
    points["expected"], points["score"] = expected, scores
    return points


def align(cursors: Rows, points: Sequence[Rows], newest: int, most_rows: int) -> Aligned:
    """Make the rows that follow the one at `newest`, and move `cursors` past them."""
    edges = np.cumsum([0, *(each.size for each in points)])
    joined = np.frombuffer(bytearray().join(each.tobytes() for each in points), POINT)
    return align_joined(cursors, joined, edges, newest, most_rows)


def align_joined(
    cursors: Rows, joined: Rows, edges: Integers, newest: int, most_rows: int
) -> Aligned:
    """As `align`, where each member's points lie between two of the `edges`."""
    most_rows = min(most_rows, joined.size)
    times, table = np.empty(most_rows + 1, np.int64), np.empty((3, most_rows, len(cursors)))
    places, rows_of = edges[:-1].copy(), np.full(joined.size, -1)
    awaited = np.zeros(len(cursors), np.bool_)
    count = _align(cursors, joined, places, edges[1:], newest, times, table, rows_of, awaited)
    values, expected, scores = table[:, :count]
    used = places - edges[:-1]
    return Aligned(
        times[:count], values, expected, scores, used, rows_of, awaited, int(times[count])
    )


@kernel
def usual_interval(cursor: Any) -> int:
    """The middle of the last three, so that one gap or burst does not count; 0 if unknown."""
    first, second, third = cursor["intervals"]
    if not second:
        return int(first)
    return int(max(min(first, second), min(max(first, second), third)))


@kernel
def _align(
    cursors: Any,
    points: Any,
    places: Integers,
    ends: Integers,
    newest: int,
    times: Integers,
    table: Floats,
    rows_of: Integers,
    awaited: NDArray[np.bool_],
) -> int:
    for row in range(len(times)):
        start = fastest = FOR_EVER
        for member in range(len(cursors)):
            cursor = cursors[member]
            # Its row has gone. A clock that was set back is another matter: rows follow it.
            while places[member] < ends[member] and (
                cursor["time"] < points[places[member]]["time"] <= newest
            ):
                _take(cursor, points[places[member]])
                places[member] += 1
            if places[member] < ends[member]:
                start = min(start, points[places[member]]["time"])
            if usual_interval(cursor) > 0:
                fastest = min(fastest, usual_interval(cursor))
        times[row] = start
        if start == FOR_EVER or row == len(times) - 1:
            return row
        for member in range(len(cursors)):
            is_used_up = places[member] == ends[member]
            awaited[member] = is_used_up and start >= cursors[member]["excused_until"]
        if awaited.any():
            return row
        window = (_FIRST_INTERVAL if fastest == FOR_EVER else fastest) // 2
        for member in range(len(cursors)):
            cursor, place = cursors[member], places[member]
            is_known = place < ends[member] and points[place]["time"] - start < max(window, 1)
            if is_known:
                _take(cursor, points[place])
                rows_of[place], places[member] = row, place + 1
            elif usual_interval(cursor) > 0:
                is_known = -window < start - cursor["time"] < usual_interval(cursor) - window // 2
            table[0, row, member] = cursor["value"] if is_known else np.nan
            table[1, row, member] = cursor["expected"] if is_known else np.nan
            table[2, row, member] = cursor["score"] if is_known else np.nan
        newest = start
    return 0


@kernel
def _take(cursor: Any, point: Any) -> None:
    if NO_TIME < cursor["time"] < point["time"]:
        intervals = cursor["intervals"]
        intervals[2], intervals[1] = intervals[1], intervals[0]
        intervals[0] = point["time"] - cursor["time"]
    cursor["time"], cursor["value"] = point["time"], point["value"]
    cursor["expected"], cursor["score"] = point["expected"], point["score"]
