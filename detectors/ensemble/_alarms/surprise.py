"""Follows what the channels object to, from the first high score until they have calmed down."""

import numpy as np

from detectors._base import Floats, Integers, Singles
from detectors._jit import kernel
from detectors.ensemble._alarms.episode import STATISTIC_NAMES, Episode, begin, close, deviation_of
from detectors.ensemble._alarms.reference import OFF, choose_reference, find_onset, reference_at
from detectors.ensemble._channels.calibration import Channels
from detectors.ensemble._channels.stan import Ranges, departed_statistic
from detectors.ensemble._channels.table import CHANNELS
from detectors.ensemble._fusion.votes import Votes, strongest_channel
from detectors.ensemble._options import Options
from detectors.ensemble._readings.buckets import DAY, HOUR, is_dated
from detectors.ensemble._readings.history import History, locate, value_at
from detectors.ensemble._readings.place import Place, copy_place

# A value that stays away from its reference for this many points, or a day, is the new normal.
ACCEPTED_AFTER = 256
# So is one that is still surprising after this long, and the thresholds must catch up.
CHRONIC_AFTER = 160
# Scores above this share of the threshold keep an episode open.
HOLD = 0.7
# Calm points that end an episode. One this many times the threshold unsettles the forecast longer.
_QUIET, _GROSS_QUIET, _GROSS = 48, 80, 10
# Faults with this many points between them are two.
APART = 24
# A value this many sigmas from the reference is a fault, however large an earlier one was.
PLAINLY_OFF = 6.0
# More jumps than this in one episode are no usual step and the step back.
_MOST_EXCUSED = 12
_JUMPS_A_SPIKE = 2
_STATISTICS = np.array(
    [STATISTIC_NAMES.index(row.statistic) if row.statistic else -1 for row in CHANNELS]
)


@kernel
def blame(episode: Episode, votes: Votes, channels: Channels, ranges: Ranges) -> None:
    """Note which channel and detectors object most."""
    c = strongest_channel(votes)
    episode.length = channels.each[c].length
    episode.statistic = _STATISTICS[c] if _STATISTICS[c] >= 0 else departed_statistic(ranges, c)
    for d in range(len(episode.votes)):
        episode.votes[d] = votes.by_detector[d]


