"""Every group of one store, as the routes see them."""

import asyncio
import contextlib
import time
from collections.abc import AsyncIterator, Awaitable, Callable, Sequence

from service.errors import UnavailableError
from service.groups.config import GroupRule
from service.groups.directory import Directory
from service.groups.discovery import Discovery
from service.groups.editing import GroupEditor
from service.groups.reading import GroupReader
from service.groups.scoring import GroupScorer
from service.jobs import repeat
from service.store.store import Store

_SCORING_SECONDS, _LOOKING_SECONDS = 0.2, 0.5
_LEAVING_SECONDS = 0.5


class Groups:
    """Groups are scored while `running` is entered, apart from ingest and a moment after it."""

    def __init__(self, store: Store, rules: Sequence[GroupRule] = ()) -> None:
        # One list for all who follow the rules, so that they change together.
        self._rules = rules = list(rules)
        self._directory = directory = Directory(store, rules)
        editor, reader = GroupEditor(store, directory), GroupReader(store)
        self._scorer = GroupScorer(store, directory)
        self._discovery = Discovery(store, directory, editor, rules)
        self.configure, self.delete = editor.configure, editor.delete
        self.describe, self.page, self.rows = reader.describe, reader.page, reader.rows

    def set_rules(self, rules: Sequence[GroupRule]) -> None:
        self._rules[:] = rules

    @contextlib.asynccontextmanager
    async def running(self) -> AsyncIterator[None]:
        jobs = (
            repeat(self._directory.refresh, _LOOKING_SECONDS, name="group_directory"),
            repeat(_sparingly(self._discovery.tick), _LOOKING_SECONDS, name="group_members"),
            repeat(self._score, _SCORING_SECONDS, name="group_scoring"),
        )
        tasks = [asyncio.create_task(job) for job in jobs]
        try:
            yield
        finally:
            while tasks := [task for task in tasks if task.cancel()]:
                await asyncio.wait(tasks, timeout=1)
            with contextlib.suppress(UnavailableError, TimeoutError):
                await asyncio.wait_for(self._directory.leave(), _LEAVING_SECONDS)

    async def _score(self) -> None:
        while await self._scorer.catch_up():
            pass


def _sparingly(work: Callable[[], Awaitable[None]]) -> Callable[[], Awaitable[None]]:
    """However large the fleet, it takes no more than a fifth of the time."""

    async def paced() -> None:
        started = time.monotonic()
        await work()
        await asyncio.sleep(4 * (time.monotonic() - started))

    return paced
