"""An episode is a run of unusual points. It becomes an alarm once it is raised."""

from detectors._base import Floats
from detectors._jit import kernel
from detectors._records import Record, array
from detectors.ensemble._readings.place import Place, copy_place
from detectors.ensemble._settings import DETECTOR_NAMES

# In the order of `Kind` and of `Change`.
KINDS = ("anomaly", "stuck", "out_of_range")
ANOMALY, STUCK, OUT_OF_RANGE = range(len(KINDS))
NO_CHANGE, RAISED, UPDATED, RESOLVED = range(-1, 3)


class Reference(Record):
    """What the series would have done: the past at `lag` plus `offset`, or `offset` alone."""

    lag: int
    offset: float
    since: int


class Episode(Record):
    is_open: bool
    is_raised: bool
    is_covered: bool  # by an out-of-range alarm
    raised: Place
    start: Place
    end: Place
    first: int  # the positions of start and end
    last: int
    calm: int  # points since anything was unusual
    score: float
    value: float
    expected: float
    opposite: float  # the largest deviation in the direction that does not alarm
    channel: int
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
def note_reported(episode: Episode, now: Place, change: int) -> None:
    """An update is due only once the episode has grown past this."""
    if change == RAISED:
        copy_place(now, episode.raised)
    episode.is_raised, episode.reported_score = True, episode.score
    episode.reported_deviation, episode.reported_span = deviation_of(episode), span_of(episode)
