"""Every series of one store, as the routes and the other senders see them."""

import asyncio
import contextlib
import time
from collections.abc import Coroutine, Iterator, Sequence
from functools import partial
from typing import Self

from detectors.ensemble import Peak
from service.errors import UnavailableError
from service.formats.batch import Batch
from service.jobs import keep_running, repeat
from service.series import columns, methods
from service.series.budget import CONCURRENT_ROUNDS
from service.series.catalog import Catalog, description_of
from service.series.config import SeriesLimits, SeriesRule, check_rules
from service.series.editing import Editor
from service.series.ingest import Ingester
from service.series.loader import Loader
from service.series.points import PointReader
from service.series.queue import Queue
from service.series.results import Description, Ingested
from service.series.rules import RuleSweep
from service.series.timers import NoDataTimer, expire_idle
from service.store.encoding import NewerFormatError
from service.store.store import Store

_TIMER_SECONDS = 0.25
_TIDY_SECONDS = 5.0
_LONGEST_IDLE_SWEEP_SECONDS = 3600
# The start waits so long for changed rules to be applied. A large fleet's rest follow after it.
_RULES_WAIT_SECONDS = 10


class Fleet:
    """Use it in `async with`, which runs its background work and closes the store at the end.

    It starts whether or not Redis is there. Every failure is one of `service.errors`.
    """

    def __init__(
        self, store: Store, limits: SeriesLimits | None = None, rules: Sequence[SeriesRule] = ()
    ) -> None:
        limits = limits or SeriesLimits()
        check_rules(rules, limits)
        # One list for all who follow the rules, so that they change together.
        self._rules = rules = list(rules)
        self._queue = queue = Queue()
        self.store = store
        self._loader = Loader(store, limits)
        self._ingester = Ingester(store, queue, self._loader, limits, rules)
        self._editor = Editor(store, queue, self._loader, limits, rules)
        self._rule_sweep = RuleSweep(store, self._editor, rules)
        self._tasks: list[asyncio.Task[None]] = []
        self.catalog = Catalog(store.series)
        self.points = PointReader(store.series)
        self.check_ready = store.check_writable
        self.configure = self._editor.configure
        self.change = self._editor.change
        self.declare_counter = self._editor.declare_counter
        self.train = self._editor.train
        self.give_feedback = self._editor.give_feedback
        self.delete = self._editor.delete

    async def __aenter__(self) -> Self:
        await asyncio.to_thread(columns.warm_up)
        wait = _RULES_WAIT_SECONDS
        try:
            await self.store.database.refresh()
        except NewerFormatError:
            await self.store.close()
            raise
        except UnavailableError:
            wait = 0
        self._tasks = [asyncio.create_task(work) for work in self._background()]
        with contextlib.suppress(TimeoutError):
            await asyncio.wait_for(self._rule_sweep.has_run.wait(), wait)
        return self

    async def __aexit__(self, *_: object) -> None:
        tasks, self._tasks = self._tasks, []
        while tasks := [task for task in tasks if task.cancel()]:
            await asyncio.wait(tasks, timeout=1)
        self._ingester.refuse_all()
        await self.store.close()

    async def ingest(
        self, batch: Batch, *, scores: bool = False, key: str | None = None, notify: bool = True
    ) -> Ingested:
        """Store and score. A retry with the same `key` does only what is left, and answers alike.

        Without `notify`, the alarms that the points raise are quiet.
        After an UnavailableError any of the points may have been stored.
        """
        if not self._tasks:
            raise UnavailableError("The service is not running. Send it again.")
        return await self._ingester.ingest(batch, scores, key, notify)

    async def set_rules(self, rules: Sequence[SeriesRule]) -> None:
        """New series follow these checked rules at once, and stored ones in the background."""
        for rule in rules:
            await methods.load(rule.method)
        self._rules[:] = rules
        self._rule_sweep.request(self._queue.names())

    async def describe(self, name: str) -> Description:
        return description_of(await self._loader.read(name))

    async def top(self, name: str, k: int) -> list[Peak]:
        return (await self._loader.read(name)).model.top(k)

    def _background(self) -> Iterator[Coroutine[None, None, None]]:
        store = self.store
        for ready in self._queue.ready_jobs * CONCURRENT_ROUNDS:
            yield keep_running(partial(self._ingester.run_rounds, ready), name="ingest")
        yield repeat(store.relay.run, _TIMER_SECONDS, name="alarm_relay")
        yield repeat(self.points.poll, _TIMER_SECONDS, name="point_streams")
        yield repeat(NoDataTimer(store).tick, _TIMER_SECONDS, name="no_data")
        yield repeat(lambda: store.tidy(time.time_ns()), _TIDY_SECONDS, name="retention")
        yield repeat(self._rule_sweep.run, _TIDY_SECONDS, name="series_rules")
        if days := store.settings.idle_series_days:
            pause = min(max(days * 86400 / 4, _TIMER_SECONDS), _LONGEST_IDLE_SWEEP_SECONDS)
            yield repeat(lambda: expire_idle(store, self._editor, days), pause, name="idle_series")
