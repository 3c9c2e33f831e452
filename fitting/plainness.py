"""Decides whether a planted fault is plain to someone who knows the whole healthy series."""

import numpy as np

from detectors._base import Floats, Integers
from fitting.parts import DAY, HOUR

_WINDOWS = (1, 4, 16, 64, 256, 1024)
# A window is plain beyond what healthy ones hardly ever reach: by this many times the way there
# from what they seldom reach, and by this share of their range.
_HARDLY_EVER, _SELDOM, _TAILS, _MARGIN = 0.004, 0.02, 2.5, 0.1
# And gross at this many times as far from the middle.
_GROSS = 2.2
# Of the values' range: how far a level must be off to be worth telling, and how far if it is gross.
_WORTH_TELLING, _WORTH_IF_GROSS = 0.15, 0.04
# The signals: the level in four ways; then the step, its size, and whether there is one.
_VALUE, _RESIDUAL, _TIMELY, _LOGARITHM, _STEP, _ROUGHNESS, _CHANGE = range(7)


class Plainness:
    """low, width: the range of nearly all values. jump: a large step from point to point."""

    def __init__(self, healthy: Floats, times: Floats, is_real: bool) -> None:
        self._healthy = healthy
        self.low, high = map(float, np.quantile(healthy, [0.01, 0.99]))
        self.width = high - self.low or float(np.ptp(healthy)) or abs(high) / 10 or 1.0
        self.jump = float(np.quantile(abs(np.diff(healthy)), 0.99)) or self.width / 4
        self._little = 0.02 * abs(healthy).mean() + 1e-9 * self.width
        self._usual, self._spread, self._learned = _usual(healthy, times)
        self._spread += 0.2 * self._spread.mean() + 1e-3 * self.width
        self._windows = [each for each in _WINDOWS if 12 * each < len(healthy)]
        self._an_hour = int(min(HOUR / np.median(np.diff(times)), 24))
        sums, self._limits = _sums(self._signals(healthy, 0)), []
        floors = np.array([self.width, self.width, 50, 20, self.width, self.width, 80]) / 500
        # A real series has odd days and faults of its own, which are no yardstick.
        tail = _TAILS / 3 if is_real else _TAILS
        for window in self._windows:
            means = (sums[:, window:] - sums[:, :-window])[:, :: max(window // 4, 1)] / window
            tails = (
                np.array([_HARDLY_EVER, _SELDOM]) * (1 + 2 * is_real) / (6 if window == 1 else 1)
            )
            least, low, middle, most, high = np.quantile(means, [*tails, 0.5, *1 - tails], axis=1)
            # The quantiles of few windows are too close together.
            margin = (_MARGIN + 3 * window / len(healthy)) * (most - least) + floors
            below = middle - least + tail * (low - least) + margin
            above = most - middle + tail * (most - high) + margin
            self._limits.append(np.array([below, middle, above])[..., None])

    def due(self, first: int, changed: Floats, skipped: int = 0) -> int | None:
        """The position by which it must be told, or None if it never becomes plain.

        With points `skipped`, it must be plain by its level after those.
        """
        changed, start = changed[:3000], max(first - self._windows[-1], 0)
        healthy = self._healthy[start : first + len(changed)]
        faulty = np.r_[healthy[: first - start], changed]
        sums, was = _sums(self._signals(faulty, start)), _sums(self._signals(healthy, start))
        ends, dues = np.arange(first - start + skipped, len(faulty)) + 1, []
        for window, (below, middle, above) in zip(self._windows, self._limits, strict=True):
            starts = np.maximum(ends - window, 0)
            means = (sums[:, ends] - sums[:, starts]) / window
            before = (was[:, ends] - was[:, starts]) / window
            reach, shift = np.where(means > middle, above, below), abs(means - before)
            ratios = abs(means - middle) / reach * (shift > reach / 4) * (ends >= window)
            share, is_doubled = shift[_VALUE] / self.width, shift[_LOGARITHM] > 0.7
            is_gross = (ratios[:_ROUGHNESS] > _GROSS) & (share > _WORTH_IF_GROSS)
            ratios[:_ROUGHNESS] *= is_gross | (share > _WORTH_TELLING) | is_doubled
            ratios[[_RESIDUAL, _TIMELY]] *= first > self._learned
            ratios[_STEP:] *= not skipped
            ratios[_ROUGHNESS] *= shift[_ROUGHNESS] > 1.2 * np.minimum(means, before)[_ROUGHNESS]
            ratios[_ROUGHNESS:] *= window >= 16
            if (
                window == 1
                and not skipped
                and (is_gross[:, 0] & (share[0] > 2 * _WORTH_TELLING)).any()
            ):
                return first
            if len(plain := np.flatnonzero(ratios.max(axis=0, initial=0) > 1)):
                wait = min(int(plain[0]) * 2 // 3, 300) + window // 2 + self._an_hour + 2
                dues.append(first + skipped + int(plain[0]) + wait)
        return min(dues, default=None)

    def _signals(self, values: Floats, start: int) -> Floats:
        own = slice(start, start + len(values))
        residual, step = values - self._usual[own], np.diff(values, prepend=values[0])
        timely, logarithm = residual / self._spread[own], np.log(abs(values) + self._little)
        return np.array([values, residual, timely, logarithm, step, abs(step), step != 0])


def _sums(signals: Floats) -> Floats:
    return np.hstack((np.zeros((len(signals), 1)), signals.cumsum(axis=1)))


def _usual(values: Floats, times: Floats) -> tuple[Floats, Floats, float]:
    """The mean and the mean error at each point's time of the day or week, if it has a rhythm.

    Last comes the number of points that it takes to learn that rhythm.
    """
    span, step = times[-1] - times[0], float(np.median(np.diff(times)))
    slot = max(step, HOUR / 4)
    best, least = np.zeros(len(values), np.int64), np.inf
    learned = 0.0
    for cycle in slot, DAY, 7 * DAY:
        slots = ((times + slot / 8) % cycle // slot).astype(np.int64)
        repeats = span / cycle
        error = abs(values - _means(values, slots)).mean() * (1.1 if cycle > slot else 1)
        if cycle == slot or (repeats > 2.8 and error * repeats / (repeats - 0.7) < least):
            best, least, learned = slots, error, (cycle + 3 * DAY) / step * (cycle > slot)
    usual = _means(values, best)
    return usual, _means(abs(values - usual), best // max(int(HOUR / slot), 1)), learned


def _means(values: Floats, slots: Integers) -> Floats:
    return np.asarray((np.bincount(slots, values) / np.maximum(np.bincount(slots), 1))[slots])
