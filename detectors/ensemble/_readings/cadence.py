"""Learns how often a series reports, and so how many readings a gap has cost."""

from detectors._base import Integers
from detectors._jit import kernel
from detectors._records import Record, array
from detectors.ensemble._readings.place import Place
from detectors.ensemble._statistics import ranked

# Points closer than this were stamped together on arrival.
BURST = 10_000
# Shorter steps than this are mostly network jitter, unless they are exactly even.
STEADY = 50_000_000
# A gap of up to this many readings is filled in.
LONGEST_FILL = 8
_STEPS_KEPT = 16
_TOLERANCE, _EXACT_TOLERANCE = 0.12, 0.001
_FEWEST = 8
# A step of up to this many usual ones still fits the cadence: some readings were lost.
_LARGEST_MULTIPLE = 4
_OUTAGE = 20
_SHORT_SPELL = 64
_UNKNOWN_GAP = 1 << 30


class Cadence(Record):
    last: Place  # of the latest reading that was not missing
    steps: Integers = array(_STEPS_KEPT)
    step_count: int
    pauses: Integers = array(_STEPS_KEPT)  # the steps that were longer than a burst
    pause_count: int
    typical_step: int
    is_regular: bool
    long_pause: int  # the usual time between points, on the long side
    usually_missing: float
    latest_gap: int
    close_gaps: int


@kernel
def count_lost(cadence: Cadence, index: int, time: int) -> int:
    """Note a reading that is not missing, and return how many were lost just before it."""
    missing = index - cadence.last.index - 1
    step = time - cadence.last.time
    cadence.last.index, cadence.last.time = index, time
    if cadence.is_regular:
        lost = int(min(step / cadence.typical_step + 0.5, _UNKNOWN_GAP)) - 1
    elif cadence.typical_step >= STEADY and step / _OUTAGE > cadence.long_pause > 0:
        lost = _UNKNOWN_GAP
    else:
        lost = 0
    # Where most rows are empty, as for a slow sensor in a wide table, that is just its pace.
    if cadence.usually_missing < 0.5 or missing > _OUTAGE * (cadence.usually_missing + 1):
        lost = max(lost, missing)
    if lost > LONGEST_FILL and _are_gaps_usual(cadence):
        lost = 0
    _note_step(cadence, step)
    share = 1 / min(cadence.step_count, 4 * _STEPS_KEPT)
    cadence.usually_missing += share * (min(missing, _STEPS_KEPT) - cadence.usually_missing)
    return max(lost, 0)


@kernel
def _are_gaps_usual(cadence: Cadence) -> bool:
    """Whether long gaps come too often to wait them out, as for readings in office hours."""
    is_close = cadence.step_count - cadence.latest_gap <= _SHORT_SPELL
    cadence.close_gaps = cadence.close_gaps + 1 if is_close else 0
    cadence.latest_gap = cadence.step_count
    return cadence.close_gaps >= 2


@kernel
def _note_step(cadence: Cadence, step: int) -> None:
    cadence.steps[cadence.step_count % _STEPS_KEPT] = step
    cadence.step_count += 1
    if cadence.step_count % _FEWEST == 0:
        steps = cadence.steps[: min(cadence.step_count, _STEPS_KEPT)]
        typical = max(ranked(steps, len(steps) // 4), 1.0)
        tolerance = typical * (_TOLERANCE if typical >= STEADY else _EXACT_TOLERANCE)
        even = 0
        for each in steps:
            multiple = min(max(round(each / typical), 1), _LARGEST_MULTIPLE)
            even += abs(each - multiple * typical) <= tolerance
        cadence.typical_step = int(typical)
        cadence.is_regular = typical > BURST and 4 * even >= 3 * len(steps)
    if step > BURST:
        cadence.pauses[cadence.pause_count % _STEPS_KEPT] = step
        cadence.pause_count += 1
        if cadence.pause_count % _FEWEST == 0:
            pauses = cadence.pauses[: min(cadence.pause_count, _STEPS_KEPT)]
            cadence.long_pause = int(ranked(pauses, len(pauses) - 2))
