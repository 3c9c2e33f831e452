"""What is normal for this series: how high each channel peaks, and whose word counts most."""

import math

import numpy as np

from detectors._jit import kernel
from detectors.ensemble._calibration import noise
from detectors.ensemble._channels import COARSE, COUNT, FAMILIES
from detectors.ensemble._state import PEAKS_KEPT, Record

BLOCK = 32
LEAST_HABITUAL = 6.0
_LEAST_NOVEL = 2.0
_PEAK_DECAY = math.exp(-BLOCK / 20_000)
# A peak is remembered as at most this multiple of the habitual ones.
_PEAK_CLIP, _FAULT_CLIP = 2.5, 1.1
# An outburst is a block with a forecast error of this many sigmas.
_OUTBURST = 5.0
_OUTBURST_HORIZON = 400
_ALARMED_OUTBURST = 0.15
# The shares of outbursts at which a series stops being tidy, and at which it is wholly wild.
_UNTIDY, _WILD = 0.04, 0.15
# A detector's gain is a constant, plus these for wildness and for what no forecast explains.
_GAINS = np.array([[0.32, 0.62, 0.89], [1.0, 0.0, 0.0], [0.97, 0.34, -0.21], [1.25, -0.52, -0.08]])


@kernel
def end_block(model: Record, in_incident: bool) -> None:
    _judge_series(model, in_incident)
    for rank in range(2):
        model.longest_runs[rank] *= _PEAK_DECAY
    clip = _FAULT_CLIP if in_incident and model.tidiness > 0 else _PEAK_CLIP
    for c in range(COUNT):
        _remember_peak(model.channels[c], clip)


@kernel
def _judge_series(model: Record, in_incident: bool) -> None:
    """Tidiness runs from 1, when large errors are unheard of, to 0, when they are the rule.

    In a tidy series an incident is a fault, to be kept out of the thresholds however often it
    returns. An untidy one must learn from its incidents, or it would never stop alarming.
    """
    is_outburst = max(model.channels[COARSE].block, model.channels[COARSE + 2].block) > _OUTBURST
    outburst = is_outburst * (_ALARMED_OUTBURST if in_incident else 1.0)
    share = 1 / min(model.past.count // BLOCK + 8, _OUTBURST_HORIZON)
    model.outbursts += share * (outburst - model.outbursts)
    model.tidiness = max(1 - model.outbursts / _UNTIDY, 0.0)
    wildness = min(model.outbursts / _WILD, 1.0)
    unexplained = min(noise(model) / (model.texture.deviation + model.texture.floor), 1.0)
    for family in range(FAMILIES):
        constant, for_wildness, for_unexplained = _GAINS[family]
        model.gains[family] = constant + for_wildness * wildness + for_unexplained * unexplained


@kernel
def _remember_peak(channel: Record, clip: float) -> None:
    peaks, earlier = channel.peaks, channel.earlier
    for rank in range(PEAKS_KEPT):
        peaks[rank] *= _PEAK_DECAY
    # A long window's score is held for several blocks, so a tie belongs to the last of them.
    if channel.block < earlier[0] >= earlier[1]:
        peak = min(earlier[0], clip / channel.habitual)
        for rank in range(PEAKS_KEPT):
            if peak > peaks[rank]:
                peak, peaks[rank] = peaks[rank], peak
    earlier[0], earlier[1], channel.block = channel.block, earlier[0], 0.0
    channel.novel = 1 / math.sqrt(_LEAST_NOVEL**2 + (peaks[0] ** 2 + peaks[1] ** 2) / 2)
    channel.habitual = 1 / math.sqrt(LEAST_HABITUAL**2 + peaks[3] ** 2 / 2 + peaks[7] ** 2)
