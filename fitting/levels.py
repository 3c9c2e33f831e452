"""Sets the vote at which each detector alarms when it is alone: one that clean data rarely has."""

from collections.abc import Sequence

import numpy as np

from detectors._base import Floats
from detectors.ensemble._channels.table import DAMP, DETECTOR, DETECTORS
from detectors.ensemble._fusion.weights import Weights
from fitting.stretches import KINDS, Stretches

# Alarms that one detector alone may raise in 100,000 clean points.
_FALSE_ALARMS = 1.0
# DAMP's weight is scaled to this, so that it adds to the others' votes without ruling them.
_DAMP_ALARM_VOTE = 0.8


def set_alarm_votes(weights: Weights, clean: Sequence[Stretches]) -> None:
    """`clean` must have been traced with DAMP on."""
    weights.excess[DETECTOR == DAMP] = 1
    allowed = round(_FALSE_ALARMS * sum(each.points for each in clean) / 100_000)
    peaks = np.concatenate([_peaks(weights, each) for each in clean if len(each.starts)])
    levels = -np.sort(-peaks, axis=0)[allowed]
    weights.excess[DETECTOR == DAMP] = _DAMP_ALARM_VOTE / levels[DAMP]
    weights.alarm_vote = np.minimum(levels, 1.0)
    weights.alarm_vote[DAMP] = _DAMP_ALARM_VOTE


def _peaks(weights: Weights, series: Stretches) -> Floats:
    """Each detector's strongest vote in each stretch."""
    by_channel = (series.strengths * np.stack([weights.raw[kind] for kind in KINDS])).sum(axis=1)
    sums = by_channel @ (DETECTOR[:, None] == np.arange(DETECTORS))
    spikiness, noisiness, youth = series.traits.T[:, :, None]
    gains = 1 + spikiness * weights.gain_if_spiky + noisiness * weights.gain_if_noisy
    votes = gains * sums / (1 + weights.caution_when_young * youth)
    return np.asarray(np.maximum.reduceat(votes, series.starts))
