"""From members' errors to one score.

Each error is divided by its usual size, and a view's evidence is a mean over the members. The
score is that of the channel that is furthest towards its alarm level.
"""

import math
from typing import NamedTuple

import numpy as np

from detectors._base import Floats
from detectors._jit import kernel
from detectors.group import _channels
from detectors.group._channels import (
    BROKEN,
    LASTING,
    STEADY,
    SUDDEN,
    TERMS,
    USUAL_EVIDENCE,
    Smoothed,
)
from detectors.group._errors import BIAS, FORECAST, NEIGHBOUR, OWN, RELATION, Errors
from detectors.group._fitted import Fitted
from detectors.group._jumps import Jumps, excuse
from detectors.group._model import BLOCK, HORIZON
from detectors.group._results import ALARM_LEVEL

# An error counts for no more than this many times its scale.
_LARGEST_RATIO = 30.0
# In Gaussian noise, the square of a block's largest error over the variance.
_PEAK_VARIANCES = 5.5
_LEAST_SPREAD = 0.1
# A bias is a mean of errors, so its least scale is this share of theirs.
_LEAST_BIAS = 1 / 3
# Alarm levels that rest on few blocks are raised by this over their number. To a young group
# much is novel.
_CAUTION = (0.5, 2.0, 2.0, 12.0)
# A mean over fewer members than this has a longer tail, so the lasting channel's level is raised by
# this power of the shortfall.
_MANY, _FEW_CAUTION = 8, 0.25
# Once trained, one block counts as no more than this many times the scale.
_MOST_GROWTH = 4.0
# An alarm lifts the usual peak of any channel but the lasting one, so what recurs often fades.
_ALARM_LIFT = 1.02


class Calibration(NamedTuple):
    """What is usual.

    scales, scale_blocks: by view and member, the mean of each block's largest error.
    steady: the mean of each member's signed ratios, in the relation and neighbour views.
    bias: the mean of each member's signed forecast errors.
    blocks, means, squares: each channel's moments.
    peaks: the mean fourth power of how far each block rose above the channel's mean.
    """

    scales: Floats
    scale_blocks: Floats
    steady: Floats
    bias: Floats
    smoothed: Smoothed
    blocks: Floats
    means: Floats
    squares: Floats
    peaks: Floats

    @classmethod
    def empty(cls, members: int) -> "Calibration":
        scales, steady = np.zeros((OWN, members)), np.zeros((2, members))
        blocks, bias = np.zeros((2, members))
        return cls(scales, blocks, steady, bias, Smoothed.empty(), np.zeros(1), *np.zeros((3, 4)))


class Evidence(NamedTuple):
    """For each row of a block.

    levels: the terms of the lasting channel.
    ratios: by view and member, each error over its scale.
    sizes: the errors, less the share that missing values and known jumps account for.
    """

    scores: Floats
    channels: Floats
    levels: Floats
    ratios: Floats
    sizes: Floats

    @classmethod
    def empty(cls, members: int) -> "Evidence":
        ratios, sizes = np.zeros((BLOCK, OWN + 1, members)), np.zeros((BLOCK, OWN, members))
        return cls(np.zeros(BLOCK), np.zeros((BLOCK, 4)), np.zeros((BLOCK, TERMS)), ratios, sizes)


@kernel
def weigh(
    calibration: Calibration,
    jumps: Jumps,
    errors: Errors,
    own_scores: Floats,
    deviation: Floats,
    least: Floats,
    first: int,
    fitted: Fitted,
    out: Evidence,
) -> None:
    """Score rows `first` onwards, which lie in one block. `least` is added to every scale."""
    heights, scales = alarm_heights(calibration, fitted), calibration.scales + least
    scales[BIAS] = calibration.scales[BIAS] + _LEAST_BIAS * least
    smoothed, weights = calibration.smoothed, _channels.term_weights(fitted, calibration.blocks[0])
    means, worsts = np.zeros(OWN + 1), np.zeros(OWN + 1)
    for row in range(first, first + len(own_scores)):
        place = row % BLOCK
        ratios, channels = out.ratios[place], out.channels[place]
        excuse(jumps, errors.errors[place, FORECAST], scales[FORECAST], row)
        for view in range(BIAS):
            for member in range(len(deviation)):
                doubt = (
                    _PEAK_VARIANCES * errors.doubts[place, view, member] * deviation[member] ** 2
                )
                scale = math.sqrt(scales[view, member] ** 2 + doubt + jumps.excused[member] ** 2)
                ratio = abs(errors.errors[place, view, member]) / scale
                out.sizes[place, view, member] = ratio * scales[view, member]
                ratios[view, member] = ratio if calibration.scale_blocks[member] else np.nan
        _follow_bias(calibration, errors.errors[place, FORECAST], scales, out.sizes[place], ratios)
        for member, score in enumerate(own_scores[row - first]):
            # A score of up to 1 is nothing, and the member's own alarm level is a ratio of 1.
            ratios[OWN, member] = (score - 1) / (ALARM_LEVEL - 1) if score > 1 else 0.0
        for view in range(OWN + 1):
            means[view], worsts[view] = _gather(ratios[view])
        channels[LASTING] = _channels.lasting(smoothed, means, worsts, weights)
        channels[SUDDEN], out.levels[place] = (
            _channels.sudden(smoothed, means, fitted),
            smoothed.levels,
        )
        for steady, view in enumerate((RELATION, NEIGHBOUR)):
            channels[BROKEN + steady] = _channels.worst_steady(
                calibration.steady[steady], ratios[view], errors.errors[place, view]
            )
        levels = ALARM_LEVEL * (channels - calibration.means) / heights
        # The others can raise an alarm, but the lasting channel is the better measure of how bad.
        other = levels[SUDDEN:].max() / ALARM_LEVEL
        out.scores[place] = max(
            levels[LASTING], ALARM_LEVEL + math.log(other) if other > 1 else -np.inf
        )


