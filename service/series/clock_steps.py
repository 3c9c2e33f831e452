"""Whether points behind a series' newest are late, or show that its time has stepped back.

A backlog and a corrected clock begin alike, so this goes by what else is known: the service's own
clock, the pace of the requests, and what is stored around the points.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from detectors._base import Integers
from service.formats.batch import NO_TIME
from service.formats.dates import SECOND
from service.series.no_data import is_uptime
from service.store.encoding import Head, SenderNotes

# Two clocks that are this close agree.
CLOCK_TOLERANCE = 30 * SECOND

_REQUESTS_TO_FOLLOW = 3
# A step back of no more than this many points passes by itself.
_HARMLESS_STEPS = 5
_FEW_POINTS = 8
_SHORTEST_PACE = SECOND // 2
# Time zones differ by multiples of this.
_ZONE_STEP, _ZONE_TOLERANCE = 900 * SECOND, 5 * SECOND
_LONGEST_LAG = 2**63 - 1


class Behind(NamedTuple):
    """A request whose points for one series are all behind its newest, and not all duplicates.

    first, last: the times of its first point that is no duplicate, and of its last point.
    is_new: the first is certainly not a resend of a point that has left the ring.
    """

    first: int
    last: int
    size: int
    is_new: bool


class Decision(NamedTuple):
    """With `follows`, the series goes on from these points. `lag` is for the head."""

    follows: bool
    notes: SenderNotes
    lag: int


def decide(head: Head, behind: Behind, stored: Integers, now: int) -> Decision:
    """`stored` are the times of the accepted points, in order."""
    step, is_new = usual_step(stored), behind.is_new or _is_no_resend(head, behind, stored, now)
    # Once new points are in the summary, it seems to hold those that follow them too.
    goes_on = 0 < behind.first - head.notes.behind_last <= max(SECOND, _HARMLESS_STEPS * step)
    if not (is_new or (head.notes.behind_requests and goes_on)):
        return Decision(False, head.notes, head.lag)
    notes = _counted(head.notes, behind, now)
    if head.newest - behind.last <= max(SECOND, _HARMLESS_STEPS * step):
        return Decision(False, notes, head.lag)
    following = stepped_back(head)
    ahead = head.newest - now
    if is_new and ahead > CLOCK_TOLERANCE and behind.first - now < ahead // 2:
        return Decision(True, following, head.lag)
    if notes.behind_requests < _REQUESTS_TO_FOLLOW:
        return Decision(False, notes, head.lag)
    if notes.paced_steps >= _REQUESTS_TO_FOLLOW - 1:
        return Decision(True, following, min(max(0, now - behind.last), _LONGEST_LAG))
    is_overlaid = bool(overlays(stored, np.array([behind.first]), step)[0])
    fills_gap = not is_overlaid and bool(stored.size) and int(stored[0]) < behind.first
    newest_was_true = abs(head.arrived - head.lag - head.newest) <= 2 * max(CLOCK_TOLERANCE, step)
    if behind.size <= _FEW_POINTS:
        follows = not (fills_gap and newest_was_true)
    else:
        # A large request may be uploaded history, so only a few strays give way to it.
        strays = stored.size - int(stored.searchsorted(behind.last))
        is_doubtful = not newest_was_true or head.count <= _FEW_POINTS
        follows = is_doubtful and not is_overlaid and strays <= behind.size
    if not (follows and behind.is_new):
        return Decision(False, notes, head.lag)
    if fills_gap and head.newest <= head.arrived:
        following = following._replace(late_until=head.newest)
    return Decision(True, following, head.lag)


def stepped_back(head: Head) -> SenderNotes:
    """The notes of a series that goes on from before its newest point."""
    return SenderNotes(latest=max(head.notes.latest, head.newest))


def usual_step(times: Integers) -> int:
    """On the short side, so that gaps do not count, nor do shared stamps. 0 if too few to tell."""
    steps = np.diff(times)
    steps = steps[steps > 1]
    return int(np.partition(steps, steps.size // 4)[steps.size // 4]) if steps.size >= 4 else 0


def overlays(stored: Integers, times: Integers, step: int) -> NDArray[np.bool_]:
    """Whether each time lies where no point is missing from `stored`."""
    if not stored.size:
        return np.zeros(times.size, np.bool_)
    places = stored.searchsorted(times)
    before, after = stored[(places - 1).clip(0)], stored[places.clip(max=stored.size - 1)]
    is_inside = (before < times) & (times < after)
    is_close = after.astype(np.float64) - before <= 1.5 * step
    return np.where(after == times, True, is_inside & is_close)


def _is_no_resend(head: Head, behind: Behind, stored: Integers, now: int) -> bool:
    """Whether their stamps alone show that points are not those that the ring has let go."""
    stamps = np.append(stored[np.diff(stored, prepend=stored[:1]) != 1], head.earliest)
    grid = int(np.gcd.reduce(np.diff(stamps), initial=SECOND))
    if head.earliest != NO_TIME and (behind.first - head.earliest) % grid:
        return True
    step = head.newest - behind.last
    if is_uptime(behind.first):
        # A device that counts its uptime has started again, if it was heard for that long.
        return 2 * (head.arrived - head.created) >= step
    # A clock that ran during those times has been set right, or to another zone.
    is_on_time = (now - behind.last + _ZONE_TOLERANCE) % _ZONE_STEP <= 2 * _ZONE_TOLERANCE
    return is_on_time and step > CLOCK_TOLERANCE and behind.last >= head.created


def _counted(notes: SenderNotes, behind: Behind, now: int) -> SenderNotes:
    if notes.behind_requests and behind.last == notes.behind_last:
        return notes
    if not notes.behind_requests or behind.first <= notes.behind_last:
        notes = notes._replace(
            behind_requests=0, paced_steps=0, pace_time=behind.last, pace_arrival=now
        )
    elif (elapsed := now - notes.pace_arrival) >= _SHORTEST_PACE:
        keeps_pace = elapsed // 2 <= behind.last - notes.pace_time <= 2 * elapsed
        steps = min(notes.paced_steps + 1, _REQUESTS_TO_FOLLOW) if keeps_pace else 0
        notes = notes._replace(paced_steps=steps, pace_time=behind.last, pace_arrival=now)
    requests = min(notes.behind_requests + 1, _REQUESTS_TO_FOLLOW)
    return notes._replace(behind_requests=requests, behind_last=behind.last)
