"""The alarms that need no score: a stuck value, and one outside the valid range."""

from detectors._base import Floats
from detectors._jit import kernel
from detectors._records import Record, array
from detectors.ensemble._alarms.episode import (
    NO_CHANGE,
    RAISED,
    RESOLVED,
    UPDATED,
    Episode,
    begin,
    deviation_of,
    span_of,
)
from detectors.ensemble._readings.buckets import HOUR
from detectors.ensemble._readings.place import Place, copy_place

# A value must have changed this often before it can be called stuck.
FEWEST_CHANGES = 24
_SHORTEST_STUCK = 64
# Fewer points will do if they span this long, or if a counter has counted nothing since its reset.
_LONG_ENOUGH, _FEWEST_SLOW, _FEWEST_AFTER_RESET = 12 * HOUR, 16, 8
# Stuck is this many times the second longest run so far, so that one long run sets no habit.
_STUCK_FACTOR = 4
_LONGEST_NIGHT = 18 * HOUR
_BACK_IN_RANGE = 5


class Runs(Record):
    """Of equal values."""

    length: int
    value: float
    start: Place
    longest: Floats = array(2)
    shortest: int  # that can be stuck; 0 for the default


@kernel
def note_value(runs: Runs, now: Place, value: float, is_ready: bool) -> None:
    if runs.length > 0 and value == runs.value:
        runs.length += 1
        return
    longest = runs.longest
    longest[1] = max(longest[1], min(longest[0], runs.length) if is_ready else runs.length)
    longest[0] = max(longest[0], runs.length)
    runs.length, runs.value = 1, value
    copy_place(now, runs.start)


@kernel
def set_shortest(runs: Runs, step: int, follows_reset: bool) -> None:
    """Call this as a run begins. `step` is the usual time between points."""
    by_time = min(max(_LONG_ENOUGH // max(step, 1), _FEWEST_SLOW), _SHORTEST_STUCK)
    runs.shortest = _FEWEST_AFTER_RESET if follows_reset else by_time


@kernel
def excuse_run(runs: Runs, step: int) -> None:
    """So far it is as usual. It must outlast that by more than a change of the clocks."""
    runs.shortest = runs.length + max(2 * HOUR // max(step, 1), _FEWEST_SLOW)


@kernel
def allow_night(runs: Runs, step: int) -> None:
    runs.shortest = max(runs.shortest, _LONGEST_NIGHT // max(step, 1))


@kernel
def fade_runs(runs: Runs, share: float) -> None:
    for rank in range(2):
        runs.longest[rank] *= share


@kernel
def follow_stuck(
    episode: Episode,
    runs: Runs,
    now: Place,
    position: int,
    may_open: bool,
    level: float,
    noise: float,
) -> int:
    """Call this after `note_value`. `position` is that of the latest value that was stored."""
    if runs.length == 1:
        was_open, episode.is_open = episode.is_open, False
        return RESOLVED if was_open else NO_CHANGE
    if not episode.is_open:
        if not may_open or runs.length < max(
            runs.shortest or _SHORTEST_STUCK, _STUCK_FACTOR * runs.longest[1]
        ):
            return NO_CHANGE
        begin(episode, runs.start, position - runs.length + 2, runs.value, level)
        episode.noise = noise
    episode.length = runs.length
    return _prolong(episode, now, position)


@kernel
def follow_range(
    episode: Episode,
    low: float,
    high: float,
    now: Place,
    position: int,
    value: float,
    noise: float,
) -> int:
    bound = min(max(value, low), high)
    if value == bound:
        episode.calm += 1
        if not episode.is_open or episode.calm < _BACK_IN_RANGE:
            return NO_CHANGE
        episode.is_open = False
        return RESOLVED
    if not episode.is_open:
        begin(episode, now, position, value, bound)
        episode.noise = noise
    if abs(value - bound) > deviation_of(episode):
        episode.value, episode.expected = value, bound
    episode.length = now.index - episode.start.index + 1
    return _prolong(episode, now, position)


@kernel
def _prolong(episode: Episode, now: Place, position: int) -> int:
    episode.calm, episode.last = 0, position
    copy_place(now, episode.end)
    if not episode.is_raised:
        return RAISED
    is_worse = deviation_of(episode) > 2 * episode.reported_deviation
    is_longer = span_of(episode) >= max(4 * episode.reported_span, 16)
    return UPDATED if is_worse or is_longer else NO_CHANGE
