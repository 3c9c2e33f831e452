"""An episode is a run of unusual points. It becomes an alarm once it is raised."""

from detectors._base import Floats
from detectors._jit import kernel
from detectors._life_cycle import is_news
from detectors._records import Record, array
from detectors.ensemble._readings.place import Place, copy_place
from detectors.ensemble._settings import DETECTOR_NAMES
from detectors.stan import STATISTICS

# In the order of `Kind`, `Change` and `Resolution`.
KINDS = ("anomaly", "stuck", "out_of_range")
ANOMALY, STUCK, OUT_OF_RANGE = range(len(KINDS))
NO_CHANGE, RAISED, UPDATED, RESOLVED = range(-1, 3)
RECOVERED, NEW_NORMAL, REPLACED = range(3)
# What an alarm can say departed. Snapshots hold places in this, so add only at the end.
STATISTIC_NAMES = (
    *STATISTICS,
    "level",
    "step",
    "shape",
    "pattern",
    "time_of_day",
    "reset",
    "wait",
    "stillness",
)
OBJECTORS = (*DETECTOR_NAMES, "calendar")


class Episode(Record):
    is_open: bool
    is_raised: bool
    is_critical: bool
    resolution: int
    raised: Place
    start: Place
    end: Place
    first: int  # the positions of start and end
    last: int
    calm: int  # points since anything was unusual
    score: float
    value: float
    expected: float
    peak_time: int
    statistic: int
    length: int
    votes: Floats = array(OBJECTORS)
    noise: float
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
    episode.is_open, episode.is_raised, episode.is_critical = True, False, False
    copy_place(start, episode.start)
    copy_place(start, episode.end)
    episode.first = episode.last = first
    episode.value, episode.expected, episode.peak_time = value, expected, start.time
    episode.score, episode.calm, episode.resolution = 0.0, 0, RECOVERED


@kernel
def has_grown(episode: Episode) -> bool:
    """Whether it is news again since it was last reported."""
    told = episode.reported_score, episode.reported_deviation, episode.reported_span
    return is_news((episode.score, deviation_of(episode), span_of(episode)), told, episode.noise)


@kernel
def note_reported(episode: Episode, now: Place, change: int) -> None:
    """An update is due only once the episode has grown past this."""
    if change == RAISED:
        copy_place(now, episode.raised)
    episode.is_raised, episode.reported_score = True, episode.score
    episode.reported_deviation, episode.reported_span = deviation_of(episode), span_of(episode)
