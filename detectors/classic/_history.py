"""A series' newest values, as its detectors were given them, and what is expected from those."""

from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike

from detectors._base import Floats, Integers
from detectors.ensemble import Moment, Stretch

_PERIODS_BACK = np.arange(1, 4)
_POINTS_BACK = np.arange(1, 16)


def _no_integers() -> Integers:
    return np.empty(0, np.int64)


@dataclass(slots=True)
class History:
    """A position counts the values ever added, so it counts filled gaps and no missing reading.

    count: the position of the next value.
    seam: the position of the first value after the latest gap that was too long to fill.
    period: points in one repeat of the series, or 0 if it has none.
    """

    values: Floats = field(default_factory=lambda: np.empty(0))
    indexes: Integers = field(default_factory=_no_integers)
    times: Integers = field(default_factory=_no_integers)
    count: int = 0
    seam: int = 0
    period: int = 0

    @property
    def oldest(self) -> int:
        return self.count - len(self.values)

    @property
    def reach(self) -> int:
        """How far back an expected value looks."""
        return int(self._lags()[-1])

    def extend(
        self, values: Floats, indexes: Integers, times: Integers, lost: Integers
    ) -> Integers:
        """Add values, each after stand-ins for the `lost` before it. Returns their positions."""
        positions: Integers = self.count + np.cumsum(lost + 1) - 1
        if lost.any():
            taken = np.arange(len(values)).repeat(lost + 1)
            values, indexes, times = values[taken], indexes[taken], times[taken]
        self.values = np.concatenate((self.values, values))
        self.indexes = np.concatenate((self.indexes, indexes))
        self.times = np.concatenate((self.times, times))
        self.count += len(values)
        if len(values) > len(positions):
            for after, missing in zip(positions[lost > 0], lost[lost > 0], strict=True):
                self._fill(int(after - missing), int(after))
        return positions

    def _fill(self, first: int, after: int) -> None:
        """With the usual pattern, or a straight line, tilted to meet the readings at both ends."""
        positions = np.arange(first - 1, after + 1)
        pattern = self.expected(positions) if self.period else np.zeros(len(positions))
        run = self.between(first - 1, after + 1)
        tilt = np.linspace(run[0] - pattern[0], run[-1] - pattern[-1], len(run))
        run[1:-1] = (pattern + tilt)[1:-1]

    def keep(self, size: int) -> None:
        """Drop all but the newest `size` values."""
        if len(self.values) > size:
            self.values = self.values[-size:].copy()
            self.indexes, self.times = self.indexes[-size:].copy(), self.times[-size:].copy()

    def between(self, first: int, end: int) -> Floats:
        return self.values[first - self.oldest : end - self.oldest]

    def moment(self, position: int) -> Moment:
        at = position - self.oldest
        return Moment(self.indexes.item(at), self.times.item(at))

    def position_of(self, indexes: list[int]) -> list[int]:
        """Of the newest value at or before each point; before `oldest` if none is kept."""
        found: list[int] = (self.indexes.searchsorted(indexes, "right") + self.oldest - 1).tolist()
        return found

    def expected(self, positions: Integers) -> Floats:
        """The median of the last three periods at that phase, or else of the last 15 values."""
        lags = self._lags()
        earlier: Floats = self.values.take(positions[:, None] - self.oldest - lags, mode="clip")
        earlier.sort()
        return earlier[:, len(lags) // 2]

    def stretch(self, first: int, count: int, step: int) -> Stretch:
        """`count` means of `step` values each."""
        end = first + count * step
        values = means_of(self.between(first, end), step)
        return Stretch(self.moment(first), self.moment(end - 1), step, values)

    def closest(self, first: int, count: int, step: int, oldest: int) -> Stretch | None:
        """The stretch from `oldest` on, and wholly before the given one, that is most like it."""
        length = count * step
        candidates = first - oldest - length + 1
        if candidates <= 0:
            return None
        past, distances = self.between(oldest, first), np.zeros(candidates)
        for offset, value in enumerate(self.between(first, first + length)[::step]):
            distances += np.square(past[offset * step : offset * step + candidates] - value)
        return self.stretch(oldest + int(distances.argmin()), count, step)

    def _lags(self) -> Integers:
        return self.period * _PERIODS_BACK if self.period else _POINTS_BACK


def means_of(values: ArrayLike, step: int) -> tuple[float, ...]:
    return tuple(np.reshape(values, (-1, step)).mean(axis=1).tolist())
