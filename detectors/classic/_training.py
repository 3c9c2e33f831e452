"""Fits the detectors to half of the training values, and learns their thresholds on the rest."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from detectors._base import Floats
from detectors._values import ROUNDING
from detectors.classic._history import History
from detectors.classic._members import Member
from detectors.ensemble import Settings
from detectors.threshold import Threshold
from detectors.window import find_period

Members = Mapping[str, type[Member[Any]]]

_FEWEST_VALUES = 64
_WINDOWS_NEEDED = 4
# The fitted half then holds three periods, so every held-out window has a like one before it.
_PERIODS_NEEDED = 6
_SHORTEST_PERIOD = 16
_LONGEST_WINDOW = 2048
_WINDOW_WITHOUT_PERIOD = 32
# Raw scores have no unit and are about 1. On a signal with no noise they vary only by rounding.
_LEAST_SIGMA = 1e-3
_MEDIAN_ERROR_TO_SIGMA = 1.4826
# A computed signal has no noise but its rounding, which STAN would take for change. So it is
# rounded to this many bits of its spread.
_NOISELESS_BITS = 24


def fewest_values(settings: Settings) -> int:
    """The least that can be trained on."""
    return max(_FEWEST_VALUES, _WINDOWS_NEEDED * (settings.window or 0))


def most_values(settings: Settings) -> int:
    """Of a longer training, only the newest are used: half of these fill the profile's history."""
    return max(2 * settings.history, 8192)


def longest_window(settings: Settings, values: int) -> int:
    """The most that training on so many values can find."""
    return min(_LONGEST_WINDOW, settings.history // 2, values // _WINDOWS_NEEDED)


@dataclass(slots=True)
class Trained:
    """What training gives.

    values: those it was given, kept so that a change of detectors or window can train again.
    end: the position in the history after the last of them.
    level, noise: their mean, and how far the held-out ones lay from their expected values.
    resolution: values are rounded to this for the detectors; 0, for none, on any noisy series.
    """

    members: dict[str, Member[Any]]
    thresholds: dict[str, Threshold]
    values: Floats
    end: int
    window: int
    period: int
    level: float
    noise: float
    resolution: float

    @classmethod
    def on(cls, values: Floats, end: int, members: Members, settings: Settings) -> Self:
        period = _period_of(values)
        window = settings.window or min(
            period or _WINDOW_WITHOUT_PERIOD, longest_window(settings, len(values))
        )
        half = len(values) // 2
        past = History(values, count=len(values), period=period)
        errors = values[half:] - past.expected(np.arange(half, len(values)))
        resolution = _resolution_of(values, errors)
        noise = max(_spread_of(errors), resolution, ROUNDING * float(np.abs(values).max()))
        rounded = _rounded(values, resolution)
        fitted = {name: kind(window, settings.history) for name, kind in members.items()}
        thresholds = {}
        for name, member in fitted.items():
            member.detector.fit(rounded[:half])
            found = Threshold.fit(member.detector.update(rounded[half:]))
            thresholds[name] = replace(found, sigma=max(found.sigma, _LEAST_SIGMA))
        level = float(values.mean())
        trained = cls(fitted, thresholds, values, end, window, period, level, noise, resolution)
        trained.set_sigmas(settings.sigmas)
        return trained

    @property
    def nbytes(self) -> int:
        return self.values.nbytes + sum(member.nbytes for member in self.members.values())

    def rounded(self, values: Floats) -> Floats:
        return _rounded(values, self.resolution)

    def set_sigmas(self, sigmas: float) -> None:
        for name, member in self.members.items():
            self.thresholds[name] = replace(self.thresholds[name], sigmas=sigmas)
            member.set_threshold(self.thresholds[name].limit)


def _period_of(values: Floats) -> int:
    """Several repeats of a short period stand for one, since a few points have no shape."""
    longest = len(values) // _PERIODS_NEEDED
    found = find_period(values, longest)
    period = found.length * -(-_SHORTEST_PERIOD // found.length) if found else 0
    return period if period <= longest else 0


def _resolution_of(values: Floats, errors: Floats) -> float:
    spread = float(np.median(np.abs(values - np.median(values))))
    resolution = math.ldexp(1, math.frexp(spread)[1] - _NOISELESS_BITS) if spread else 0.0
    return resolution if np.abs(errors).max() < resolution else 0.0


def _rounded(values: Floats, resolution: float) -> Floats:
    return np.round(values / resolution) * resolution if resolution else values


def _spread_of(errors: Floats) -> float:
    """By the median, unless most errors are 0, as with coarse readings."""
    typical = _MEDIAN_ERROR_TO_SIGMA * float(np.median(np.abs(errors)))
    return typical or float(errors.std())
