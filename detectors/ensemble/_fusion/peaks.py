"""How high each channel normally peaks, and how usual large errors are in this series."""

import math

from detectors._base import Floats, Singles
from detectors._jit import kernel
from detectors._records import Record, Records, array
from detectors.ensemble._channels.calibration import Channels
from detectors.ensemble._channels.table import COUNT, NAMES

# A channel has at most one peak in an interval of this many points.
INTERVAL = 32
DECAY = math.exp(-INTERVAL / 20_000)
LEAST_RECURRING = 6.0
_LEAST_HIGHEST = 2.0
_KEPT = 8
# A peak is remembered as at most this multiple of the recurring ones.
_CLIP, _FAULT_CLIP = 2.5, 1.1
# An outlier is an interval with a forecast error of this many sigmas.
_OUTLIER = 5.0
_OUTLIER_HORIZON = 400
_ALARMED_OUTLIER = 0.15
# The outlier rates at which a series stops being regular, and at which it is wholly spiky.
_IRREGULAR, _SPIKY_OUTLIER_RATE = 0.04, 0.15
_ERROR, _MEAN_ERROR = NAMES.index("residual_1"), NAMES.index("residual_4")


class ChannelPeaks(Record):
    over_highest: float  # one over the highest earlier peaks
    over_recurring: float  # one over those that keep coming back
    latest: float  # the highest score in this interval
    earlier: Floats = array(2)  # and in the two before
    highest: Singles = array(_KEPT)


class Peaks(Record):
    """Regularity runs from 1, when large errors are unheard of, to 0, when they are common.

    In a regular series an anomaly is a fault, to be kept out of the thresholds however often it
    returns. Any other series must learn from its anomalies, or it would never stop alarming.
    """

    outlier_rate: float
    regularity: float
    each: Records[ChannelPeaks] = array(NAMES)


@kernel
def note_scores(peaks: Peaks, channels: Channels) -> None:
    for c in range(COUNT):
        peaks.each[c].latest = max(peaks.each[c].latest, channels.each[c].score)


@kernel
def spikiness(peaks: Peaks) -> float:
    return min(peaks.outlier_rate / _SPIKY_OUTLIER_RATE, 1.0)


@kernel
def discard_interval(peaks: Peaks) -> None:
    for c in range(COUNT):
        peaks.each[c].latest = 0.0


@kernel
def end_interval(peaks: Peaks, count: int, in_fault: bool) -> None:
    """`count` is the number of values so far."""
    is_outlier = max(peaks.each[_ERROR].latest, peaks.each[_MEAN_ERROR].latest) > _OUTLIER
    outlier = is_outlier * (_ALARMED_OUTLIER if in_fault else 1.0)
    share = 1 / min(count // INTERVAL + 8, _OUTLIER_HORIZON)
    peaks.outlier_rate += share * (outlier - peaks.outlier_rate)
    peaks.regularity = max(1 - peaks.outlier_rate / _IRREGULAR, 0.0)
    clip = _FAULT_CLIP if in_fault and peaks.regularity > 0 else _CLIP
    for c in range(COUNT):
        _remember_peak(peaks.each[c], clip)


@kernel
def _remember_peak(channel: ChannelPeaks, clip: float) -> None:
    highest, earlier = channel.highest, channel.earlier
    for rank in range(_KEPT):
        highest[rank] *= DECAY
    # A long window's score is held for several intervals, so a tie belongs to the last of them.
    if channel.latest < earlier[0] >= earlier[1]:
        peak = min(earlier[0], clip / channel.over_recurring)
        for rank in range(_KEPT):
            if peak > highest[rank]:
                peak, highest[rank] = highest[rank], peak
    earlier[0], earlier[1], channel.latest = channel.latest, earlier[0], 0.0
    channel.over_highest = 1 / math.sqrt(
        _LEAST_HIGHEST**2 + (highest[0] ** 2 + highest[1] ** 2) / 2
    )
    channel.over_recurring = 1 / math.sqrt(
        LEAST_RECURRING**2 + highest[3] ** 2 / 2 + highest[7] ** 2
    )