@kernel
def _gather(ratios: Floats) -> tuple[float, float]:
    """The mean and the largest evidence. It leaves the ratios cut short, and 0 for NaN."""
    total = worst = 0.0
    for member in range(len(ratios)):
        if np.isnan(ratios[member]):
            ratios[member] = 0.0
            total += USUAL_EVIDENCE
        elif ratios[member] > 0:
            ratios[member] = min(ratios[member], _LARGEST_RATIO)
            evidence = 4 * math.log(1 + ratios[member] ** 2 / 4)
            total, worst = total + evidence, max(worst, evidence)
    return total / len(ratios), worst


@kernel
def _follow_bias(
    calibration: Calibration, errors: Floats, scales: Floats, sizes: Floats, ratios: Floats
) -> None:
    """Fill in a row's bias view from its forecast view."""
    bias = calibration.bias
    for member in range(len(bias)):
        size, is_scaled = sizes[FORECAST, member], calibration.scale_blocks[member] > 0
        if not np.isnan(size):
            size = min(size, _LARGEST_RATIO * scales[FORECAST, member]) if is_scaled else size
            bias[member] += STEADY * (math.copysign(size, errors[member]) - bias[member])
            size = abs(bias[member])
        sizes[BIAS, member] = size
        ratios[BIAS, member] = size / scales[BIAS, member] if is_scaled else np.nan


@kernel
def alarm_heights(calibration: Calibration, fitted: Fitted) -> Floats:
    """How far above its mean each channel alarms."""
    steady, margin = fitted.steady_deviations, fitted.steady_margin
    deviations = (fitted.lasting_deviations, fitted.sudden_deviations, steady, 1.5 * steady)
    margins = (fitted.lasting_margin, fitted.sudden_margin, margin, 1.5 * margin)
    heights = np.empty(4)
    for channel in range(4):
        variance = max(calibration.squares[channel] - calibration.means[channel] ** 2, 0.0)
        by_spread = deviations[channel] * math.sqrt(variance + _LEAST_SPREAD**2)
        heights[channel] = max(by_spread, margins[channel] * calibration.peaks[channel] ** 0.25)
    blocks = max(calibration.blocks[0], 1.0)
    for channel in range(4):
        heights[channel] *= 1 + _CAUTION[channel] / blocks
    heights[LASTING] *= max(_MANY / len(calibration.bias), 1.0) ** _FEW_CAUTION
    return heights


def looks_wrong(calibration: Calibration, evidence: Evidence, fitted: Fitted) -> bool:
    """Whether a block alarmed, or was too far off throughout to be taken as normal."""
    mean = calibration.means[LASTING]
    spread = math.sqrt(max(calibration.squares[LASTING] - mean**2, 0.0) + _LEAST_SPREAD**2)
    is_off = evidence.channels[:, LASTING].mean() > mean + fitted.suspect * spread
    return bool(is_off or evidence.scores.max() > ALARM_LEVEL)


def learn_scales(calibration: Calibration, sizes: Floats, floor: Floats, is_trained: bool) -> None:
    peaks = np.fmax.reduce(sizes, axis=0)
    seen, scales = np.isfinite(peaks[0]), calibration.scales
    if is_trained:
        peaks = np.where(scales > 0, np.minimum(peaks, _MOST_GROWTH * (scales + floor)), peaks)
    calibration.scale_blocks[seen] += 1
    scales += np.where(seen, _share(calibration.scale_blocks) * (peaks - scales), 0)


def learn_channels(calibration: Calibration, channels: Floats) -> None:
    calibration.blocks[0] += 1
    share, means = _share(calibration.blocks), calibration.means
    means += share * (channels.mean(axis=0) - means)
    calibration.squares[:] += share * (np.square(channels).mean(axis=0) - calibration.squares)
    rises = (channels.max(axis=0) - means).clip(0)
    calibration.peaks[:] += share * (rises**4 - calibration.peaks)


def learn_alarm(calibration: Calibration, channels: Floats, fitted: Fitted) -> None:
    """A gross fault lifts the level no more than a slight one, so it blinds nothing."""
    alarmed = channels.max(axis=0) - calibration.means > alarm_heights(calibration, fitted)
    alarmed[LASTING] = False
    calibration.peaks[alarmed] *= _ALARM_LIFT**4


def _share(blocks: Floats) -> Floats:
    """Of a mean, for the newest block. Early blocks count for less: the model knew less then."""
    return np.maximum(2 / (blocks + 1), BLOCK / HORIZON)
