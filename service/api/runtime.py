"""What one worker holds while it runs, and the work it does besides answering."""

import asyncio
import contextlib
import hashlib
from collections.abc import AsyncIterator, Callable, Coroutine, Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from functools import partial
from importlib.metadata import version
from pathlib import Path
from typing import Annotated, TypeVar

from fastapi import Depends
from starlette.requests import HTTPConnection

from service.groups.groups import Groups
from service.incidents.incidents import Incidents
from service.jobs import keep_running, repeat
from service.notify.notifier import Notifier
from service.series.fleet import Fleet
from service.series.scrapes import Scrapes
from service.settings import Settings
from service.sharing.sharing import Sharing
from service.sources.sources import Sources
from service.store.store import Store

Result = TypeVar("Result")

_STORE_CHECK_SECONDS = 5


@dataclass(frozen=True, slots=True)
class Launch:
    """What `offbeat serve` hands each worker. `shared_dir` is theirs if there are several."""

    settings: Settings
    redis_url: str
    own_url: str
    shared_dir: Path | None = None

    def lock_path(self, job: str) -> Path | None:
        """The file that one worker locks to be the only one doing `job`."""
        return self.shared_dir and self.shared_dir / f"{job}.lock"


@dataclass(slots=True)
class Runtime:
    launch: Launch
    settings: Settings
    store: Store
    fleet: Fleet
    scrapes: Scrapes
    sharing: Sharing
    groups: Groups
    incidents: Incidents
    notifier: Notifier
    sources: Sources
    bulk_threads: ThreadPoolExecutor
    subscribers: int = 0

    async def reconfigure(self, settings: Settings) -> None:
        """Take up what a reload may change. Whatever is the same goes on undisturbed."""
        self.store.relay.set_receivers(_receiver_names(settings))
        await self.notifier.configure(settings.notifications)
        if (digest := _settings_digest(settings)) != _settings_digest(self.settings):
            self.groups.set_rules(settings.groups)
            await self.fleet.set_rules(settings.series)
            self.sharing.set_digest(digest)
        await self.sources.replace(settings.sources)
        self.settings = settings

    async def check_store(self) -> list[str]:
        return await self.store.capacity.warnings(self.settings.limits.series)

    async def compute(self, work: Callable[[], Result], *, is_bulky: bool) -> Result:
        """Do `work` here, or off the event loop if it is bulky."""
        if not is_bulky:
            return work()
        return await asyncio.get_running_loop().run_in_executor(self.bulk_threads, work)


def runtime_of(connection: HTTPConnection) -> Runtime:
    runtime: Runtime = connection.scope["state"]["runtime"]
    return runtime


async def _runtime(connection: HTTPConnection) -> Runtime:
    # FastAPI would send a plain function to a thread.
    return runtime_of(connection)


Running = Annotated[Runtime, Depends(_runtime)]


@contextlib.asynccontextmanager
async def running(launch: Launch) -> AsyncIterator[Runtime]:
    """Open the store and start the background jobs; undo it all on exit."""
    settings = launch.settings
    store = Store(launch.redis_url, settings.store, receivers=_receiver_names(settings))
    with ThreadPoolExecutor(2, "bulk") as threads:
        groups = Groups(store, settings.groups)
        fleet = Fleet(store, settings.limits, settings.series)
        sharing = Sharing(fleet, settings.sharing, _settings_digest(settings))
        may_share = settings.sharing.enabled and bool(settings.redis_url or settings.workers > 1)
        ingest = partial(sharing.ingest, counts=False)
        async with (
            fleet,
            contextlib.aclosing(Scrapes(fleet, settings.remote_write)) as scrapes,
            groups.running(),
            sharing.running() if may_share else contextlib.nullcontext(),
            contextlib.aclosing(Notifier(store, launch.own_url)) as notifier,
            contextlib.aclosing(Sources(fleet, ingest, settings.limits)) as sources,
        ):
            await notifier.configure(settings.notifications)
            await sources.replace(settings.sources)
            runtime = Runtime(
                launch,
                settings,
                store,
                fleet,
                scrapes,
                sharing,
                groups,
                Incidents(store),
                notifier,
                sources,
                threads,
            )
            tasks = [asyncio.create_task(job) for job in _background_jobs(runtime)]
            try:
                yield runtime
            finally:
                for task in tasks:
                    task.cancel()
                await asyncio.gather(*tasks, return_exceptions=True)


def _receiver_names(settings: Settings) -> list[str]:
    return sorted(receiver.name for receiver in settings.notifications.receivers)


def _settings_digest(settings: Settings) -> str:
    """Of all that decides what becomes of a point, so that it matters not which worker has it."""
    limits = settings.limits
    deciding = (
        version("offbeat"),
        (limits.series, limits.history, limits.future_seconds, limits.labels, limits.label_bytes),
        [rule.model_dump_json(exclude_unset=True) for rule in (*settings.series, *settings.groups)],
        _receiver_names(settings),
        settings.store.wait_replicas,
    )
    return hashlib.sha256(repr(deciding).encode()).hexdigest()[:16]


def _background_jobs(runtime: Runtime) -> Iterator[Coroutine[None, None, None]]:
    launch, settings = runtime.launch, runtime.settings
    yield keep_running(runtime.incidents.track, name="incidents")
    yield repeat(runtime.check_store, _STORE_CHECK_SECONDS, name="store_check")
    if settings.mqtt.url:
        from service.mqtt.bridge import run_bridge

        ingest = runtime.fleet.ingest
        bridge = partial(
            run_bridge,
            settings.mqtt,
            settings.limits,
            ingest,
            launch.lock_path("mqtt"),
            runtime.store.database,
        )
        yield keep_running(bridge, name="mqtt")
    if settings.demo:
        from service.demo.feed import run_demo

        demo = partial(run_demo, runtime.fleet, launch.lock_path("demo"), runtime.groups)
        yield keep_running(demo, name="demo")
