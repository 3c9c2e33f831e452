"""MADRID's multi-length discord table, and the tasks that fill it from several threads."""

import math
import threading
from collections import deque
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from detectors._base import Floats, Integers
from detectors._values import bridge_gaps
from detectors.profile._column import compare_lengths, scores_from
from detectors.profile._plan import Plan
from detectors.profile._ranking import Discord
from detectors.profile._scan import Scan, count_gaps
from detectors.profile._search import ALL_LAGS, count_tiles, search_back
from detectors.profile._tiles import WIDEST, make_tiles
from detectors.profile._windows import TABLE_ROWS, describe
from detectors.threshold import Threshold

_SAMPLES = 100
_FEWEST_SAMPLES = 10
_WORK_A_COLUMN_SLICE = 20_000_000
# Identical windows are this far apart after rounding.
_LEAST_SIGMA = 1e-6


class _Workspace(NamedTuple):
    """One thread's arrays. A window's neighbour at the last length is a hint for the next."""

    table: Floats
    hints: Integers


class DiscordTable:
    """Keeps only each row's top cell, so memory is linear in the series."""

    def __init__(self, values: Floats, plan: Plan, should_stop: Callable[[], bool]) -> None:
        self._values, self._gaps = bridge_gaps(values), count_gaps(values)
        self._lengths, self._train = plan
        self._should_stop = should_stop
        self._lock = threading.Lock()
        self._rows = [Discord(length, None, 0.0, False) for length in plan.lengths]
        self._columns: set[int] = set()
        self._samples: list[float] = []
        self._tasks = self._order_tasks()
        # Set when time is running out: first rows then lend their guesses before they finish.
        self.hurry = False

    def _order_tasks(self) -> deque[Callable[[_Workspace], None]]:
        """The paper's three first rows, rows spread evenly between them, and then the rest."""
        last = len(self._rows) - 1
        spread = dict.fromkeys(last * eighths // 8 for eighths in (4, 0, 8, 2, 6, 1, 3, 5, 7))
        samples = [partial(self._sample, *window) for window in self._choose_samples()]
        return deque(
            (
                *(partial(self._search_row, row, True) for row in spread),
                *samples[:_FEWEST_SAMPLES],
                *(partial(self._search_row, r, False) for r in range(last) if r not in spread),
                *samples[_FEWEST_SAMPLES:],
            )
        )

    @property
    def discords(self) -> tuple[Discord, ...]:
        """The best of each row so far."""
        return tuple(self._rows)

    def threshold(self, sigmas: float) -> Threshold | None:
        """From the training windows sampled so far."""
        if len(self._samples) < _FEWEST_SAMPLES:
            return None
        fitted = Threshold.fit(sorted(self._samples), sigmas)
        return Threshold(fitted.mean, max(fitted.sigma, _LEAST_SIGMA), sigmas)

    def work(self) -> bool:
        """Take tasks until there are none, which gives True, or until told to stop."""
        count = len(self._values)
        workspace = _Workspace(np.empty((TABLE_ROWS, count)), np.full(count, -1))
        while not self._should_stop():
            try:
                task = self._tasks.popleft()
            except IndexError:
                return True
            task(workspace)
        return False

    def _search_row(self, row: int, is_first: bool, workspace: _Workspace) -> None:
        length = self._lengths[row]
        windows = describe(self._values, length, True, workspace.table)
        scan = Scan(windows, self._gaps, self._train, workspace.hints)
        for index in self._likely_places(row):
            scan.warm_start(index)
        while not scan.finished and not self._should_stop():
            scan.run_slice()
            if scan.index >= 0:
                score = float(scan.marks.distances[scan.index]) / math.sqrt(length)
                self._offer(row, Discord(length, scan.index, score, scan.finished))
                if is_first and (scan.finished or (self.hurry and not self._columns)):
                    self._fill_column(scan.index)
            elif scan.finished:
                self._offer(row, Discord(length, None, 0.0, True))

    def _likely_places(self, row: int) -> list[int]:
        """The discord of the nearest finished shorter length, and this row's own guess."""
        finished = (self._rows[other] for other in range(row - 1, -1, -1))
        shorter = next((discord.index for discord in finished if discord.exact), None)
        return [at for at in dict.fromkeys((shorter, self._rows[row].index)) if at is not None]

    def _offer(self, row: int, discord: Discord) -> None:
        with self._lock:
            held = self._rows[row]
            if not held.exact and (discord.exact or discord.score >= held.score):
                self._rows[row] = discord

    def _fill_column(self, index: int) -> None:
        """Score the window at `index` at every length for which it could be the discord."""
        with self._lock:
            if index in self._columns:
                return
            self._columns.add(index)
        clear = int(np.searchsorted(self._gaps, self._gaps[index], side="right")) - 1 - index
        lengths = np.array([length for length in self._lengths if length <= min(index, clear)])
        closeness = np.full(len(lengths), -1.0)
        stride = WIDEST * max(1, _WORK_A_COLUMN_SLICE // (WIDEST * int(lengths[-1])))
        for start in range(0, index, stride):
            if self._should_stop():
                return
            stop = min(start + stride, index)
            compare_lengths(self._values, index, lengths, start, stop, closeness)
        for row, score in enumerate(scores_from(closeness).tolist()):
            self._offer(row, Discord(self._lengths[row], index, score, False))

    def _choose_samples(self) -> list[tuple[int, int]]:
        """(length, index) of random windows in the second half of training.

        A window with too little before it has no fair match, and would inflate the threshold.
        """
        lengths = [length for length in self._lengths if 4 * length <= self._train]
        if not lengths:
            return []
        random = np.random.default_rng(0)
        chosen = random.choice(lengths, _SAMPLES)
        indices = random.integers(self._train // 2, self._train - chosen, endpoint=True)
        clear = self._gaps[indices + chosen] == self._gaps[indices]
        return list(zip(chosen[clear].tolist(), indices[clear].tolist(), strict=True))

    def _sample(self, length: int, index: int, workspace: _Workspace) -> None:
        windows = describe(self._values[: index + length], length, True, workspace.table)
        tiles = make_tiles(count_tiles(index))
        distance, _ = search_back(windows, tiles, index, ALL_LAGS, 0.0, -1)
        self._samples.append(distance / math.sqrt(length))
