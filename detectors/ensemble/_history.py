"""The series' past: the latest values in full, and the long history in single precision."""

import math

import numpy as np

from detectors._base import Singles
from detectors._jit import kernel
from detectors.ensemble._robust import ranked
from detectors.ensemble._state import MARKS, RECENT, SLACK, Record

# Values before anything is learned, which give the first idea of level and size.
OPENING = 16
_LARGEST = 1e9
# Until the thresholds can protect themselves, a value may lie this many reaches from the last.
YOUTH, _LEAP = 1024, 30.0
_WILD = 1000.0
_SAMPLE = 32
_FAR, _UNIT_RANGE = 2000.0, 1e4


@kernel
def value_back(past: Record, back: int) -> float:
    """The value `back` positions before the latest, which must be among the recent ones."""
    return float(past.values[(past.count - 1 - back) % RECENT])


@kernel
def value_at(past: Record, history: Singles, position: int) -> float:
    """The value at `position`, or the nearest that is still held."""
    back = min(max(past.count - 1 - position, 0), past.held - 1)
    if back < RECENT:
        return value_back(past, back)
    return float(past.centre + past.unit * history[past.held - 1 - back])


@kernel
def locate(past: Record, memory: int, position: int, moment: Record, exact: bool) -> None:
    """Write the index and time of `position` to `moment`.

    Older points have only a mark now and then. Between marks the answer is estimated, or with
    `exact` it is the mark before.
    """
    position = min(max(position, past.count - min(past.held, memory)), past.count - 1)
    if past.count - position <= RECENT:
        known = past.moments[position % RECENT]
        moment.index, moment.time = known.index, known.time
        return
    spacing = mark_spacing(memory)
    before, steps = past.marks[position // spacing % MARKS], position % spacing
    next_mark = position - steps + spacing
    after = past.marks[next_mark // spacing % MARKS]
    if next_mark >= past.count:
        next_mark, after = past.count - 1, past.moments[(past.count - 1) % RECENT]
    moment.index, moment.time = before.index, before.time
    if not exact:
        span = next_mark - position + steps
        moment.index += (after.index - before.index) * steps // span
        moment.time += (after.time - before.time) // span * steps


@kernel
def mark_spacing(memory: int) -> int:
    return memory // (MARKS - 2) + 1


@kernel
def append(past: Record, history: Singles, value: float, index: int, time: int) -> None:
    if OPENING <= past.count < YOUTH and past.reach > 0:
        value = _rein_in(past, value)
    if past.count == 0:
        past.centre = value
    if past.unit == 0:
        past.unit = abs(value - past.centre)
    if past.held == len(history):
        for i in range(np.uint64(len(history) - SLACK)):
            history[i] = history[i + np.uint64(SLACK)]
        past.held -= SLACK
    slot, spacing = past.count % RECENT, mark_spacing(len(history) - SLACK)
    past.values[slot] = value
    past.moments[slot].index, past.moments[slot].time = index, time
    if past.count % spacing == 0:
        past.marks[past.count // spacing % MARKS] = past.moments[slot]
    history[past.held] = _scaled(past, value)
    past.held += 1
    past.count += 1
    if past.count == OPENING:
        _settle(past, history)
    elif past.count % (2 * _SAMPLE) == 0:
        _follow(past, history)


@kernel
def _rein_in(past: Record, value: float) -> float:
    last = value_back(past, 0)
    step = min(max(value - last, -_LEAP * past.reach), _LEAP * past.reach)
    past.reach = max(past.reach, min(abs(step), 2 * past.reach))
    return value if abs(value - last) <= abs(step) else last + step


@kernel
def _scaled(past: Record, value: float) -> float:
    if past.unit == 0:
        return 0.0
    return min(max(float((value - past.centre) / past.unit), -_LARGEST), _LARGEST)


@kernel
def _settle(past: Record, history: Singles) -> None:
    """Take the level and size from the opening values, and replace any wild one among them."""
    values = past.values[:OPENING]
    past.centre = ranked(values, OPENING // 2)
    middle_range = ranked(values, OPENING - 4) - ranked(values, 3)
    for i in range(OPENING):
        if abs(values[i] - past.centre) > _WILD * middle_range > 0:
            values[i] = past.centre
    past.unit = ranked(values, OPENING - 1) - ranked(values, 0)
    past.reach = past.unit if middle_range > 0 else 0.0
    for i in range(OPENING):
        history[i] = _scaled(past, values[i])


@kernel
def _follow(past: Record, history: Singles) -> None:
    """Shift and scale the history once the values have moved beyond its precision."""
    end = (past.count - 1) % RECENT + 1
    values = past.values[end - _SAMPLE : end]
    middle = ranked(values, _SAMPLE // 2)
    size = ranked(values, _SAMPLE - 4) - ranked(values, 3)
    if size == 0:
        return
    if abs(middle - past.centre) < _FAR * size and abs(math.log(size / past.unit)) < math.log(
        _UNIT_RANGE
    ):
        return
    centre, unit = past.centre, past.unit
    past.centre, past.unit = middle, size
    for i in range(past.held):
        back = past.held - 1 - i
        value = value_back(past, back) if back < RECENT else centre + unit * history[i]
        history[i] = _scaled(past, value)
