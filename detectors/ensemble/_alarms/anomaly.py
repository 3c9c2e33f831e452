"""Follows an anomaly from its first high score to its end, so that one fault is one alarm."""

from detectors._base import Floats, Integers, Singles
from detectors._jit import kernel
from detectors.ensemble._alarms.episode import (
    NO_CHANGE,
    RAISED,
    RESOLVED,
    UPDATED,
    Episode,
    deviation_of,
    span_of,
)
from detectors.ensemble._alarms.reference import OFF, choose_reference, find_onset, reference_at
from detectors.ensemble._channels.calibration import Channels
from detectors.ensemble._channels.stan import Ranges, departed_statistic
from detectors.ensemble._fusion.votes import Votes, strongest_channel
from detectors.ensemble._options import Options
from detectors.ensemble._readings.history import History, locate, value_at
from detectors.ensemble._readings.place import Place, copy_place

# A value that stays away from its reference this long is the new normal.
ACCEPTED_AFTER = 256
# So is one that is still surprising after this long, and the thresholds must catch up.
CHRONIC_AFTER = 160
# Scores above this share of the threshold keep an episode open.
HOLD = 0.7
# Calm points that end an episode. One this many times the threshold unsettles the forecast longer.
QUIET, _GROSS_QUIET, _GROSS = 48, 80, 10


@kernel
def blame(episode: Episode, votes: Votes, channels: Channels, ranges: Ranges) -> None:
    """Note which channel and detectors object most."""
    episode.channel = strongest_channel(votes)
    episode.length = channels.each[episode.channel].length
    episode.statistic = departed_statistic(ranges, episode.channel)
    for d in range(len(episode.votes)):
        episode.votes[d] = votes.by_detector[d]


@kernel
def open_anomaly(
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
    episode.is_open, episode.is_raised, episode.is_covered = True, False, False
    episode.score = episode.opposite = 0.0
    onset = find_onset(history, residuals, sigma + floor)
    if onset < 0:
        # No single value stands out, so the cause lies somewhere in the window that objected.
        onset = max(latest - episode.length // 2, history.count - history.held + 1)
    episode.first = onset = max(onset, min(history.last_gap, latest))
    error = choose_reference(episode.reference, history, stored, residuals, lags, season, onset)
    episode.noise = max(error, sigma) + floor
    locate(history, stored, onset, episode.start, True)
    _extend(episode, history, stored, latest)
    episode.expected = episode.value = reference_at(episode.reference, history, stored, latest)
    for position in range(onset, latest):
        value = value_at(history, stored, position)
        _compare(episode, history, stored, direction, position, value, True)


@kernel
def follow_anomaly(
    episode: Episode,
    history: History,
    stored: Singles,
    options: Options,
    now: Place,
    value: float,
    score: float,
    short_score: float,
) -> int:
    """Take the latest point into an open episode, and return how the alarm changes."""
    position = history.count - 1
    is_high = score > options.sigmas
    is_peak = is_high and score > episode.score
    episode.score = max(episode.score, score)
    # A reference grows stale, so only a value that the detectors object to can be the worst.
    is_active = short_score > HOLD * options.sigmas
    is_off = _compare(
        episode, history, stored, options.direction, position, value, is_active or is_high
    )
    is_shape_only = not _is_off(episode, episode.value - episode.expected)
    if is_peak and is_shape_only and episode.last < position - episode.length:
        _extend(episode, history, stored, position - episode.length // 2)
    if is_peak or is_active or (is_off and position - episode.first < ACCEPTED_AFTER):
        episode.calm = 0
    else:
        episode.calm += 1
    if episode.calm > (_GROSS_QUIET if episode.score > _GROSS * options.sigmas else QUIET):
        return close_anomaly(episode)
    if episode.is_raised:
        return UPDATED if _has_grown(episode) else NO_CHANGE
    if episode.is_covered or not is_high or not _matters(episode, options):
        return NO_CHANGE
    if episode.opposite > 0 and is_off:
        # What went the other way before this is no part of the alarm.
        copy_place(now, episode.start)
    return RAISED


@kernel
def close_anomaly(episode: Episode) -> int:
    episode.is_open = False
    return RESOLVED if episode.is_raised else NO_CHANGE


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


@kernel
def _has_grown(episode: Episode) -> bool:
    return (
        episode.score > 2 * episode.reported_score
        or deviation_of(episode) > 1.25 * episode.reported_deviation + episode.noise
        or span_of(episode) >= max(2 * episode.reported_span, 16)
    )
