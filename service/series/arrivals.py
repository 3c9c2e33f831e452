"""What the arrival of requests says of their sender: whether it is live, and how long it pauses.

Times are nanoseconds. Where a kernel calls one of these, the head is a row of `HEAD`.
"""

from service.formats.dates import SECOND
from service.series.admit import ARRIVAL_STEP
from service.series.no_data import SHORTEST_WAIT, also_in_kernels, is_uptime, usual_wait
from service.series.sleeps import SHORTEST_SLEEP
from service.store.encoding import Head

# Points this close were stamped on arrival, and say nothing of when more will come.
_NO_CADENCE = SECOND // 1000
_STEPS_TO_BE_LIVE = 3
_STEP = SECOND
# Batches with no dates look like the parts of a file until they have gone on for longer.
_UNDATED_BATCH_STEP = 10 * SECOND
_ARRIVALS_TO_SETTLE = 255


@also_in_kernels
def note_arrival(
    head: Head, first: int, last: int, size: int, cadence: int, now: int, is_upload: bool
) -> None:
    """Move a head past `size` accepted points, stamped from `first` to `last`.

    is_upload: they are known to be history, or more of their request is to come.
    """
    is_burst = size > 1 and last - first == (size - 1) * ARRIVAL_STEP
    is_undated = is_burst or is_uptime(last)
    if head.arrived:
        gap = now - head.arrived
        _note_pause(head, gap, 0 if is_uptime(last) else first - head.newest)
        if head.paced_steps < _STEPS_TO_BE_LIVE:
            step = _UNDATED_BATCH_STEP if is_undated and size > 1 else _STEP
            _note_pace(head, gap, last - head.newest, 0 if is_upload else step, is_undated)
    # Uptime may count in any unit.
    head.cadence = min(cadence, head.pause) if is_uptime(last) else cadence
    is_dated = cadence >= _NO_CADENCE and not (is_undated or head.sent_burst or is_upload)
    is_current = is_dated and (now - head.lag - last) // 2 <= max(SHORTEST_WAIT // 2, cadence)
    head.is_live = head.is_live or is_current or head.paced_steps >= _STEPS_TO_BE_LIVE
    head.count += size
    head.newest, head.arrived, head.sent_burst = last, now, is_burst


@also_in_kernels
def _note_pause(head: Head, gap: int, skipped: int) -> None:
    """`skipped` is the time from the point before to the first of the request."""
    # A sleep shows in the summary, and to learn it here would excuse it at any time of day.
    if skipped > SHORTEST_SLEEP and _NO_CADENCE <= head.cadence < skipped // 5:
        gap -= skipped
    wait = usual_wait(head)
    if gap > wait:
        # One outage must not teach that outages are normal, but a new sender may just be slow.
        if head.paced_steps and not head.is_live:
            head.pause = gap
        elif head.unsettled or head.paced_steps < _STEPS_TO_BE_LIVE:
            head.pause = min(gap, 4 * wait)
        head.unsettled = _ARRIVALS_TO_SETTLE
    elif gap > 0:
        head.pause = max(gap, head.pause - gap // 8)
        if head.unsettled:
            head.unsettled -= 1


@also_in_kernels
def _note_pace(head: Head, gap: int, advance: int, step: int, is_undated: bool) -> None:
    """A live sender's stamps move as the service's clock does, however far apart the two are."""
    clock, stamps = head.pace_clock + gap, head.pace_stamps + advance
    if 0 < step <= clock:
        keeps_pace = is_undated or clock / 2 <= stamps <= 2 * clock
        head.paced_steps = head.paced_steps + 1 if keeps_pace else 0
        clock = stamps = 0.0
    head.pace_clock, head.pace_stamps = clock, stamps