@kernel
def open_surprise(
    episode: Episode,
    history: History,
    stored: Singles,
    residuals: Floats,
    lags: Integers,
    season: int,
    sigma: float,
    floor: float,
    direction: int,
) -> None:
    """Find where it began, and what was to be expected. `sigma` is that of the residuals."""
    latest = history.count - 1
    onset = find_onset(history, residuals, sigma + floor)
    if onset < 0:
        # No single value stands out, so the cause lies somewhere in the window that objected.
        onset = max(latest - episode.length // 2, history.count - history.held + 1)
    onset = max(onset, min(history.last_gap, latest))
    error = choose_reference(episode.reference, history, stored, residuals, lags, season, onset)
    episode.noise = max(error, sigma) + floor
    locate(history, stored, onset, episode.start, True)
    expected = reference_at(episode.reference, history, stored, latest)
    begin(episode, episode.start, onset, expected, expected)
    episode.jumps = episode.active = 0
    _extend(episode, history, stored, latest)
    for position in range(onset, latest):
        value = value_at(history, stored, position)
        _compare(episode, history, stored, direction, position, value, True)


@kernel
def follow_surprise(
    episode: Episode,
    history: History,
    stored: Singles,
    options: Options,
    now: Place,
    step: int,
    value: float,
    score: float,
    short_score: float,
    usual: float,
) -> None:
    """Take the latest point, which came `step` after the one before, into an open episode.

    `usual` is the calendar's value for this time, or NaN.
    """
    position = history.count - 1
    is_high, is_active = score > options.sigmas, short_score > HOLD * options.sigmas
    expected = reference_at(episode.reference, history, stored, position)
    is_plain = abs(value - expected) > PLAINLY_OFF * episode.noise
    jump = value - value_at(history, stored, position - 1)
    is_apart = episode.last < position - 1 and abs(jump) > OFF * episode.noise
    is_sudden = episode.idle >= APART and abs(jump) > PLAINLY_OFF * episode.noise
    is_again = (is_apart if episode.is_covered else is_sudden) and jump * (value - expected) > 0
    episode.idle = 0 if is_high or is_active else episode.idle + 1
    episode.active += step * (episode.idle == 0)
    episode.jumps += is_high and abs(jump) > OFF * episode.noise
    has_lapsed = episode.is_excused and (is_plain or not may_excuse(episode))
    if is_high and (has_lapsed or (is_plain and is_again)):
        # One fault is still being followed, and here is another.
        begin(episode, now, position, expected, expected)
    is_peak = is_high and score > episode.score
    episode.score = max(episode.score, score)
    # A reference grows stale, so only a value that the detectors object to can be the worst.
    is_off = _compare(
        episode, history, stored, options.direction, position, value, is_active or is_high
    )
    # Unlike `is_recovery`, this holds well beyond the usual value, and not half way to it.
    episode.is_as_usual = is_off and abs(value - usual) < abs(value - expected) / 2
    is_off = is_off and not episode.is_as_usual
    episode.is_still_off = is_off
    is_shape_only = not _stands_out(episode)
    if is_peak and is_shape_only and episode.last < position - episode.length:
        _extend(episode, history, stored, position - episode.length // 2)
    is_old = is_dated(now.time) and now.time - episode.start.time > DAY
    # Faults that follow one another share a reference, and must not keep it alive for ever.
    is_old = is_old or position - episode.reference.since > 2 * ACCEPTED_AFTER
    is_held = is_off and position - episode.first < ACCEPTED_AFTER and not is_old
    episode.calm = 0 if is_peak or is_active or is_held else episode.calm + 1
    episode.is_unusual = is_held or ((is_peak or is_active) and (is_plain or is_shape_only))
    episode.duration += step * (is_held or (is_active and is_shape_only))
    episode.is_due = is_high and not episode.is_covered and _matters(episode, options)
    if episode.is_due and not episode.is_raised and episode.opposite > 0 and is_off:
        # What went the other way before this is no part of the alarm.
        copy_place(now, episode.start)
    if episode.calm > (_GROSS_QUIET if episode.score > _GROSS * options.sigmas else _QUIET):
        close(episode)


@kernel
def may_excuse(episode: Episode) -> bool:
    return episode.jumps <= _MOST_EXCUSED


@kernel
def is_lone(episode: Episode) -> bool:
    """Whether it is one spike or step."""
    return episode.jumps <= _JUMPS_A_SPIKE


@kernel
def is_turbulent(episode: Episode, time: int) -> bool:
    """Whether it has gone on jumping for long. That may be weather, which must be learned."""
    return not is_lone(episode) and is_dated(time) and episode.active > HOUR


@kernel
def excuse(episode: Episode, value: float) -> None:
    """The latest value is as it should be, so later ones are measured from it."""
    episode.reference.lag, episode.reference.offset = 0, value
    # The noise at the old level says little of that at the new.
    episode.noise = max(episode.noise, deviation_of(episode) / (4 * PLAINLY_OFF))
    episode.is_covered, episode.is_excused, episode.is_due = True, True, False
    episode.value = episode.expected = value


@kernel
def is_in_season(episode: Episode, time: int, step: int) -> bool:
    """Whether a value that the forecast missed is just what earlier cycles had, such as a job's."""
    is_slow = is_dated(time) and episode.reference.lag * step >= HOUR
    return is_slow and episode.length <= 2 and deviation_of(episode) <= OFF * episode.noise


@kernel
def _stands_out(episode: Episode) -> bool:
    """Whether a single value stands out, and not only a shape."""
    return _is_off(episode, episode.value - episode.expected)


@kernel
def _extend(episode: Episode, history: History, stored: Singles, position: int) -> None:
    episode.last = position
    locate(history, stored, position, episode.end, True)


@kernel
def _compare(
    episode: Episode,
    history: History,
    stored: Singles,
    direction: int,
    position: int,
    value: float,
    is_suspect: bool,
) -> bool:
    """Keep the value that lies farthest from the reference; say whether this one is clearly off."""
    expected = reference_at(episode.reference, history, stored, position)
    deviation = value - expected
    is_off = _is_off(episode, deviation)
    if deviation * direction < 0:
        episode.opposite = max(episode.opposite, abs(deviation) if is_off else 0.0)
    elif is_suspect and abs(deviation) > deviation_of(episode):
        episode.value, episode.expected = value, expected
    if is_off and position > episode.last:
        _extend(episode, history, stored, position)
    return is_off


@kernel
def _is_off(episode: Episode, deviation: float) -> bool:
    """Whether a value this far from the reference is still part of the episode."""
    peak = max(deviation_of(episode), episode.opposite)
    return abs(deviation) > max(OFF * episode.noise, peak / 4)


@kernel
def _matters(episode: Episode, options: Options) -> bool:
    """Whether the episode is on the side, and of the size, that the user cares about."""
    deviation = deviation_of(episode)
    is_clear = deviation > max(episode.opposite / 2, 2 * episode.noise)
    return (options.direction == 0 or is_clear) and deviation >= options.min_deviation
