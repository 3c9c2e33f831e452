"""The left matrix profile of a stream, exact or pruned, over a bounded history."""

import math
from typing import ClassVar, NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike

from detectors._base import Floats, Integers, Snapshot
from detectors._snapshot import read_array, reading, write_snapshot
from detectors._values import as_series, hold_gaps, require_at_least, require_positive
from detectors.profile._search import count_tiles, match_exactly, match_under_bound
from detectors.profile._tiles import NEVER, make_tiles
from detectors.profile._windows import SHORTEST_WINDOW, TABLE_ROWS, Windows, fill_table
from detectors.threshold import Threshold


class Matches(NamedTuple):
    """For each window: its distance to its neighbour, and the neighbour's first point.

    They are NaN and -1 where there is no earlier window.
    """

    distances: Floats
    neighbours: Integers


def check_window(window: int, normalise: bool) -> int:
    """A shape takes three points, a level only one."""
    return require_at_least("window", window, SHORTEST_WINDOW if normalise else 1)


def check_bound(bound: float | None) -> float | None:
    """A bound is a distance, or None."""
    if bound is not None and not 0 <= bound < math.inf:
        raise ValueError(f"bound must be a distance, 0 or more, not {bound}")
    return None if bound is None else float(bound)


class LeftProfile:
    """Scores a point by the distance from the window that ends there to the closest earlier one.

    Needs no training: scores begin after two windows. A point costs O(history).

    history: a neighbour lies wholly within this many of the newest points.
    normalise: compare z-normalised shapes; otherwise the values themselves, level and size too.
    """

    _KIND: ClassVar[str] = "profile"

    def __init__(self, window: int, history: int = 8192, *, normalise: bool = True) -> None:
        window = check_window(window, normalise)
        self._history = require_at_least("history", history, 2 * window)
        self._lags = self._history - 2 * window + 1
        # Room behind the history for a tile to catch up, and ahead so that moves are rare.
        room = self._history + 2 * window + max(self._history // 4, 256)
        self._windows = Windows(
            np.zeros(room), np.zeros((TABLE_ROWS, room)), window, bool(normalise)
        )
        self._forget()

    def _forget(self) -> None:
        self._tiles = make_tiles(count_tiles(self._lags))
        self._points = 0
        self._held = 0
        self._last_neighbour = -1

    @property
    def window(self) -> int:
        """Points in each window."""
        return self._windows.length

    @property
    def nbytes(self) -> int:
        """The memory it takes, which does not grow."""
        return sum(array.nbytes for array in (*self._windows[:2], *self._tiles))

    def fit(self, values: ArrayLike) -> Self:
        """Start again with `values` as the past. Positions count from their first."""
        self._forget()
        self._advance(values, None)
        return self

    def update(self, values: ArrayLike) -> Floats:
        """Score the next values."""
        return self.match(values).distances

    def match(self, values: ArrayLike) -> Matches:
        """Do as `update` does, and also give each neighbour's position in the stream."""
        return self._advance(values, None)

    def _advance(self, values: ArrayLike, bound: float | None) -> Matches:
        series = as_series(values)
        distances, neighbours = np.full(len(series), np.nan), np.full(len(series), -1)
        held = hold_gaps(series, self._windows.values[: self._held])
        self._points += len(series) - len(held)
        while len(held):
            count = min(len(held), self._make_room())
            part = slice(len(series) - len(held), len(series) - len(held) + count)
            self._append(held[:count], bound, Matches(distances[part], neighbours[part]))
            held = held[count:]
        return Matches(distances, neighbours)

    def _append(self, values: Floats, bound: float | None, out: Matches) -> None:
        windows, before = self._windows, self._held
        windows.values[before : before + len(values)] = values
        self._held += len(values)
        self._points += len(values)
        stop = self._held - self.window + 1
        if stop > 0:
            fill_table(windows, max(0, stop - len(values)), stop)
        start = max(self.window, stop - len(values))
        if start >= stop:
            return
        distances, neighbours = out.distances[start - stop :], out.neighbours[start - stop :]
        if bound is None:
            match_exactly(windows, self._tiles, start, self._lags, distances, neighbours)
        else:
            last = self._last_neighbour
            match_under_bound(
                windows, self._tiles, start, self._lags, bound, last, distances, neighbours
            )
        self._last_neighbour = int(neighbours[-1])
        neighbours += self._points - self._held

    def _make_room(self) -> int:
        """Move the history to the front once the arrays are full. Returns the room left."""
        values, table, window, _ = self._windows
        if self._held == len(values):
            # By whole windows, since sums are refreshed at their multiples.
            shift = (self._held - self._history - window) // window * window
            values[:-shift], table[:, :-shift] = values[shift:], table[:, shift:]
            np.maximum(self._tiles.queries - shift, NEVER, out=self._tiles.queries)
            self._held -= shift
            self._last_neighbour -= shift
        return len(values) - self._held

    def snapshot(self) -> Snapshot:
        """Copy out the state."""
        return write_snapshot(
            self._KIND,
            window=self.window,
            history=self._history,
            normalise=self._windows.normalise,
            points=self._points,
            last_neighbour=self._last_neighbour,
            values=self._windows.values[: self._held],
            table=self._windows.table[:, : max(0, self._held - self.window + 1)],
            **self._tiles._asdict(),
        )

    @classmethod
    def restore(cls, snapshot: Snapshot) -> Self:
        """Go on from a snapshot."""
        with reading(snapshot, cls._KIND):
            window, history = int(snapshot["window"]), int(snapshot["history"])
            detector = cls(window, history, normalise=bool(snapshot["normalise"]))
            detector._load(snapshot)
            return detector

    def _load(self, snapshot: Snapshot) -> None:
        self._held = len(snapshot["values"])
        self._points = require_at_least("points", int(snapshot["points"]), self._held)
        self._last_neighbour = int(snapshot["last_neighbour"])
        count = max(0, self._held - self.window + 1)
        self._windows.values[: self._held] = read_array(snapshot, "values", (self._held,))
        self._windows.table[:, :count] = read_array(snapshot, "table", (TABLE_ROWS, count))
        for name, array in self._tiles._asdict().items():
            array[:] = read_array(snapshot, name, array.shape)


class Damp(LeftProfile):
    """The left profile, pruned: the search stops at the first neighbour within the bound.

    A score above the bound is exact. Any other is only an upper limit, so fit no threshold to it.

    bound: the alarm threshold. When None, `fit` learns it as mean + `sigmas` * sigma of the exact
        profile of the training values, and every score is exact until then.
    """

    _KIND = "damp"

    def __init__(
        self,
        window: int,
        history: int = 8192,
        *,
        normalise: bool = True,
        bound: float | None = None,
        sigmas: float = 3.0,
    ) -> None:
        super().__init__(window, history, normalise=normalise)
        self._bound = check_bound(bound)
        self._learns_bound = bound is None
        self._sigmas = require_positive("sigmas", sigmas)

    @property
    def bound(self) -> float | None:
        """Scores above this are exact, and anomalous."""
        return self._bound

    @bound.setter
    def bound(self, bound: float | None) -> None:
        self._bound = check_bound(bound)

    def fit(self, values: ArrayLike) -> Self:
        """Start again with `values` as the past, and learn the bound from them unless given."""
        series = as_series(values)
        if self._learns_bound and np.isfinite(series).sum() < 4 * self.window:
            raise ValueError(
                f"a window of {self.window} needs {4 * self.window} training points to learn a "
                "bound; give more, or a bound"
            )
        self._forget()
        distances = self._advance(series, None).distances
        if self._learns_bound:
            # The first windows have so few candidates that they all look strange.
            distances = distances[np.isfinite(distances)]
            settled = distances[min(len(distances) // 4, self._history) :]
            self._bound = Threshold.fit(settled, self._sigmas).limit
        return self

    def match(self, values: ArrayLike) -> Matches:
        """Do as `update` does, and also give each neighbour's position in the stream."""
        return self._advance(values, self._bound)

    def snapshot(self) -> Snapshot:
        """Copy out the state."""
        return super().snapshot() | {
            "bound": -1.0 if self._bound is None else self._bound,
            "learns_bound": self._learns_bound,
            "sigmas": self._sigmas,
        }

    def _load(self, snapshot: Snapshot) -> None:
        super()._load(snapshot)
        self._bound = float(snapshot["bound"]) if snapshot["bound"] >= 0 else None
        self._learns_bound = bool(snapshot["learns_bound"])
        self._sigmas = float(snapshot["sigmas"])
