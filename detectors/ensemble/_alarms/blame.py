"""Says which statistic departed most, and which detectors objected."""

import numpy as np

from detectors._base import Integers
from detectors._jit import kernel
from detectors.ensemble._alarms.episode import OBJECTORS, STATISTIC_NAMES, Episode
from detectors.ensemble._evidence.calibration import Channels
from detectors.ensemble._evidence.clock import Clock
from detectors.ensemble._evidence.gather import RECENT_AT, STATISTICS, Features
from detectors.ensemble._evidence.past import THIRD, WIDTH
from detectors.ensemble._evidence.stan import Ranges, departed_statistic
from detectors.ensemble._evidence.table import DETECTORS, STAN
from detectors.ensemble._expectation.calendar import SLOT
from detectors.ensemble._expectation.expected import CALENDAR
from detectors.ensemble._readings.reading import Reading

_OBJECTOR = np.array([OBJECTORS.index(each.detector or "calendar") for each in STATISTICS])
_NAME = np.array([STATISTIC_NAMES.index(each.name) if each.name else -1 for each in STATISTICS])
_LENGTH = np.array([each.length for each in STATISTICS])
_TIME_OF_DAY, _LEVEL, _RESET = map(STATISTIC_NAMES.index, ("time_of_day", "level", "reset"))
_LAST_FALL = 2 * WIDTH - 1
_AT = THIRD * WIDTH


@kernel
def blame(
    alarm: Episode,
    features: Features,
    clock: Clock,
    channels: Channels,
    ranges: Ranges,
    reading: Reading,
    enabled: Integers,
    source: int,
) -> None:
    alarm.votes[:], strongest, largest = 0.0, 0, -1.0
    for s in range(len(_OBJECTOR)):
        part, objector = s // WIDTH, _OBJECTOR[s]
        if enabled[objector if objector < DETECTORS else STAN]:
            at = _AT + s % WIDTH
            size = abs(clock.features[at] if part == 2 else features.values[at + part * RECENT_AT])
            alarm.votes[objector] = max(alarm.votes[objector], size)
            if size > largest:
                strongest, largest = s, size
    for d in range(DETECTORS):
        alarm.votes[d] = max(alarm.votes[d], features.strongest[d] * enabled[d])
    alarm.statistic, alarm.length = _NAME[strongest], _LENGTH[strongest]
    if strongest < WIDTH:
        alarm.length = channels.each[strongest].length
        if alarm.statistic < 0:
            alarm.statistic = departed_statistic(ranges, strongest)
    elif strongest >= 2 * WIDTH:
        alarm.length = max(alarm.length * SLOT // max(reading.step, 1), 1)
    if strongest == _LAST_FALL and reading.since_reset:
        alarm.statistic = _RESET
    if alarm.statistic == _TIME_OF_DAY and source != CALENDAR:
        # What was expected then owed nothing to the time of day.
        alarm.statistic = _LEVEL
