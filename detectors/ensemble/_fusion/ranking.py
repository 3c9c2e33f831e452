"""Keeps the strongest distinct stretches.

An alarm cannot wait, but a ranking can: each channel's score is moved back to the centre of its
window, so that all lengths agree on where the stretch is.
"""

from detectors._base import Floats, Integers
from detectors._jit import kernel
from detectors._records import Record, Records, array
from detectors.ensemble._channels.calibration import Channels, stride_of
from detectors.ensemble._channels.table import COUNT, DETECTOR, NAMES
from detectors.ensemble._fusion.peaks import LEAST_RECURRING, Peaks
from detectors.ensemble._fusion.weights import Weights
from detectors.ensemble._readings.history import RECENT, History
from detectors.ensemble._readings.place import Place, copy_place
from detectors.ensemble._settings import MAX_WINDOW

# Points are ranked in bins of this many.
BIN = 16
# A stretch is judged with this many bins on either side.
BLUR = 3
_BINS = 88
_KEPT = 32
# A bin is complete once the longest window has passed over it.
_OPEN_BINS = (MAX_WINDOW // 2 + MAX_WINDOW // 16) // BIN + 2 + BLUR
_BINS_APART = 2 * BLUR + 1


class Ranked(Record):
    at: Place
    length: int
    score: float


class Bin(Record):
    at: Place  # of its largest residual
    residual: float
    score: float
    strongest: float  # the largest share of one channel, whose length this is
    length: int


class Ranking(Record):
    candidate: Ranked
    bins_since: int
    trough: float
    top: Records[Ranked] = array(_KEPT)
    bins: Records[Bin] = array(_BINS)
    highest: Floats = array(NAMES)  # each channel's score in the latest bin


@kernel
def rank_point(
    ranking: Ranking,
    channels: Channels,
    peaks: Peaks,
    weights: Weights,
    enabled: Integers,
    history: History,
    residual: float,
) -> None:
    position = history.count - 1
    number = position // BIN
    latest = ranking.bins[number % _BINS]
    if latest.length == 0 or abs(residual) > latest.residual:
        latest.residual, latest.length = abs(residual), max(latest.length, 1)
        copy_place(history.places[position % RECENT], latest.at)
    for c in range(COUNT):
        ranking.highest[c] = max(ranking.highest[c], channels.each[c].score)
    if history.count % BIN == 0:
        _add_channels(ranking, channels, peaks, weights, enabled, number)
        _judge(ranking, number - _OPEN_BINS)


@kernel
def close_ranking(
    ranking: Ranking,
    channels: Channels,
    peaks: Peaks,
    weights: Weights,
    enabled: Integers,
    count: int,
) -> None:
    """Judge the open bins by what is known after `count` values."""
    number = (count - 1) // BIN
    _add_channels(ranking, channels, peaks, weights, enabled, number)
    for open_bin in range(number - _OPEN_BINS, number + 1):
        _judge(ranking, open_bin)
    if ranking.candidate.length:
        _keep(ranking)


@kernel
def bins_behind(length: int) -> int:
    """How far back the centre of a window lies when its score comes."""
    return (length + stride_of(length)) // 2 // BIN


@kernel
def _add_channels(
    ranking: Ranking,
    channels: Channels,
    peaks: Peaks,
    weights: Weights,
    enabled: Integers,
    number: int,
) -> None:
    total = 0.0
    for c in range(COUNT):
        total += weights.rank[c] if enabled[DETECTOR[c]] else 0.0
    for c in range(COUNT):
        length, share = channels.each[c].length, weights.rank[c] / total
        score = share * ranking.highest[c] * peaks.each[c].over_recurring * LEAST_RECURRING
        ranking.highest[c] = 0.0
        centre = ranking.bins[(number - bins_behind(length)) % _BINS]
        if centre.length and enabled[DETECTOR[c]]:
            centre.score += score
            if score > centre.strongest:
                centre.strongest, centre.length = score, length


@kernel
def _judge(ranking: Ranking, number: int) -> None:
    """Follow the score uphill to a peak, and keep that peak once a valley sets it apart."""
    score, best = 0.0, ranking.bins[number % _BINS]
    for neighbour in range(number - BLUR, number + BLUR + 1):
        each = ranking.bins[neighbour % _BINS]
        score += each.score / (2 * BLUR + 1)
        if each.score > best.score:
            best = each
    candidate = ranking.candidate
    ranking.bins_since += 1
    if candidate.length and ranking.bins_since >= _BINS_APART and 2 * score <= candidate.score:
        _keep(ranking)
        ranking.trough = score
    ranking.trough = min(ranking.trough, score)
    if score > (candidate.score if candidate.length else 2 * ranking.trough):
        copy_place(best.at, candidate.at)
        candidate.length, candidate.score, ranking.bins_since = best.length, score, 0
    done = ranking.bins[(number - BLUR) % _BINS]
    done.score = done.strongest = 0.0
    done.length = 0


@kernel
def _keep(ranking: Ranking) -> None:
    weakest = 0
    for i in range(_KEPT):
        if ranking.top[i].score < ranking.top[weakest].score:
            weakest = i
    if ranking.candidate.score > ranking.top[weakest].score:
        ranking.top[weakest] = ranking.candidate
    ranking.candidate.length = 0
