"""Calibration and fusion against slow, obvious twins that keep every score."""

import numpy as np
import pytest

from detectors.ensemble._channels.calibration import Channel, Channels, standardise
from detectors.ensemble._channels.table import CHANNELS, COUNT, NAMES
from detectors.ensemble._fusion import peaks, votes
from detectors.ensemble._fusion.weights import Weights
from detectors.ensemble._settings import DETECTOR_NAMES


def naive_sigmas(raws, length, least_sigma, horizon):
    """Weighted moments, worked out afresh from all the clipped scores before each one."""
    learned, weights, scores = [], np.empty(0), []
    for count, raw in enumerate(raws):
        score = 0.0
        if count >= 8:
            mean = weights @ learned
            sigma = np.sqrt(weights @ (np.array(learned) - mean) ** 2) + least_sigma
            sigma *= 1 + (8 + min(length, horizon / 16)) / count
            score, raw = max(raw - mean, 0) / sigma, min(raw, mean + 4 * sigma)
        share = 1 / min(count + 1, 8 + (count + 1) / 2, horizon)
        weights = np.append(weights * (1 - share), share)
        learned.append(raw)
        scores.append(score)
    return scores


@pytest.mark.parametrize(("length", "horizon"), [(1, 1000.0), (64, 100.0)])
def test_calibration(length, horizon):
    raws = np.random.default_rng(0).lognormal(size=600)
    channel, scores = Channel.zeros(), []
    channel.length = length
    for raw in raws:
        standardise(channel.for_kernel(), raw, 0.01, horizon, True)
        scores.append(channel.score)
    assert max(scores) > 4
    assert scores == pytest.approx(naive_sigmas(raws, length, 0.01, horizon))


def naive_peak_levels(maxima):
    """The highest and the recurring level after each interval's maximum has been seen."""
    found, recurring, padded = [], np.inf, [0, 0, *maxima]
    for now in range(len(maxima)):
        before, middle, after = padded[now : now + 3]
        if after < middle >= before:
            found.append((now, min(middle, 2.5 * recurring)))
        faded = [size * np.exp(-32 * (now - then) / 20_000) for then, size in found]
        top = np.array(sorted([*faded, *[0] * 8], reverse=True))
        recurring = np.sqrt(6**2 + top[3] ** 2 / 2 + top[7] ** 2)
    return np.sqrt(2**2 + (top[:2] ** 2).mean()), recurring


def test_peaks():
    maxima = np.random.default_rng(0).lognormal(1, 1, (200, COUNT))
    state, channels = peaks.Peaks.zeros(), Channels.zeros()
    for interval, row in enumerate(maxima, 1):
        for scores in row / 2, row, row / 3:
            channels.each.raw["score"] = scores
            peaks.note_scores(state.for_kernel(), channels.for_kernel())
        peaks.end_interval(state.for_kernel(), 32 * interval, False)
    levels = [(1 / each.over_highest, 1 / each.over_recurring) for each in state.each]
    assert np.array(levels) == pytest.approx(np.array(list(map(naive_peak_levels, maxima.T))))


def naive_votes(scores, highest, recurring, regularity, weights, gains):
    distances = "residual_1", "residual_4", "residual_16", "pattern_16", "pattern_64"
    credit = min((max(scores[NAMES.index(name)] for name in distances) + 0.5) / 5, 1) ** 2
    each = (
        weights.novelty * credit * scores / highest
        + weights.excess * scores / recurring
        + weights.fault * regularity * np.maximum(scores / recurring - 0.8, 0)
    )
    return gains * [
        each[[row.detector == name for row in CHANNELS]].sum() for name in DETECTOR_NAMES
    ]


@pytest.mark.parametrize("size", [0.5, 20])
@pytest.mark.parametrize("enabled", [(1, 0, 1, 1), (0, 1, 0, 0)])
def test_votes_and_their_scale(size, enabled):
    random, enabled = np.random.default_rng(0), np.array(enabled)
    weights, state = Weights.zeros(), votes.Votes.zeros()
    for name in Weights.dtype.names:
        weights.raw[name] = random.uniform(0.2, 0.6, weights.raw[name].shape)
    scores, highest, recurring = random.exponential(size, COUNT), *random.uniform(2, 9, (2, COUNT))
    channels, levels = Channels.zeros(), peaks.Peaks.zeros()
    channels.each.raw["score"], levels.regularity = scores, 0.7
    levels.each.raw["over_highest"], levels.each.raw["over_recurring"] = 1 / highest, 1 / recurring
    state.usual.raw["mean"] = 0.05
    own, fitted = state.for_kernel(), weights.for_kernel()
    votes.set_gains(own, fitted, 0.2, 0.9, 3000)
    votes.vote(own, channels.for_kernel(), levels.for_kernel(), fitted, enabled, 1000)

    gains = 1 + 0.2 * weights.gain_if_spiky + 0.9 * weights.gain_if_noisy
    gains /= 1 + weights.caution_when_young / 4
    twin = enabled * naive_votes(scores, highest, recurring, 0.7, weights, gains)
    assert state.by_detector == pytest.approx(twin)
    alarm_votes = enabled * weights.alarm_vote
    level, mean = 1 if enabled.sum() == 3 else alarm_votes.max(), 0.05 * enabled.sum()
    assert votes.fused_scale(own, fitted, enabled) == pytest.approx((mean, (level - mean) / 3))
