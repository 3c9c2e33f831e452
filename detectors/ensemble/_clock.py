"""Learns how often a series reports, and so how many readings a gap has cost."""

from detectors._jit import kernel
from detectors.ensemble._robust import ranked
from detectors.ensemble._state import GAPS, Record

# Points closer than this were stamped together on arrival.
BURST = 10_000
# Shorter steps than this are mostly network jitter, unless they are exactly even.
STEADY = 50_000_000
_TOLERANCE, _EXACT_TOLERANCE = 0.12, 0.001
_FEWEST = 8
# A step of up to this many usual ones is still on the beat: some readings were lost.
_MOST_BEATS = 4
_OUTAGE = 20
_SHORT_SPELL = 64
# A gap of up to this many readings is filled in.
LONGEST_FILL = 8
_UNKNOWN_GAP = 1 << 30


@kernel
def count_lost(clock: Record, index: int, time: int) -> int:
    """Note a reading that is not missing, and return how many were lost just before it."""
    missing = index - clock.last.index - 1
    step = time - clock.last.time
    clock.last.index, clock.last.time = index, time
    if clock.regular:
        lost = int(min(step / clock.typical + 0.5, _UNKNOWN_GAP)) - 1
    elif clock.typical >= STEADY and step / _OUTAGE > clock.cadence > 0:
        lost = _UNKNOWN_GAP
    else:
        lost = 0
    # Where most rows are empty, as for a slow sensor in a wide table, that is just its pace.
    if clock.usually_missing < 0.5 or missing > _OUTAGE * (clock.usually_missing + 1):
        lost = max(lost, missing)
    if lost > LONGEST_FILL and _is_routine_break(clock):
        lost = 0
    _note_step(clock, step)
    share = 1 / min(clock.step_count, 4 * GAPS)
    clock.usually_missing += share * (min(missing, GAPS) - clock.usually_missing)
    return max(lost, 0)


@kernel
def _is_routine_break(clock: Record) -> bool:
    """Whether long gaps come too often to wait them out, as for readings in office hours."""
    is_close = clock.step_count - clock.latest_break <= _SHORT_SPELL
    clock.close_breaks = clock.close_breaks + 1 if is_close else 0
    clock.latest_break = clock.step_count
    return bool(clock.close_breaks >= 2)


@kernel
def _note_step(clock: Record, step: int) -> None:
    clock.steps[clock.step_count % GAPS] = step
    clock.step_count += 1
    if clock.step_count % _FEWEST == 0:
        steps = clock.steps[: min(clock.step_count, GAPS)]
        typical = max(ranked(steps, len(steps) // 4), 1.0)
        tolerance = typical * (_TOLERANCE if typical >= STEADY else _EXACT_TOLERANCE)
        even = 0
        for each in steps:
            beats = min(max(round(each / typical), 1), _MOST_BEATS)
            even += abs(each - beats * typical) <= tolerance
        clock.typical = int(typical)
        clock.regular = typical > BURST and 4 * even >= 3 * len(steps)
    if step > BURST:
        clock.pauses[clock.pause_count % GAPS] = step
        clock.pause_count += 1
        if clock.pause_count % _FEWEST == 0:
            pauses = clock.pauses[: min(clock.pause_count, GAPS)]
            clock.cadence = int(ranked(pauses, len(pauses) - 2))
