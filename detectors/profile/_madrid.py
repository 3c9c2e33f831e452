"""MADRID: the top left discord at every length, with a usable answer at any time."""

import functools
import math
import time
from collections.abc import Callable
from concurrent.futures import FIRST_EXCEPTION, Future, ThreadPoolExecutor, wait

import numpy as np
from numpy.typing import ArrayLike

from detectors._base import Floats
from detectors._cores import count_cores
from detectors._values import as_series, require_at_least, require_positive
from detectors.profile._plan import Plan, make_plan
from detectors.profile._ranking import MadridResult, Stop
from detectors.profile._table import DiscordTable

_SECONDS_BETWEEN_REPORTS = 0.01
_HURRY_AFTER_SHARE_OF_BUDGET = 0.25


def madrid(
    values: ArrayLike,
    min_length: int | None = None,
    max_length: int | None = None,
    step: int = 1,
    *,
    train: int | None = None,
    sigmas: float = 3.0,
    budget: float | None = None,
    workers: int | None = None,
    progress: Callable[[MadridResult], object] | None = None,
    cancelled: Callable[[], bool] | None = None,
) -> MadridResult:
    """Find the strangest window of each length. Run to the end, it equals brute force.

    On the budget, on cancellation or on Ctrl-C it returns the best so far.

    min_length, max_length: by default a third of the period and three times it.
    train: leading points that are only neighbours. By default a tenth of the series or four times
        the longest length, whichever is more, but at most half.
    sigmas: how far above the training windows' mean score an anomaly lies.
    budget: seconds to search for, not counting a first compilation.
    workers: threads; by default one for each core.
    progress: called in the calling thread with the result so far, many times a second.
    cancelled: asked as often; the search stops once it returns True.
    """
    series = as_series(values)
    require_positive("sigmas", sigmas)
    budget = math.inf if budget is None else require_positive("budget", budget)
    workers = count_cores() if workers is None else require_at_least("workers", workers, 1)
    warm_up()
    started = time.monotonic()
    search = _Search(
        series, make_plan(series, min_length, max_length, step, train), sigmas, started
    )
    with ThreadPoolExecutor(workers, thread_name_prefix="madrid") as pool:
        threads: list[Future[bool]] = []
        try:
            threads.extend(pool.submit(search.table.work) for _ in range(workers))
            while not _have_ended(threads):
                search.check(budget, cancelled)
                if progress:
                    progress(search.result())
        except KeyboardInterrupt:
            search.stopped = "interrupted"
        except BaseException:
            search.stopped = "cancelled"
            raise
    if search.stopped != "interrupted" and all(thread.result() for thread in threads):
        search.stopped = None
    result = search.result()
    if progress:
        progress(result)
    return result


class _Search:
    """A table with its clock."""

    def __init__(self, series: Floats, plan: Plan, sigmas: float, started: float) -> None:
        self.stopped: Stop | None = None
        self.table = DiscordTable(series, plan, lambda: self.stopped is not None)
        self._train, self._sigmas, self._started = plan.train, sigmas, started

    def check(self, budget: float, cancelled: Callable[[], bool] | None) -> None:
        elapsed = time.monotonic() - self._started
        self.table.hurry = elapsed > _HURRY_AFTER_SHARE_OF_BUDGET * budget
        if self.stopped is None and cancelled and cancelled():
            self.stopped = "cancelled"
        if self.stopped is None and elapsed > budget:
            self.stopped = "budget"

    def result(self) -> MadridResult:
        threshold, seconds = self.table.threshold(self._sigmas), time.monotonic() - self._started
        return MadridResult(self.table.discords, threshold, self._train, seconds, self.stopped)


def _have_ended(threads: list[Future[bool]]) -> bool:
    """Wait a moment. Raises what any thread raised."""
    done, running = wait(threads, _SECONDS_BETWEEN_REPORTS, FIRST_EXCEPTION)
    for thread in done:
        thread.result()
    return not running


@functools.cache
def warm_up() -> None:
    """Compile or load every kernel that MADRID uses, so that no search has to."""
    DiscordTable(np.sin(np.arange(64.0) ** 2), Plan(range(4, 5), 32), lambda: False).work()
