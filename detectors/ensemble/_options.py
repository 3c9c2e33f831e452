"""A series' settings, in the form that kernels read."""

from detectors._base import Integers
from detectors._records import Record, array
from detectors.ensemble._settings import DETECTOR_NAMES, Settings

LONGEST_MEMORY = 65_536
_SHORTEST_MEMORY = 1024
_MEMORY_A_POINT = 4
_DIRECTIONS = {"both": 0, "up": 1, "down": -1}


class Options(Record):
    train: int  # 0 for "auto"
    enabled: Integers = array(DETECTOR_NAMES)
    sigmas: float
    direction: int  # 1 up, -1 down, 0 both
    min_deviation: float
    low: float
    high: float
    finds_counter: bool
    quiets_routine: bool


def memory_of(settings: Settings) -> int:
    """How many earlier values a series compares with."""
    return min(max(_MEMORY_A_POINT * settings.history, _SHORTEST_MEMORY), LONGEST_MEMORY)


def write_options(options: Options, settings: Settings) -> None:
    options.train = 0 if settings.train == "auto" else settings.train
    options.enabled[:] = [name in settings.detectors for name in DETECTOR_NAMES]
    options.sigmas = settings.sigmas
    options.direction = _DIRECTIONS[settings.direction]
    options.min_deviation = settings.min_deviation
    options.low, options.high = settings.bounds
    options.finds_counter = settings.counter is None and settings.valid_range is None
    options.quiets_routine = settings.quiet_routine
