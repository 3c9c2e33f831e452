"""The series' past: the latest values in full, and the long history in less precision.

A "position" counts the values in the history. It is not an index: missing readings have no
position, and values filled in across a short gap have no index.
"""

import math

from detectors._base import Floats, Singles
from detectors._jit import kernel
from detectors._records import Record, Records, array
from detectors.ensemble._readings.coarse import BLOCK, range_of, set_range
from detectors.ensemble._readings.place import Place, copy_place
from detectors.ensemble._readings.storage import (
    Storage,
    blocks_in,
    latest_values,
    round_older,
    store,
    stored_back,
)
from detectors.ensemble._statistics import ranked

RECENT = 128
LANDMARKS = 256
# Values before anything is learned, which give the first idea of level and size.
OPENING = 16
# Until the thresholds can protect themselves, a step may be this many times the largest so far.
YOUTH, _STEP_LIMIT = 1024, 30.0
_LARGEST = 1e9
_WILD = 1000.0
_SAMPLE = 32
_FAR, _UNIT_RANGE = 2000.0, 1e4


class History(Record):
    count: int
    held: int
    last_gap: int  # the first position after the latest long gap
    centre: float  # a stored value is (value - centre) / unit
    unit: float
    largest_step: float
    storage: Storage
    values: Floats = array(RECENT)
    places: Records[Place] = array(RECENT)
    landmarks: Records[Place] = array(LANDMARKS)  # evenly spaced among the older values


@kernel
def value_back(history: History, back: int) -> float:
    """The value `back` positions before the latest, which must be among the recent ones."""
    return float(history.values[(history.count - 1 - back) % RECENT])


@kernel
def value_at(history: History, stored: Singles, position: int) -> float:
    """The value at `position`, or the nearest that is still held."""
    back = min(max(history.count - 1 - position, 0), history.held - 1)
    if back < RECENT:
        return value_back(history, back)
    return float(history.centre + history.unit * stored_back(history.storage, stored, back))


@kernel
def oldest_remembered(history: History) -> int:
    """The first position that may be compared with."""
    return history.count - min(history.held, history.storage.memory)


@kernel
def remembered(history: History, stored: Singles, scratch: Singles) -> Singles:
    """The stored values that may be compared with, as `latest_values` gives them."""
    return latest_values(history.storage, stored, history.storage.memory, scratch)


@kernel
def locate(history: History, stored: Singles, position: int, place: Place, exact: bool) -> None:
    """Write the index and time of `position` to `place`.

    Between two landmarks the answer is estimated, or with `exact` it is the landmark before.
    """
    position = min(max(position, oldest_remembered(history)), history.count - 1)
    if history.count - position <= RECENT:
        copy_place(history.places[position % RECENT], place)
        return
    spacing = landmark_spacing(history.storage.memory)
    before, steps = history.landmarks[position // spacing % LANDMARKS], position % spacing
    following = position - steps + spacing
    after = history.landmarks[following // spacing % LANDMARKS]
    if following >= history.count:
        following, after = history.count - 1, history.places[(history.count - 1) % RECENT]
    copy_place(before, place)
    if not exact:
        span = following - position + steps
        place.index += (after.index - before.index) * steps // span
        place.time += (after.time - before.time) // span * steps


@kernel
def position_at(history: History, stored: Singles, time: int, spare: Place) -> int:
    """The first position that is not before `time`, or the nearest held. Overwrites `spare`."""
    low, high = oldest_remembered(history), history.count - 1
    while low < high:
        middle = (low + high) // 2
        locate(history, stored, middle, spare, False)
        low, high = (middle + 1, high) if spare.time < time else (low, middle)
    return low


@kernel
def landmark_spacing(memory: int) -> int:
    return memory // (LANDMARKS - 2) + 1


@kernel
def append(history: History, stored: Singles, value: float, now: Place) -> None:
    if OPENING <= history.count < YOUTH and history.largest_step > 0:
        value = _limit_step(history, value)
    if history.count == 0:
        history.centre = value
    if history.unit == 0:
        history.unit = abs(value - history.centre)
    storage = history.storage
    slot, spacing = history.count % RECENT, landmark_spacing(storage.memory)
    history.values[slot] = value
    copy_place(now, history.places[slot])
    if history.count % spacing == 0:
        copy_place(now, history.landmarks[history.count // spacing % LANDMARKS])
    store(storage, stored, _scaled(history, value))
    round_older(storage, stored)
    history.held = storage.fine + storage.coarse
    history.count += 1
    if history.count == OPENING:
        _choose_scale(history, stored)
    elif history.count % (2 * _SAMPLE) == 0:
        _rescale(history, stored)


@kernel
def refill(history: History, stored: Singles, values: Singles) -> None:
    """Store these values, which are scaled already, in place of those it has."""
    storage = history.storage
    storage.fine = storage.coarse = 0
    for value in values:
        store(storage, stored, float(value))
    history.held = storage.fine + storage.coarse


@kernel
def _limit_step(history: History, value: float) -> float:
    last, largest = value_back(history, 0), history.largest_step
    step = min(max(value - last, -_STEP_LIMIT * largest), _STEP_LIMIT * largest)
    history.largest_step = max(largest, min(abs(step), 2 * largest))
    return value if abs(value - last) <= abs(step) else last + step


@kernel
def _scaled(history: History, value: float) -> float:
    if history.unit == 0:
        return 0.0
    return min(max(float((value - history.centre) / history.unit), -_LARGEST), _LARGEST)


@kernel
def _choose_scale(history: History, stored: Singles) -> None:
    """Take the level and size from the opening values, and replace any wild one among them."""
    values = history.values[:OPENING]
    history.centre = ranked(values, OPENING // 2)
    middle_range = ranked(values, OPENING - 4) - ranked(values, 3)
    for i in range(OPENING):
        if abs(values[i] - history.centre) > _WILD * middle_range > 0:
            values[i] = history.centre
    history.unit = ranked(values, OPENING - 1) - ranked(values, 0)
    history.largest_step = history.unit if middle_range > 0 else 0.0
    for i in range(OPENING):
        stored[i] = _scaled(history, values[i])


@kernel
def _rescale(history: History, stored: Singles) -> None:
    """Shift and scale the stored values once new ones have moved beyond their precision."""
    end = (history.count - 1) % RECENT + 1
    values = history.values[end - _SAMPLE : end]
    middle = ranked(values, _SAMPLE // 2)
    size = ranked(values, _SAMPLE - 4) - ranked(values, 3)
    if size == 0:
        return
    is_near = abs(middle - history.centre) < _FAR * size
    if is_near and abs(math.log(size / history.unit)) < math.log(_UNIT_RANGE):
        return
    centre, unit = history.centre, history.unit
    history.centre, history.unit = middle, size
    for i in range(history.storage.fine):
        back = history.storage.fine - 1 - i
        value = value_back(history, back) if back < RECENT else centre + unit * stored[i]
        stored[i] = _scaled(history, value)
    blocks = blocks_in(history.storage, stored)
    for number in range(history.storage.coarse // BLOCK):
        low, high = range_of(blocks, number)
        low, high = _scaled(history, centre + unit * low), _scaled(history, centre + unit * high)
        set_range(blocks, number, low, high)
