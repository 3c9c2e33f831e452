"""Fits the weights of the votes, by gradient descent on a smooth form of the measures.

A stretch alarms with a probability that rises with its strongest vote, and the measures are worked
out from the expected numbers of events found and of false alarms.
"""

from collections import Counter
from collections.abc import Sequence

import numpy as np
from numpy.random import Generator
from scipy.optimize import minimize
from scipy.special import expit

from detectors._base import Floats
from detectors.ensemble._channels.table import COUNT, DAMP, DETECTOR, DETECTORS
from detectors.ensemble._fusion.weights import Weights
from fitting import signals
from fitting.examples import UNLABELLED
from fitting.planted import PLANTED
from fitting.stretches import KINDS, Stretches
from fitting.weights_file import NEUTRAL_THRESHOLDS

_CHANNEL_WEIGHTS = len(KINDS) * COUNT
# How gradually the probability rises, as a share of the threshold: first roughly, then finely.
_SOFTNESSES = (0.25, 0.12)
# One fit leans on a few series, so the weights are the mean of fits to this many parts of them.
_PARTS, _PART = 8, 0.75
# The cost of a squared weight, by kind. It spreads the vote over channels, against overfitting.
_SHRINKAGE = np.repeat([0.05, 0.025, 0.002], COUNT)
_GAIN_SHRINKAGE, _WINDOW_SHRINKAGE = 0.002, 0.02
# No channel is wholly mute, so a gross fault of a kind that the data lacks is still heard.
_LEAST_EXCESS = 0.01
# What a false alarm costs beside an event found, as in NAB.
_FALSE_ALARM = 0.055
# Labels this long on average are windows around an event, in which a second alarm does no harm. So
# their collection is judged mostly as NAB is, and any other mostly by event F1.
_WINDOW, _MAIN_SHARE = 200, 0.9
# The cost of a false alarm in 100,000 generated points. A collection's whole merit is 1.
_COSTS = {signals.CLEAN: 0.03, signals.YOUNG: 0.008}
# The cost of one alarm a week in unlabelled series.
_COST_A_WEEK = 0.3
# The worth of finding all of a collection's faults, where its false alarms are counted elsewhere.
_WORTHS = {PLANTED: 1.5, signals.SUDDEN: 0.8}


