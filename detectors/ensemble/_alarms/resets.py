"""Notices when a total that is reset at even times, such as each midnight, is not."""

from detectors._base import Integers
from detectors._jit import kernel
from detectors._records import Record, array
from detectors.ensemble._alarms.episode import RESET, Episode, begin, close
from detectors.ensemble._baseline.calendar import LEEWAY
from detectors.ensemble._channels.table import STAN
from detectors.ensemble._readings.buckets import BUCKET, is_dated
from detectors.ensemble._readings.place import Place, copy_place

_KEPT = 5
_LEEWAY = (LEEWAY + 1) * BUCKET


class Resets(Record):
    count: int
    times: Integers = array(_KEPT)
    reading: float  # just after the latest
    due: int  # when the next is overdue; 0 if they keep to no schedule


@kernel
def note_reset(resets: Resets, episode: Episode, time: int, reading: float, step: int) -> None:
    close(episode)
    resets.times[resets.count % _KEPT] = time
    resets.count, resets.reading, resets.due = resets.count + 1, reading, 0
    if resets.count < _KEPT or not is_dated(time):
        return
    shortest, longest = time, 0
    for back in range(1, _KEPT):
        at = resets.count - back
        interval = resets.times[at % _KEPT] - resets.times[(at - 1) % _KEPT]
        shortest, longest = min(shortest, interval), max(longest, interval)
    if 16 * (longest - shortest) <= shortest:
        resets.due = time + longest + max(_LEEWAY, 2 * step)


@kernel
def follow_overdue(
    resets: Resets, episode: Episode, now: Place, position: int, reading: float, sigmas: float
) -> None:
    if not 0 < resets.due <= now.time:
        return
    # A reset in a gap goes unseen if the total has since passed its last reading.
    if not episode.is_open and now.time - resets.due > _LEEWAY:
        resets.due = 0
        return
    if not episode.is_open:
        begin(episode, now, position, reading, resets.reading)
        episode.statistic, episode.score, episode.votes[STAN] = RESET, sigmas, 1.0
    copy_place(now, episode.end)
    episode.last, episode.duration = position, now.time - resets.due + _LEEWAY
    episode.length = now.index - episode.start.index + 1
    episode.is_due, episode.is_unusual = not episode.is_covered, True
    if now.time - resets.due > resets.due - resets.times[(resets.count - 1) % _KEPT]:
        # It is no longer reset at all.
        resets.due = 0
        close(episode)
