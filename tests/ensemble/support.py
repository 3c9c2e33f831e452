"""Runs values through an ensemble, and makes the signals that sensors send."""

import numpy as np

from detectors.ensemble import Ensemble, Settings

SECOND = 10**9
# Older values are stored to within 1/1024 of a step, and a wave's steps are under 0.3.
ROUNDING = 0.3 / 1024


def findings_of(values, times=None, **settings):
    return Ensemble(Settings(**settings)).observe(values, times).findings


def raised(values, times=None, **settings):
    """The kind and index of each alarm."""
    findings = findings_of(values, times, **settings)
    return [(each.kind, each.at.index) for each in findings if each.change == "raised"]


def noise(count, size=1.0, seed=0):
    return size * np.random.default_rng(seed).normal(size=count)


def wave(count, period=50, seed=0):
    return np.sin(np.arange(count) * 2 * np.pi / period) + noise(count, 0.05, seed)


def plus(values, start, length, amount):
    changed = np.array(values, float)
    changed[start : start + length] += amount
    return changed


def weeks(count, day=24):
    """Busy by day, and less so at weekends."""
    hours = np.arange(count)
    daylight = np.maximum(np.sin(hours * 2 * np.pi / day), 0)
    return daylight * np.where(hours // day % 7 >= 5, 0.3, 1) + noise(count, 0.03)


def switching(count):
    spells = np.random.default_rng(0).integers(20, 120, count // 20)
    return np.repeat(np.arange(len(spells)) % 2, spells)[:count].astype(float)


def counter(count, resets=(), rate=20):
    total = np.random.default_rng(0).poisson(rate, count).cumsum().astype(float)
    for reset in resets:
        total[reset:] -= total[reset] - 3
    return total