class Objective:
    def __init__(self, series: Sequence[Stretches]) -> None:
        strengths = np.concatenate([each.strengths for each in series])
        self._by_detector = [
            np.ascontiguousarray(strengths[:, :, d == DETECTOR]).reshape(len(strengths), -1)
            for d in range(DETECTORS)
        ]
        self._traits = np.concatenate([each.traits for each in series])
        offsets = np.cumsum([0, *(len(each.traits) for each in series)])
        self._starts = np.concatenate(
            [each.starts + at for each, at in zip(series, offsets, strict=False)]
        )
        self._stretch = np.repeat(
            np.arange(len(self._starts)), np.diff([*self._starts, offsets[-1]])
        )
        self._series = np.repeat(np.arange(len(series)), [len(each.starts) for each in series])
        self._is_event = np.concatenate([each.is_event for each in series])
        self._departures = np.log(np.concatenate([each.departures for each in series]) + 1e-6)
        self._events = np.array([each.is_event.sum() for each in series])
        self._weigh_series(series)

    def _weigh_series(self, series: Sequence[Stretches]) -> None:
        """Merit is each series' F1, events found and false alarms, times these."""
        sizes, events, points = Counter[str](), Counter[str](), Counter[str]()
        labelled = Counter[str]()
        for each in series:
            labelled[each.collection] += each.labelled
            sizes[each.collection] += bool(each.is_event.any())
            events[each.collection] += int(each.is_event.sum())
            points[each.collection] += each.points
        weeks = sum(each.weeks for each in series if each.collection == UNLABELLED)
        self._f1, self._found, self._false = np.zeros((3, len(series)))
        for at, each in enumerate(series):
            name = each.collection
            if name in _COSTS:
                self._false[at] = -_COSTS[name] * 100_000 / points[name]
            elif name == UNLABELLED:
                self._false[at] = -_COST_A_WEEK / weeks
            elif name in _WORTHS:
                self._found[at] = _WORTHS[name] / events[name]
            elif events[name]:
                # A collection with few events says less.
                trust = min(events[name] / 80, 1.0)
                share = 1 - _MAIN_SHARE if labelled[name] > _WINDOW * events[name] else _MAIN_SHARE
                self._f1[at] = trust * share / sizes[name]
                self._found[at] = trust * (1 - share) / events[name]
                self._false[at] = -_FALSE_ALARM * self._found[at]

    def __call__(self, numbers: Floats, softness: float) -> tuple[float, Floats]:
        """The loss and its gradient."""
        channels, spiky, noisy, caution, windows = _split(numbers)
        sums = np.column_stack(
            [
                strengths @ channels[:, d == DETECTOR].ravel().astype(np.float32)
                for d, strengths in enumerate(self._by_detector)
            ]
        )
        spikiness, noisiness, youth = self._traits.T
        gains = 1 + np.outer(spikiness, spiky) + np.outer(noisiness, noisy)
        divisor = 1 + caution * youth
        votes = (gains * sums).sum(axis=1) / divisor
        peaks = np.maximum.reduceat(votes, self._starts)
        at_peak = np.flatnonzero(votes == peaks[self._stretch])
        best = at_peak[np.unique(self._stretch[at_peak], return_index=True)[1]]
        peaks = np.maximum(peaks, 1e-6)
        departures = self._departures - np.log(NEUTRAL_THRESHOLDS) - windows
        # The last column is the votes'.
        margins = np.column_stack((departures, np.log(peaks)))
        chances, leader = expit(margins.max(axis=1) / softness), margins.argmax(axis=1)
        merit, by_chance = self._merit(chances)

        by_margin = by_chance * chances * (1 - chances) / softness
        by_vote = by_margin * (leader == len(windows)) / peaks / divisor[best]
        by_channel = np.zeros_like(channels)
        for d, strengths in enumerate(self._by_detector):
            slopes = (by_vote * gains[best, d]).astype(np.float32) @ strengths[best]
            by_channel[:, d == DETECTOR] = slopes.reshape(len(KINDS), -1)
        gradient = np.r_[
            by_channel.ravel(),
            (by_vote * spikiness[best]) @ sums[best],
            (by_vote * noisiness[best]) @ sums[best],
            -(by_vote * peaks) @ youth[best],
            -np.bincount(leader, by_margin, len(windows) + 1)[:-1],
        ]
        shrinkage = np.r_[
            _SHRINKAGE,
            np.full(2 * DETECTORS + 1, _GAIN_SHRINKAGE),
            np.full(len(windows), _WINDOW_SHRINKAGE),
        ]
        return float(shrinkage @ numbers**2 - merit), 2 * shrinkage * numbers - gradient

    def _merit(self, chances: Floats) -> tuple[float, Floats]:
        """With its slope along each stretch's chance of an alarm."""
        count = len(self._events)
        found = np.bincount(self._series, chances * self._is_event, count)
        false = np.bincount(self._series, chances * ~self._is_event, count)
        total = self._events + found + false + 1e-9
        merit = self._f1 @ (2 * found / total) + self._found @ found + self._false @ false
        by_found = self._f1 * 2 * (total - found) / total**2 + self._found
        by_false = -self._f1 * 2 * found / total**2 + self._false
        return float(merit), np.where(
            self._is_event, by_found[self._series], by_false[self._series]
        )


def fit_votes(weights: Weights, series: Sequence[Stretches], random: Generator) -> None:
    """Move `weights` to the best nearby. DAMP is off by default, so it is left out."""
    start = np.concatenate(
        [
            *(weights.raw[kind] for kind in KINDS),
            weights.gain_if_spiky,
            weights.gain_if_noisy,
            [weights.caution_when_young],
            np.log(weights.least_threshold / NEUTRAL_THRESHOLDS),
        ]
    )
    bounds: list[tuple[float, float]] = [
        (0, 0) if d == DAMP else (_LEAST_EXCESS * (kind == "excess"), 5)
        for kind in KINDS
        for d in DETECTOR
    ]
    bounds += [(0, 0) if d == DAMP else (-0.45, 4) for _ in range(2) for d in range(DETECTORS)]
    bounds += [(0, 4), *((-1.5, 1.5 if limit > 1 else 0.2) for limit in NEUTRAL_THRESHOLDS)]
    fits = []
    for _ in range(_PARTS):
        objective, numbers = Objective([each for each in series if random.random() < _PART]), start
        for softness in _SOFTNESSES:
            options = {"maxiter": 80}
            numbers = minimize(
                objective, numbers, (softness,), "L-BFGS-B", True, bounds=bounds, options=options
            ).x
        fits.append(numbers)
    channels, spiky, noisy, caution, windows = _split(np.mean(fits, axis=0))
    weights.gain_if_spiky, weights.gain_if_noisy, weights.caution_when_young = spiky, noisy, caution
    weights.least_threshold = NEUTRAL_THRESHOLDS * np.exp(windows)
    for kind, row in zip(KINDS, channels, strict=True):
        weights.raw[kind] = row


def _split(numbers: Floats) -> tuple[Floats, Floats, Floats, float, Floats]:
    ends = np.cumsum([_CHANNEL_WEIGHTS, DETECTORS, DETECTORS, 1])
    channels, spiky, noisy, caution, windows = np.split(numbers, ends)
    return channels.reshape(len(KINDS), COUNT), spiky, noisy, caution[0], windows
