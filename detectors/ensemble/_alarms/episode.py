"""An episode is a run of unusual points. It becomes an alarm once it is raised."""

from detectors._base import Floats
from detectors._jit import kernel
from detectors._records import Record, array
from detectors.ensemble._readings.place import Place, copy_place
from detectors.ensemble._settings import DETECTOR_NAMES
from detectors.stan import STATISTICS

# In the order of `Kind` and of `Change`.
KINDS = ("anomaly", "stuck", "out_of_range")
ANOMALY, STUCK, OUT_OF_RANGE = range(len(KINDS))
NO_CHANGE, RAISED, UPDATED, RESOLVED = range(-1, 3)
# What an alarm can say departed. Snapshots hold places in this, so add only at the end.
STATISTIC_NAMES = (*STATISTICS, "level", "step", "shape", "pattern", "time_of_day", "reset")
TIME_OF_DAY, RESET = map(STATISTIC_NAMES.index, ("time_of_day", "reset"))


class Reference(Record):
    """What the series would have done: the past at `lag` plus `offset`, or `offset` alone."""

    lag: int
    offset: float
    since: int


class Episode(Record):
    is_open: bool
    is_raised: bool
    is_covered: bool  # it must raise no alarm
    is_excused: bool  # it is covered because it is usual at this time
    is_due: bool  # the latest point is grounds for an alarm
    is_unusual: bool  # the latest point is part of it
    is_still_off: bool  # or would be, had its level not been accepted
    is_as_usual: bool  # it is off its reference, but far nearer to what is usual at this time
    has_stopped: bool  # it fell to the day's low, at a time when like days are well above that
    raised: Place
    start: Place
    end: Place
    first: int  # the positions of start and end
    last: int
    calm: int  # points since anything was unusual
    idle: int  # points since the channels objected
    jumps: int  # sudden changes that came with a high score
    active: int  # the time for which the channels have objected
    duration: int  # the time that its unusual points cover
    score: float
    value: float
    expected: float
    peak_time: int
    opposite: float  # the largest deviation in the direction that does not alarm
    statistic: int
    length: int
    votes: Floats = array(DETECTOR_NAMES)
    noise: float
    reference: Reference
    reported_score: float  # as of the last finding
    reported_deviation: float
    reported_span: int


@kernel
def deviation_of(episode: Episode) -> float:
    return abs(episode.value - episode.expected)


@kernel
def span_of(episode: Episode) -> int:
    return episode.end.index - episode.start.index + 1


@kernel
def begin(episode: Episode, start: Place, first: int, value: float, expected: float) -> None:
    episode.is_open, episode.is_raised, episode.is_covered = True, False, False
    episode.is_excused = episode.has_stopped = False
    copy_place(start, episode.start)
    copy_place(start, episode.end)
    episode.first = episode.last = first
    episode.value, episode.expected, episode.peak_time = value, expected, start.time
    episode.score = episode.opposite = 0.0
    episode.calm = episode.duration = 0


@kernel
def close(episode: Episode) -> None:
    episode.is_open = episode.is_due = episode.is_unusual = False


@kernel
def note_reported(episode: Episode, now: Place, change: int) -> None:
    """An update is due only once the episode has grown past this."""
    if change == RAISED:
        copy_place(now, episode.raised)
    episode.is_raised, episode.reported_score = True, episode.score
    episode.reported_deviation, episode.reported_span = deviation_of(episode), span_of(episode)
